import { createHash } from 'node:crypto';
import type { QueryResult, SessionLock, TableRef } from '../connection.js';

export function lockKey({ sql }: TableRef): bigint {
  return createHash('sha256').update(`milepost ${sql}`).digest().readBigUInt64BE() >> 1n;
}

/** The lock is polled: a session that blocks on it holds a snapshot, and deadlocks a concurrent index build. */
export function sessionLock(
  select: (text: string) => Promise<QueryResult>,
  key: bigint,
  held: (key?: bigint) => void,
): SessionLock {
  let acquired = false;
  return {
    async tryAcquire() {
      acquired = (await select(`SELECT pg_catalog.pg_try_advisory_lock(${key}) AS ok`)).rows[0]?.ok === true;
      if (acquired) held(key);
      return acquired;
    },
    async holder() {
      const { rows } = await select(`
        SELECT l.pid, a.application_name AS name FROM pg_catalog.pg_locks l LEFT JOIN pg_catalog.pg_stat_activity a USING (pid)
        WHERE l.locktype = 'advisory' AND l.granted AND l.classid = ${key >> 32n} AND l.objid = ${key & 0xffffffffn} AND l.objsubid = 1
          AND l.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`);
      return rows[0] && `${rows[0].name || 'a client'} (server process ${rows[0].pid})`;
    },
    async release() {
      held(undefined);
      if (acquired) await select(`SELECT pg_catalog.pg_advisory_unlock(${key})`);
      acquired = false;
    },
  };
}
