// Finds every file that goes into a test database, so that a change to any of them builds the template again.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Config } from '../config/settings.js';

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

async function importsOf(path: string, text: string): Promise<string[]> {
  const names = [...text.matchAll(IMPORT)]
    .map((match) => match[2] as string)
    .filter((name) => name !== 'milepost' && !isBuiltin(name));
  if (names.length === 0) return [];
  const jiti = (await import('jiti')).createJiti(path, { fsCache: false, tsconfigPaths: true });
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
  hash: string;
  /** The modules that migrations and the seed import. */
  imported: string[];
}

/**
 * Covers the migrations folder, the seed and `scratchSetup`; what their modules import; the files and folders that
 * those name in a string; and the environment variables that they name.
 */
export async function ingredientsOf({ migrationsDir, seed, scratchSetup, cwd }: Config): Promise<Ingredients> {
  const paths = new Set([...filesIn(migrationsDir), ...[seed, scratchSetup].flatMap((path) => path ?? [])]);
  const imported: string[] = [];
  const sum = createHash('sha256');
  for (const path of paths) {
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch {
      continue; // It is a folder, or loading it reports the cause.
    }
    sum.update(`${path}\0${bytes.length}\0`).update(bytes);
    if (!MODULE.test(path) || (manifestOf(path) && !path.startsWith(migrationsDir))) continue;
    const text = bytes.toString();
    for (const target of (await importsOf(path, text)).filter(isFile).map((each) => realpathSync(each))) {
      const manifest = manifestOf(target);
      paths.add(target).add(manifest ?? target);
      if (!manifest) imported.push(target);
    }
    for (const file of [...filesNamedIn(path, text, cwd), ...filesOfFoldersNamedIn(path, text, cwd)]) paths.add(file);
    for (const name of variablesNamedIn(text)) sum.update(`${name}=${process.env[name]}\0`);
  }
  return { hash: sum.digest('hex'), imported };
}
