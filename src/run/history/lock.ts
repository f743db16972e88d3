import { setTimeout as sleep } from 'node:timers/promises';
import { MilepostError } from '../../errors.js';
import { formatDuration } from '../../time/duration.js';
import type { Database } from './database.js';
import { Lease, leaseLostError, leaseTable } from './lease.js';

/**
 * Waits until no other runner is at work, and gives the function that releases the lock. Runners may disagree on the
 * kind of lock, as when one goes through a pooler and one does not, so each kind also respects the other.
 */
async function acquireLock(database: Database): Promise<() => Promise<void>> {
  const { connection, history, config, emit, signal } = database;
  const session = connection.sessionLock(history.table);
  const lease = new Lease(connection, leaseTable(connection, history.table), database.runner, config.leaseTime);
  const offered = connection.can.lock;
  const leaseOnly =
    offered !== 'session' && (config.lock === 'lease' || (config.lock === 'auto' && offered === 'lease'));

  async function takeLease(): Promise<boolean> {
    if (!(await lease.tryAcquire())) return false;
    history.lease = lease;
    lease.keepRenewing(database.connectAgain, () => database.abort(leaseLostError()));
    return true;
  }

  /** Tries once. Gives a description of the holder, or undefined once the lock is ours. */
  async function attempt(): Promise<string | undefined> {
    const someone = 'another runner';
    if (leaseOnly) {
      if (!history.lease && !(await takeLease())) return lease.holder ?? someone;
      // An engine that has no session locks may refuse the question of who holds one.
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
  return release;
}

export async function withLock<T>(database: Database, work: () => Promise<T>): Promise<T> {
  const release = await acquireLock(database);
  try {
    return await work();
  } finally {
    await release();
  }
}
