import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseError } from '../../engines/database-error.js';
import { formatDuration } from '../../time/duration.js';
import type { Connected } from '../context.js';
import type { ActiveStep } from './run.js';

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;

/** Whether a statement failed, without any effect, because other traffic held or wanted what it needed. */
export function isLockConflict(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && error.kind === 'contention' && !error.applied;
}

/** Gives a function that pauses before the next attempt, longer each time, or throws the error once retries run out. */
export function backoff({ config, emit, signal }: Connected, subject: string): (error: DatabaseError) => Promise<void> {
  let retries = 0;
  return async (error) => {
    if (retries >= config.lockRetries) throw error;
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** retries++, LONGEST_PAUSE_MS) * (0.75 + Math.random() / 2);
    emit({
      type: 'notice',
      message: `${subject} gave way to other traffic. Retry ${retries} of ${config.lockRetries} in ${formatDuration(pause)}.`,
    });
    await sleep(pause, undefined, { signal });
  };
}

/** Runs work that leaves nothing behind if it fails, and tries it again after a lock conflict. */
export async function withRetries<T>({ run, step }: ActiveStep, work: () => Promise<T>): Promise<T> {
  const retry = backoff(run, step.entry.name);
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (error instanceof DatabaseError && error.kind === 'connection-lost') throw error;
      await run.connection.rollback();
      await run.history.read();
      if (!isLockConflict(error)) throw error;
      await retry(error);
    }
  }
}
