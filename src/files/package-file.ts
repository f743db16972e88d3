import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Reads a file that ships with this package, by its path from the package's root. All built code lies in dist/. */
export function readPackageFile(path: string): string {
  return readFileSync(join(import.meta.dirname, '..', path), 'utf8');
}
