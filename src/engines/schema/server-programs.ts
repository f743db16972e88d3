import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import type { Address } from '../address.js';

/** The folder that holds all files of a throwaway server. Only the user that runs the server may enter it. */
export interface ServerPlace {
  folder: string;
  /** Whether the server runs as another user than this process. */
  isOtherUser: boolean;
  /** The target's user, whose name migrations may mention. */
  user?: string;
}

/** How to run one throwaway server. Each command is a program with its arguments. */
export interface ServerPlan {
  /** The text of each file to write into the folder first. */
  files: Record<string, string>;
  initialize: string[];
  serve: string[];
  login: Pick<Address, 'socket' | 'user' | 'password'>;
}

/** A database server that is installed on this machine. */
export interface InstalledServer {
  product: string;
  version: string;
  plan(place: ServerPlace): ServerPlan;
}

export interface ServerPrograms {
  /** Lists what is installed, with the preferred one first. `projectFolders` are where packages are looked for. */
  find(projectFolders: readonly string[]): InstalledServer[];
  /** The signal that ends the server and all its processes at once. */
  stopSignal: 'QUIT' | 'KILL';
  /** What to install to get this product, or without one, any. */
  toInstall(product?: string): string;
}

/** The folders that the user has named as the only ones with server programs. */
export function namedFolders(): string[] | undefined {
  return process.env.MIGRATE_SERVER_PATH ? process.env.MIGRATE_SERVER_PATH.split(delimiter) : undefined;
}

/** Expands the one `*` that may end a folder's name, with the highest version first. */
function expand(pattern: string): string[] {
  const [, parent = '', prefix = '', rest = ''] = /^(.*\/)([^/]*)\*(.*)$/.exec(pattern) ?? [];
  if (!parent) return [pattern];
  try {
    return readdirSync(parent)
      .filter((name) => name.startsWith(prefix))
      .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
      .map((name) => parent + name + rest);
  } catch {
    return [];
  }
}

/** The real paths of the programs with these names, on the PATH and then in the usual folders. */
export function findPrograms(names: readonly string[], usualFolders: readonly string[]): string[] {
  const folders = namedFolders() ?? [
    ...(process.env.PATH ?? '').split(delimiter).filter(isAbsolute),
    ...usualFolders.flatMap(expand),
  ];
  const paths = folders.flatMap((folder) => names.map((name) => join(folder, name)));
  return [...new Set(paths.filter(existsSync).map((path) => realpathSync(path)))];
}

/** What a program prints, or nothing if it cannot run. */
export function outputOf(program: string, ...args: string[]): string {
  try {
    return execFileSync(program, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'], timeout: 20_000 });
  } catch {
    return '';
  }
}
