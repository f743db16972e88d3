import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { FAIL_FUNCTION, sqlite } from '../../sql/dialects/sqlite.js';
import type { ConnectOptions } from '../connection.js';
import { initSqlError, initStatements } from '../init-sql.js';
import type { Database } from './driver.js';
import { explainLoadExtension, openDatabase } from './open-database.js';

/** Opens the database, and applies the user's settings to it. */
export function openFile({ address, access, lockTimeout }: ConnectOptions): Database {
  if (access === 'write') mkdirSync(dirname(address.database), { recursive: true });
  // A reader sees a file that is not there as empty. It does not open read-only, since then it could not
  // roll back the journal of a killed runner.
  const path = access === 'write' || existsSync(address.database) ? address.database : ':memory:';
  const db = openDatabase(path, { timeout: lockTimeout || 2 ** 31 - 1 });
  try {
    db.prepare('SELECT 1 FROM sqlite_schema LIMIT 1').get();
    // What `.dump` writes for a virtual table needs the defensive mode off, as it is in the shell.
    db.unsafeMode(true);
    explainLoadExtension(db);
    db.function(FAIL_FUNCTION, (message) => {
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
