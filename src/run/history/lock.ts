import { setTimeout as sleep } from 'node:timers/promises';
import type { TableRef } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import { formatDuration } from '../../time/duration.js';
import type { Run } from '../plan/step.js';
import type { Database } from './database.js';
import { Lease, leaseTable } from './lease.js';

export interface RunLock {
  /** Writes that fail unless the lock is still ours, to go with each write to the history. */
  guard: string[];
  /** The tables that the lock writes to. */
  tables: TableRef[];
  release(): Promise<void>;
}

export function lockLost(): MilepostError {
  return new MilepostError(
    'LOCK_LOST',
    'Another runner has taken over the lock, so this one stopped before its next write.',
    {
      hint: 'This runner was paused or cut off for longer than `leaseTime`. Run `migrate status` to see what is left.',
    },
  );
}

/**
 * Waits until no other runner is at work. Runners may disagree on the kind of lock, as when one goes through a
 * pooler and one does not, so each kind also respects the other.
 */
async function acquireLock(database: Database): Promise<RunLock> {
  const { connection, history, config, emit, signal } = database;
  const session = connection.sessionLock(history.table);
  const lease = new Lease(connection, leaseTable(connection, history.table), database.runner, config.leaseTime);
  const offered = connection.can.lock;
  const leaseOnly =
    offered !== 'session' && (config.lock === 'lease' || (config.lock === 'auto' && offered === 'lease'));
  let leased = false;

  async function takeLease(): Promise<boolean> {
    leased = await lease.tryAcquire();
    if (leased) lease.keep(database.connectAgain, () => database.abort(lockLost()));
    return leased;
  }

  /** Gives the holder, or undefined once the lock is ours. */
  async function attempt(): Promise<string | undefined> {
    const someone = 'another runner';
    if (leaseOnly) {
      if (!leased && !(await takeLease())) return lease.holder ?? someone;
      // An engine without working session locks may refuse the question.
      return session.holder().catch(() => undefined);
    }
    if (!(await session.tryAcquire())) return (await session.holder()) ?? someone;
    if (offered === 'session' || !(await lease.exists()) || (await takeLease())) return undefined;
    await session.release();
    return lease.holder ?? someone;
  }

  async function release(): Promise<void> {
    // If the connection is gone, the session lock went with it and the lease will run out.
    await lease.release().catch(() => {});
    await session.release().catch(() => {});
  }

  try {
    if (leaseOnly) await lease.create();
    const deadline = performance.now() + config.lockWait;
    for (let round = 0, holder = await attempt(); holder !== undefined; round++, holder = await attempt()) {
      const left = deadline - performance.now();
      if (left <= 0) {
        throw new MilepostError(
          'LOCK_TIMEOUT',
          `Gave up after ${formatDuration(config.lockWait)}: the lock is held by ${holder}.`,
          {
            hint: 'Nothing was changed. Run the command again when that runner has finished, or raise `lockWait`.',
          },
        );
      }
      if (round === 0) emit({ type: 'notice', message: `Waiting for ${holder}, which holds the lock.` });
      await sleep(Math.min(left, Math.min(20 * 1.3 ** round, 400) * (0.5 + Math.random())), undefined, { signal });
    }
  } catch (error) {
    await release();
    throw error;
  }
  return { guard: leased ? [lease.guard] : [], tables: leased ? [lease.table] : [], release };
}

export async function withLock<T>(database: Database, work: (run: Run) => Promise<T>): Promise<T> {
  const lock = await acquireLock(database);
  try {
    return await work({ ...database, lock });
  } finally {
    await lock.release();
  }
}
