import { statSync } from 'node:fs';
import { dirname } from 'node:path';

/** Whether every user may enter this folder or run this program, and enter each folder above it. */
export function isOpenToAll(path: string): boolean {
  const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
  return (mode & 0o001) !== 0 && (dirname(path) === path || isOpenToAll(dirname(path)));
}
