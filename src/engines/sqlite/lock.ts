import { realpathSync } from 'node:fs';
import { codeOf } from '../../errors.js';
import type { SessionLock } from '../connection.js';
import { type Database, openDatabase } from './driver.js';

/**
 * The database's own lock ends at every commit, so runners queue on a second file beside it, which holds only the
 * holder's process id. The system frees its lock when the process dies. The file stays: removing it would let two
 * runners lock two different files.
 */
export function sessionLock(databasePath: string): SessionLock {
  let db: Database | undefined;

  function unlessBusy<T>(work: (lock: Database) => T): T | undefined {
    try {
      db ??= openDatabase(`${realpathSync(databasePath)}-lock`, { timeout: 0 });
      return work(db);
    } catch (error) {
      if (!codeOf(error).startsWith('SQLITE_BUSY')) throw error;
      if (db?.inTransaction) db.exec('ROLLBACK');
      return undefined;
    }
  }

  return {
    async tryAcquire() {
      const claim = `PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY; PRAGMA user_version = ${process.pid}`;
      return unlessBusy((lock) => lock.exec(`${claim}; BEGIN IMMEDIATE`)) !== undefined;
    },
    async holder() {
      const pid = unlessBusy((lock) => lock.pragma('user_version', { simple: true }));
      return pid ? `process ${pid}` : undefined;
    },
    async release() {
      db?.close();
      db = undefined;
    },
  };
}
