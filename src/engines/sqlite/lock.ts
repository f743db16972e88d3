import { existsSync, realpathSync } from 'node:fs';
import { codeOf, MilepostError, messageOf } from '../../errors.js';
import type { SessionLock } from '../connection.js';
import type { Database } from './driver.js';
import { openDatabase } from './open-database.js';

function unusableLock(path: string, cause: unknown): MilepostError {
  return new MilepostError('DATABASE_ERROR', `The lock file ${path} cannot be used: ${messageOf(cause)}`, {
    hint: existsSync(path)
      ? 'Another user, such as root, may have left it. Give it the owner of the database, or remove it while no migration is running.'
      : 'This user must be allowed to create files in the folder of the database.',
    cause,
  });
}

/**
 * The database's own lock ends at every commit, so runners queue on a second file beside it, which holds only the
 * holder's process id. The system frees its lock when the process dies. The file stays: removing it would let two
 * runners lock two different files.
 */
export function sessionLock(databasePath: string): SessionLock {
  let db: Database | undefined;
  const lockPath = (): string => `${realpathSync(databasePath)}-lock`;

  function unlessBusy<T>(work: (lock: Database) => T): T | undefined {
    try {
      db ??= openDatabase(lockPath(), { timeout: 0 });
      return work(db);
    } catch (error) {
      if (!codeOf(error).startsWith('SQLITE_')) throw error;
      if (!codeOf(error).startsWith('SQLITE_BUSY')) throw unusableLock(lockPath(), error);
      if (db?.inTransaction) db.exec('ROLLBACK');
      return undefined;
    }
  }

  return {
    async tryAcquire() {
      const claim = `PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY; PRAGMA user_version = ${process.pid}`;
      unlessBusy((lock) => lock.exec(`${claim}; BEGIN IMMEDIATE`));
      return db?.inTransaction ?? false;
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
