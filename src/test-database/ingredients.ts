// Finds every file that goes into a test database, so that a change to any of them builds the template again.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Config } from '../config/settings.js';
import { createLoader } from '../files/load-with-imports.js';
import { valueForTemplate } from './variables.js';

const MODULE = /\.[cm]?[jt]sx?$/i;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])([^'"`\n]+)\1/g;
const FILE_NAME = /(['"`])([^'"`\n*?]{1,200}\.\w{1,8})\1/g;
/** A string up to its end, or up to the last slash before a part that is computed. */
const FOLDER_NAME = /['"`]([\w./-]{1,200})(?:['"`]|\/[\w.-]*\$\{)/g;
const READS_FILES = /['"](node:)?fs(\/promises)?['"]/;

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .sort()
      .map((file) => folder + sep + file);
  } catch {
    return [];
  }
}

function importsOf(path: string, text: string): string[] {
  const names = [...text.matchAll(IMPORT)]
    .map((match) => match[2] as string)
    .filter((name) => name !== 'milepost' && !isBuiltin(name));
  if (names.length === 0) return [];
  const jiti = createLoader(path);
  return names.flatMap((name) => {
    const found = jiti.esmResolve(name, { try: true });
    return found ? (found.startsWith('file:') ? fileURLToPath(found) : found) : [];
  });
}

/** An installed package is known by its version, and its files are not followed. */
function manifestOf(path: string): string | undefined {
  const root = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0];
  return root && join(root, 'package.json');
}

/** The existing files that a module names in a string, relative to itself or to the working directory. */
function filesNamedIn(path: string, text: string, cwd: string): string[] {
  return [...text.matchAll(FILE_NAME)]
    .flatMap(([, , name = '']) => [resolve(dirname(path), name), join(dirname(path), name), resolve(cwd, name)])
    .filter(isFile);
}

/** The files in the folders that a module names in a string, if it imports `fs`. Folders that contain it are skipped. */
function filesOfFoldersNamedIn(path: string, text: string, cwd: string): string[] {
  if (!READS_FILES.test(text)) return [];
  return [...text.matchAll(FOLDER_NAME)]
    .flatMap(([, name = '']) => (name.includes('node_modules') ? [] : [join(dirname(path), name), join(cwd, name)]))
    .filter((folder) => !path.startsWith(join(folder, sep)))
    .flatMap(filesIn);
}

/** The words of a module that are names of environment variables, if it mentions `env`. */
function variablesNamedIn(text: string): string[] {
  if (!/\benv\b/.test(text)) return [];
  return (text.match(/\w\w+/g) ?? []).filter((name) => Object.hasOwn(process.env, name));
}

export interface Ingredients {
  /** A hash of the migrations folder, the seed and `scratchSetup`. */
  sources: string;
  /** A hash of what their modules import, and of the files and folders that those name in a string. */
  dependencies: string;
  /** The environment variables that those modules name. */
  variables: Record<string, string>;
  /** The modules that migrations and the seed import. */
  imported: string[];
}

export function ingredientsOf({ migrationsDir, seed, scratchSetup, cwd, connection }: Config): Ingredients {
  const own = new Set([...filesIn(migrationsDir), ...[seed, scratchSetup].flatMap((path) => path ?? [])]);
  const paths = new Set(own);
  const imported: string[] = [];
  const named = new Set<string>();
  const [sources, dependencies] = [createHash('sha256'), createHash('sha256')];
  for (const path of paths) {
    // An application's module may name the SQLite file on which the application runs.
    if (path.replace(/-(wal|shm|journal|lock)$/, '') === connection.database) continue;
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch {
      continue; // It is a folder, or loading it reports the cause.
    }
    (own.has(path) ? sources : dependencies).update(`${path}\0${bytes.length}\0`).update(bytes);
    if (!MODULE.test(path) || (manifestOf(path) && !path.startsWith(migrationsDir))) continue;
    const text = bytes.toString();
    const targets = importsOf(path, text)
      .filter(isFile)
      .map((each) => realpathSync(each));
    imported.push(...targets.filter((target) => !manifestOf(target)));
    for (const target of targets) paths.add(target).add(manifestOf(target) ?? target);
    for (const file of [...filesNamedIn(path, text, cwd), ...filesOfFoldersNamedIn(path, text, cwd)]) paths.add(file);
    for (const name of variablesNamedIn(text)) named.add(name);
  }
  const variables = [...named].map((name) => [name, valueForTemplate(name, connection)]);
  return {
    sources: sources.digest('hex'),
    dependencies: dependencies.digest('hex'),
    variables: Object.fromEntries(variables.filter(([, value]) => value !== undefined)),
    imported,
  };
}
