import { homedir } from 'node:os';
import { join } from 'node:path';
import type { HomePath } from '../engines/engines.js';

/** The path of one of a user's own files. This is undefined for a user who has no home folder, as in a container. */
export function homeFile({ unix, windows }: HomePath): string | undefined {
  if (process.platform === 'win32') return process.env.APPDATA && join(process.env.APPDATA, windows);
  try {
    return join(homedir(), unix);
  } catch {
    return undefined;
  }
}
