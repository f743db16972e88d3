import { lstatSync, mkdirSync, statSync } from 'node:fs';
import nodeModule from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const OTHERS_MAY_WRITE = 0o022;
const OTHERS_HAVE_ANY_RIGHT = 0o077;
const ONLY_OWNERS_MAY_RENAME = 0o1000;

/** Whether nobody but this user can read or change what is in the folder, or put another folder in its place. */
function isPrivate(folder: string, parent: string, user: number): boolean {
  const [own, around] = [lstatSync(folder), statSync(parent)];
  const staysInPlace =
    [0, user].includes(around.uid) &&
    (!(around.mode & OTHERS_MAY_WRITE) || Boolean(around.mode & ONLY_OWNERS_MAY_RENAME));
  return own.isDirectory() && own.uid === user && !(own.mode & OTHERS_HAVE_ANY_RIGHT) && staysInPlace;
}

/**
 * Lets Node 22 and later keep compiled code from one run to the next. Node runs what it finds there, and another user
 * could have made its default folder first, so the cache gets a folder whose owner is checked.
 */
export function useCompileCache(): void {
  const user = process.getuid?.();
  const { enableCompileCache } = nodeModule as { enableCompileCache?(folder: string): unknown };
  if (!enableCompileCache || user === undefined) return;
  try {
    const folder = join(tmpdir(), `milepost-compile-cache-${user}`);
    mkdirSync(folder, { mode: 0o700, recursive: true });
    if (isPrivate(folder, tmpdir(), user)) enableCompileCache(folder);
  } catch {
    // Without the cache, a command only starts more slowly.
  }
}
