import { isUtf8 } from 'node:buffer';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { decode, evidentEncoding } from '../files/decode.js';
import { readBytes } from '../files/read.js';
import { NOT_EXPANDED, variableReferenceIn } from '../text/variable-reference.js';
import { isRecord, settingsError } from './values.js';

/** What the `.env` files gave. Each map leads from a variable's name to its file. */
export interface Dotenv {
  origins: Map<string, string>;
  /** The variables that are left unset, because their bytes are not UTF-8. */
  unreadable: Map<string, string>;
  warnings: string[];
}

// Node's own parser cuts an unquoted value at any #, which would cut a password. Here a comment needs a blank before
// it.
const ASSIGNMENT = /^[^\S\n]*(?:export\s+)?([\w.]+)[^\S\n]*=[^\S\n]*(?:"((?:\\.|[^"\\])*)"|'([^']*)'|(.*))/gm;

export function parseDotenv(source: string): Map<string, string> {
  const variables = new Map<string, string>();
  for (const [, name = '', double, single, bare = ''] of source.replace(/\r\n?/g, '\n').matchAll(ASSIGNMENT)) {
    const unescaped = double?.replace(/\\(["n])/g, (_, character) => (character === 'n' ? '\n' : character));
    variables.set(name, unescaped ?? single ?? bare.replace(/(^|\s)#.*/, '').trim());
  }
  return variables;
}

/** Gives null for a variable with a byte that is not UTF-8. Such a byte in a comment does no harm. */
export function readVariables(path: string): Map<string, string | null> {
  const source = { path, file: path, code: 'SETTINGS' } as const;
  const bytes = readBytes(source);
  if (isUtf8(bytes) || (evidentEncoding(bytes) ?? 'utf-8') !== 'utf-8') return parseDotenv(decode(bytes, source));
  // A variable is sound if it reads the same with and without the bad bytes, which may also be next to its name.
  const marked = new TextDecoder().decode(bytes);
  const [withBytes, without] = [parseDotenv(marked), parseDotenv(marked.replaceAll('\uFFFD', ''))];
  const names = [...withBytes.keys(), ...without.keys()];
  return new Map(
    names.map((name) => [name, withBytes.get(name) === without.get(name) ? (without.get(name) ?? null) : null]),
  );
}

/** Fills in unset variables, first from the file that --dotenv has `named`, and then from each folder's `.env`. */
export function loadDotenv(folders: readonly string[], named?: string): Dotenv {
  const dotenv: Dotenv = { origins: new Map(), unreadable: new Map(), warnings: [] };
  // Python users often have a folder of this name.
  const found = folders
    .map((folder) => join(folder, '.env'))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  for (const path of new Set(named === undefined ? found : [named, ...found])) {
    for (const [name, value] of readVariables(path)) {
      if (path === named && name === 'DATABASE_URL' && (process.env[name] ?? value) !== value)
        dotenv.warnings.push(`DATABASE_URL is already set in the environment, so the one in ${path} is not used.`);
      if (process.env[name] !== undefined || dotenv.unreadable.has(name)) continue;
      if (value !== null) process.env[name] = value;
      (value === null ? dotenv.unreadable : dotenv.origins).set(name, path);
    }
  }
  return dotenv;
}

/** Throws if one of the variables that a command uses could not be read. */
export function assertReadable(dotenv: Dotenv | undefined, used: readonly string[]): void {
  for (const [name, path] of dotenv?.unreadable ?? [])
    if (used.includes(name)) throw settingsError(`${name} in ${path} is not valid UTF-8.`, 'Save the file as UTF-8.');
}

export function unreadableWarnings(dotenv: Dotenv | undefined): string[] {
  return [...(dotenv?.unreadable ?? [])].map(
    ([name, path]) => `${name} in ${path} is not valid UTF-8, so it is left unset. Save the file as UTF-8.`,
  );
}

/**
 * Throws if a `connection` setting has a value from `.env` that refers to a variable. A password may look like that.
 */
export function assertExpanded(connection: unknown, dotenv: Dotenv | undefined): void {
  const given = isRecord(connection) ? connection : { url: connection };
  const texts = ['url', 'host', 'port', 'socket', 'user', 'username', 'database', 'searchPath'].map((key) =>
    String(given[key] ?? '').replace(/(?<=\/\/[^:]*:).*(?=@)|(?<=password=)[^&]*/gis, ''),
  );
  for (const reference of texts.flatMap((text) => variableReferenceIn(text) ?? [])) {
    const [name, path] = [...(dotenv?.origins ?? [])].find(([each]) => process.env[each]?.includes(reference)) ?? [];
    if (name) throw settingsError(`${name} in ${path} holds ${reference}, but .env is not expanded.`, NOT_EXPANDED);
  }
}
