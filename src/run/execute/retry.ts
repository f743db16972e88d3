import { setTimeout as sleep } from 'node:timers/promises';
import type { BriefWaits } from '../../engines/brief-waits.js';
import { DatabaseError } from '../../engines/database-error.js';
import { formatDuration } from '../../time/duration.js';
import type { Connected } from '../context.js';
import { type Step, statementsOf } from '../plan/step.js';
import type { ActiveStep } from './run.js';

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;
const EARLY_TRIES = 6;
const LONGEST_EARLY_PAUSE_MS = 4000;
/** An early try that has worked for this long before it gives way is the last, since the next repeats that work. */
const LONG_WORK_MS = 3000;

/** Whether a statement failed, without any effect, because other traffic held or wanted what it needed. */
export function isLockConflict(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && error.kind === 'contention' && !error.applied;
}

/**
 * Counts the tries of some work. The early ones wait only briefly for a lock, so that other traffic does not queue
 * behind them. They come on top of `lockRetries`, since some holders yield only to a waiter that stays.
 */
export class Retries {
  private readonly briefWaits?: BriefWaits;
  private readonly earlyTries: number;
  private earlyRetries = 0;
  private retries = 0;
  private started = performance.now();

  constructor(
    private readonly run: Connected,
    steps: readonly Step[],
    private readonly subject = steps[0]?.entry.name,
  ) {
    const { briefWaits } = run.connection;
    if (!steps.some((step) => briefWaits?.isRuledOutBy(statementsOf(step)))) this.briefWaits = briefWaits;
    this.earlyTries = Math.min(EARLY_TRIES, run.config.lockRetries);
  }

  /** Runs work, with brief waits while early tries are left. The caller must try it again after a lock conflict. */
  async attempt<T>(work: () => Promise<T>, waitsFor: BriefWaits['wantedFor'] = 'tables'): Promise<T> {
    const { briefWaits } = this;
    if (!briefWaits || this.earlyRetries >= this.earlyTries) return work();
    briefWaits.wantedFor = waitsFor;
    try {
      return await work();
    } finally {
      briefWaits.wantedFor = undefined;
    }
  }

  /** What has run so far is committed, so the work that follows gets early tries of its own. */
  noteProgress(): void {
    this.earlyRetries = 0;
    this.started = performance.now();
  }

  private async sleep(what: string, ms: number): Promise<void> {
    const { emit, signal } = this.run;
    const pause = ms * (0.75 + Math.random() / 2);
    emit({
      type: 'notice',
      message: `${this.subject} gave way to other traffic. ${what} in ${formatDuration(pause)}.`,
    });
    await sleep(pause, undefined, { signal });
    this.started = performance.now();
  }

  /** Pauses before the next try, longer each time, or throws the error once retries run out. */
  async pause(error: DatabaseError): Promise<void> {
    const { lockRetries } = this.run.config;
    if (error.waitedBriefly && this.earlyRetries < this.earlyTries) {
      const ms = Math.min(FIRST_PAUSE_MS * 2 ** this.earlyRetries++, LONGEST_EARLY_PAUSE_MS);
      const what = `Early retry ${this.earlyRetries} of ${this.earlyTries}`;
      const worked = performance.now() - this.started - (this.briefWaits?.ms ?? 0);
      if (worked > LONG_WORK_MS) this.earlyRetries = this.earlyTries;
      return this.sleep(what, ms);
    }
    if (this.retries >= lockRetries) throw error;
    const ms = Math.min(FIRST_PAUSE_MS * 2 ** this.retries++, LONGEST_PAUSE_MS);
    return this.sleep(`Retry ${this.retries} of ${lockRetries}`, ms);
  }
}

/** Runs work that leaves nothing behind if it fails, and tries it again after a lock conflict. */
export async function withRetries<T>(
  { run, step }: ActiveStep,
  work: () => Promise<T>,
  waits: 'brief-at-first' | 'ordinary' = 'brief-at-first',
): Promise<T> {
  const retries = new Retries(run, [step]);
  for (;;) {
    try {
      return await (waits === 'ordinary' ? work() : retries.attempt(work, 'tables-and-rows'));
    } catch (error) {
      if (error instanceof DatabaseError && error.kind === 'connection-lost') throw error;
      await run.connection.rollback();
      await run.history.read();
      if (!isLockConflict(error)) throw error;
      await retries.pause(error);
    }
  }
}
