import { MilepostError } from '../../errors.js';
import { createdAtOf } from '../../migrations/names.js';
import { listed, shellWord } from '../../text/phrases.js';
import { isHalfUndone } from '../history/history-record.js';
import { missingFileAdvice, partialMigrationError } from './advice.js';
import type { Entry } from './entries.js';

export interface CommitRequest {
  limit?: number;
  from?: Date;
  to?: Date;
  strict?: boolean;
  timeZone: string;
}

interface CommitPlan {
  /** A partial migration comes first. */
  selected: Entry[];
  notices: string[];
  warnings: string[];
}

function names(entries: readonly Entry[]): string {
  return listed(entries.map(({ name }) => name));
}

export function assertNotModified(entries: readonly Entry[]): void {
  const modified = entries.filter(({ state }) => state === 'modified');
  const [first] = modified;
  if (!first) return;
  throw new MilepostError('MODIFIED', `The up of ${names(modified)} differs from what was committed.`, {
    file: first.name,
    hint:
      `Nothing was changed. Restore the file and put the change in a new migration.\n` +
      (first.record?.breakpoint ? '' : 'To undo the old version in development and run the new one: migrate dev\n') +
      `If the database already matches the file: migrate repair ${shellWord(first.id)} --as committed\n` +
      `If it has none of the file's changes, as after committing an empty one: migrate repair ${shellWord(first.id)} --as pending`,
  });
}

function inRange({ name, version }: Entry, { from, to, timeZone }: CommitRequest): boolean {
  if (!from && !to) return true;
  const createdAt = createdAtOf(version, timeZone);
  if (!createdAt) {
    throw new MilepostError('USAGE', `--from and --to go by the time in a file's name, and ${name} has none.`, {
      hint: 'Give a limit instead, such as `migrate commit 3`.',
    });
  }
  return !(from && createdAt < from) && !(to && createdAt > to);
}

/** Chooses what a commit runs, or refuses. `entries` are in file order. */
export function planCommit(entries: readonly Entry[], request: CommitRequest): CommitPlan {
  const partial = entries.filter(({ state }) => state === 'partial');
  const blocker = partial.find(({ file, record }) => !file || isHalfUndone(record));
  if (blocker) throw partialMigrationError(blocker);
  assertNotModified(entries);
  const pending = entries.filter((entry) => entry.state === 'pending' && inRange(entry, request));
  const selected = [...partial, ...pending].slice(0, request.limit);
  const lastRecorded = entries.findLastIndex(({ state }) => state !== 'pending');
  const older = new Set(entries.filter((_, i) => i < lastRecorded));
  const late = selected.filter((entry) => entry.state === 'pending' && older.has(entry));
  const missing = entries.filter(({ state }) => state === 'missing');
  const lateMessage = `Older than a committed migration: ${names(late)}.`;
  const missingMessage = `Committed, but no longer in the folder: ${names(missing)}.`;
  if (request.strict && missing.length > 0) {
    throw new MilepostError('MISSING', missingMessage, {
      hint: `Nothing was changed. ${missingFileAdvice(missing[0] as Entry)}\nIf it is gone for good, run without --strict.`,
    });
  }
  if (request.strict && late.length > 0) {
    throw new MilepostError('OUT_OF_ORDER', lateMessage, {
      hint: 'Nothing was changed. Give it a later version, or run without --strict.',
    });
  }
  return {
    selected,
    notices: late.length > 0 ? [`${lateMessage} It will be committed out of order.`] : [],
    warnings: missing.length > 0 ? [missingMessage] : [],
  };
}
