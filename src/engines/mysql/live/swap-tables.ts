// Puts a finished copy in its table's place. The copy took long to make, so only the swap is tried again.
import { setTimeout as sleep } from 'node:timers/promises';
import { mysql } from '../../../sql/dialects/mysql.js';
import { DatabaseError } from '../../database-error.js';
import type { TableCopy } from '../../parts.js';
import type { ToolRun } from '../../schema/live-changes.js';

const EARLY_TRIES = 6;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;

/** Every query on the table queues behind a waiting swap, so an early try gives way after a second. */
async function trySwap(sql: string, isEarly: boolean, { connection }: ToolRun): Promise<void> {
  if (!isEarly) return connection.administer(sql);
  await connection.administer('SET @milepost_swap_wait = @@lock_wait_timeout, lock_wait_timeout = 1');
  try {
    await connection.administer(sql);
  } finally {
    await connection.administer('SET lock_wait_timeout = @milepost_swap_wait');
  }
}

export async function swapTables({ table, aside }: TableCopy, copy: string, run: ToolRun): Promise<void> {
  const { connection, settings, emit, signal } = run;
  const name = mysql.quoteName(table);
  const early = connection.briefWaits ? Math.min(EARLY_TRIES, settings.lockRetries) : 0;
  const retries = early + settings.lockRetries;
  for (let tried = 0; ; tried++) {
    try {
      return await trySwap(`RENAME TABLE ${name} TO ${aside}, ${copy} TO ${name}`, tried < early, run);
    } catch (error) {
      if (!(error instanceof DatabaseError) || error.kind !== 'contention') throw error;
      // The runner would answer a lock conflict by copying the table again.
      if (tried >= retries)
        throw new Error(`Other traffic held ${table} for so long that its copy could not take its place.`, {
          cause: error,
        });
    }
    emit({
      type: 'notice',
      message: `The swap of ${table} and its copy gave way to other traffic. Retry ${tried + 1} of ${retries}.`,
    });
    const pause = FIRST_PAUSE_MS * 2 ** (tried < early ? tried : tried - early);
    await sleep(Math.min(pause, LONGEST_PAUSE_MS), undefined, { signal });
  }
}
