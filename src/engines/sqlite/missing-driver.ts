import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MilepostError, messageOf } from '../../errors.js';

export class NodeTooOld extends Error {}

const COMMANDS = {
  npm: {
    lockFile: 'package-lock.json',
    install: '`npm install better-sqlite3@12`',
    build: '`npm rebuild better-sqlite3 --ignore-scripts=false`',
  },
  pnpm: {
    lockFile: 'pnpm-lock.yaml',
    install: '`pnpm add better-sqlite3@12 --allow-build=better-sqlite3`',
    build: '`pnpm approve-builds`, choose better-sqlite3, and run `pnpm rebuild better-sqlite3`',
  },
  yarn: {
    lockFile: 'yarn.lock',
    install: '`yarn add better-sqlite3@12`',
    build: '`yarn rebuild better-sqlite3` (with Yarn 1, `yarn install --force`)',
  },
  bun: {
    lockFile: 'bun.lock',
    install: '`bun add --trust better-sqlite3@12`',
    build: '`bun install --force`',
  },
};

/** The package manager whose lock file is nearest above this package, or else the one that started the process. */
function packageManager(): (typeof COMMANDS)['npm'] {
  for (let folder = import.meta.dirname; folder !== dirname(folder); folder = dirname(folder)) {
    const found = Object.values(COMMANDS).find(({ lockFile }) => existsSync(join(folder, lockFile)));
    if (found) return found;
  }
  const name = process.env.npm_config_user_agent?.split('/')[0];
  return Object.entries(COMMANDS).find(([each]) => each === name)?.[1] ?? COMMANDS.npm;
}

function remedy(need: 'install' | 'build'): string {
  const runtime = ['bun', 'deno'].find((name) => process.versions[name]);
  if (runtime) return `Run \`${runtime} upgrade\`: a newer version has node:sqlite, which needs no driver.`;
  return `Run ${packageManager()[need]} on this machine, with this Node (${process.version}). Or use Node 24, which needs no driver.`;
}

/** The error for a runtime without a usable `node:sqlite`. `cause` is why better-sqlite3 could not be loaded. */
export function missingDriverError(cause: unknown): MilepostError {
  const reason = messageOf(cause);
  const isAbsent = /^Cannot find (module|package) ['"]better-sqlite3['"]/.test(reason);
  const isUnbuilt = /bindings file/.test(reason);
  const state = isUnbuilt ? 'is installed but was not built.' : `is installed but cannot be loaded.\n${reason}`;
  const message = `The SQLite driver, better-sqlite3, ${isAbsent ? 'is not installed.' : state}`;
  const hint = `${remedy(isAbsent || cause instanceof NodeTooOld ? 'install' : 'build')} For PostgreSQL or MySQL, set DATABASE_URL instead.`;
  return new MilepostError('CONNECTION_FAILED', message, { hint, cause });
}
