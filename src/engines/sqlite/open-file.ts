import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { MilepostError } from '../../errors.js';
import { FAIL_FUNCTION, sqlite } from '../../sql/dialects/sqlite.js';
import type { ConnectOptions } from '../connection.js';
import { initSqlError, initStatements } from '../init-sql.js';
import type { Database } from './driver.js';
import { explainLoadExtension, openDatabase } from './open-database.js';

/** Refuses what the `mode` in the URL does not allow, and gives the driver's options for the rest. */
function limitsOf({ address: { database, fileLimit }, access }: ConnectOptions): {
  readonly?: boolean;
  fileMustExist?: boolean;
} {
  if (fileLimit?.file !== database) return {};
  const readonly = fileLimit.mode === 'read-only';
  if (readonly && access === 'write') {
    throw new MilepostError('SETTINGS', `The URL opens ${database} read-only, and this command has to write to it.`, {
      hint: 'Nothing was changed. Take mode=ro or immutable out of the URL.',
    });
  }
  if (existsSync(database)) return { readonly, fileMustExist: true };
  throw new MilepostError('CONNECTION_FAILED', `${database} does not exist, and the URL does not allow creating it.`, {
    hint: `Check the path. To have the file created, take ${readonly ? 'mode=ro or immutable' : 'mode=rw'} out of the URL.`,
  });
}

/** Opens the database, and applies the user's settings to it. */
export function openFile(options: ConnectOptions): Database {
  const { address, access, lockTimeout } = options;
  const limits = limitsOf(options);
  if (access === 'write') mkdirSync(dirname(address.database), { recursive: true });
  // A reader sees a file that is not there as empty. Unless the URL says so, it does not open read-only, since then it
  // could not roll back the journal of a killed runner.
  const path = access === 'write' || existsSync(address.database) ? address.database : ':memory:';
  const db = openDatabase(path, { ...limits, timeout: lockTimeout || 2 ** 31 - 1 });
  try {
    db.prepare('SELECT 1 FROM sqlite_schema LIMIT 1').get();
    // What `.dump` writes for a virtual table needs the defensive mode off, as it is in the shell.
    db.unsafeMode(true);
    explainLoadExtension(db);
    db.function(FAIL_FUNCTION, {}, (message) => {
      throw new Error(String(message));
    });
    try {
      for (const { text, effect } of initStatements(address, sqlite)) {
        if (access === 'write' || effect === 'session') db.exec(text);
      }
    } catch (cause) {
      throw initSqlError(cause);
    }
    if (access === 'read') db.pragma('query_only = ON');
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}
