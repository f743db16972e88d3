import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../files/decode.js';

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

/** Fills in unset variables from the `.env` of each folder, and gives the file that set each. */
export function loadDotenv(folders: readonly string[]): Map<string, string> {
  const origins = new Map<string, string>();
  for (const path of new Set(folders.map((folder) => join(folder, '.env')))) {
    // Python users often have a folder of this name.
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) continue;
    for (const [name, value] of parseDotenv(readText({ path, file: path, code: 'SETTINGS' }))) {
      if (process.env[name] !== undefined) continue;
      process.env[name] = value;
      origins.set(name, path);
    }
  }
  return origins;
}
