import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type Sqlite from 'better-sqlite3';
import { codeOf, MilepostError, messageOf } from '../../errors.js';

const require = createRequire(import.meta.filename);

function notInstalled(cause: unknown): MilepostError {
  return new MilepostError(
    'CONNECTION_FAILED',
    'The SQLite driver, better-sqlite3, is not installed or was not built.',
    {
      hint: 'Run `npm install better-sqlite3@12`. For PostgreSQL or MySQL, set DATABASE_URL instead.',
      cause,
    },
  );
}

function cannotLoad(cause: unknown): MilepostError {
  const message = `The SQLite driver, better-sqlite3, is installed but cannot be loaded.\n${messageOf(cause)}`;
  const hint = process.versions.bun
    ? 'Bun cannot load this driver. Run the command with Node.'
    : `Run \`npm rebuild better-sqlite3\` on this machine, with this Node (${process.version}).`;
  return new MilepostError('CONNECTION_FAILED', message, { hint, cause });
}

function loadDriver(): { Driver: typeof Sqlite; nativeBinding?: string } {
  let main: string;
  try {
    main = require.resolve('better-sqlite3');
  } catch (cause) {
    throw notInstalled(cause);
  }
  try {
    // Left to find its addon by itself, the driver loads a package that tries many places.
    const addon = join(main, '../../build/Release/better_sqlite3.node');
    const nativeBinding = existsSync(addon) ? addon : undefined;
    if (nativeBinding) require(nativeBinding);
    return { Driver: require(main), nativeBinding };
  } catch (cause) {
    throw cannotLoad(cause);
  }
}

export function openDatabase(path: string, options: Sqlite.Options): Sqlite.Database {
  const { Driver, nativeBinding } = loadDriver();
  try {
    return new Driver(path, { ...options, nativeBinding });
  } catch (cause) {
    if (/bindings file/.test(messageOf(cause))) throw notInstalled(cause);
    throw /MODULE_NOT_FOUND|DLOPEN/.test(codeOf(cause)) ? cannotLoad(cause) : cause;
  }
}

/** The driver switches this function off, and SQLite then says no more than "not authorized". */
export function explainLoadExtension(db: Sqlite.Database): void {
  db.function('load_extension', { varargs: true, directOnly: true }, () => {
    throw new Error(
      'load_extension() is not authorized: the driver does not let SQL load native code, so extensions cannot be used in migrations.',
    );
  });
}
