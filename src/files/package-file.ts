import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** Reads a file that ships with this package, by its path from the package's root. */
export function readPackageFile(path: string): string {
  const root = dirname(createRequire(import.meta.filename).resolve('milepost/package.json'));
  return readFileSync(join(root, path), 'utf8');
}
