import { createHash } from 'node:crypto';
import type { SessionLock, TableRef } from '../connection.js';
import type { Backend } from './backend.js';

/**
 * An advisory lock. Waiters poll it, because a session that blocks on it holds a snapshot and so deadlocks a concurrent
 * index build.
 */
export class AdvisoryLock implements SessionLock {
  private readonly key: bigint;
  private held = false;

  constructor(
    private backend: Backend,
    { sql }: TableRef,
  ) {
    this.key = createHash('sha256').update(`milepost ${sql}`).digest().readBigUInt64BE() >> 1n;
  }

  private call(...functions: string[]): string[] {
    return functions.map((name) => `SELECT pg_catalog.${name}(${this.key}) AS ok`);
  }

  async tryAcquire(): Promise<boolean> {
    this.held = (await this.backend.send(this.call('pg_try_advisory_lock'))).rows[0]?.ok === true;
    return this.held;
  }

  async holder(): Promise<string | undefined> {
    const { key } = this;
    const { rows } = await this.backend.send([
      `SELECT l.pid, a.application_name AS name FROM pg_catalog.pg_locks l LEFT JOIN pg_catalog.pg_stat_activity a USING (pid)
      WHERE l.locktype = 'advisory' AND l.granted AND l.classid = ${key >> 32n} AND l.objid = ${key & 0xffffffffn} AND l.objsubid = 1
        AND l.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`,
    ]);
    return rows[0] && `${rows[0].name || 'a client'} (server process ${rows[0].pid})`;
  }

  async release(): Promise<void> {
    const { held } = this;
    this.held = false;
    if (held) await this.backend.send(this.call('pg_advisory_unlock'));
  }

  /**
   * Wraps a statement that drops all advisory locks, so that ours stays. A transaction lock on its key covers the gap.
   */
  keptAcross(statement: string): string[] {
    return this.held
      ? [...this.call('pg_advisory_xact_lock'), statement, ...this.call('pg_advisory_lock')]
      : [statement];
  }

  /**
   * Passes the lock to a new connection. One of the two holds it in shared mode throughout, which keeps other runners
   * out.
   */
  async moveTo(next: Backend): Promise<void> {
    const previous = this.backend;
    if (this.held) {
      await previous.send(this.call('pg_advisory_lock_shared', 'pg_advisory_unlock'));
      await next.send(this.call('pg_advisory_lock_shared'));
      await previous.send(['SELECT pg_catalog.pg_advisory_unlock_all()']);
      await next.send(this.call('pg_advisory_lock', 'pg_advisory_unlock_shared'));
    }
    this.backend = next;
  }
}
