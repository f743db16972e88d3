// Finds every file that goes into a test database, so that a change to any of them builds the template again.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Config } from '../config/settings.js';

const MODULE = /\.[cm]?[jt]sx?$/i;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])([^'"`\n]+)\1/g;
const FILE_NAME = /(['"`])([^'"`\n*?]{1,200}\.\w{1,8})\1/g;
const VARIABLE = /\benv(?:\.|\[['"])(\w+)/g;

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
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

export interface Ingredients {
  hash: string;
  /** The modules that migrations and the seed import. */
  imported: string[];
}

/**
 * Covers the migrations folder, the seed and `scratchSetup`; what their modules import; the files that those name in a
 * string; and the environment variables that they name.
 */
export async function ingredientsOf({ migrationsDir, seed, scratchSetup, cwd }: Config): Promise<Ingredients> {
  const inFolder = existsSync(migrationsDir) ? readdirSync(migrationsDir, { recursive: true, encoding: 'utf8' }) : [];
  const paths = new Set([
    ...inFolder.sort().map((file) => migrationsDir + sep + file),
    ...[seed, scratchSetup].flatMap((path) => path ?? []),
  ]);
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
    for (const [, , name = ''] of text.matchAll(FILE_NAME))
      for (const named of [resolve(dirname(path), name), join(dirname(path), name), resolve(cwd, name)].filter(isFile))
        paths.add(named);
    for (const [, name = ''] of text.matchAll(VARIABLE)) sum.update(`${name}=${process.env[name]}\0`);
  }
  return { hash: sum.digest('hex'), imported };
}
