import { MilepostError } from '../../errors.js';
import { createdAtOf, isStamp } from '../../migrations/names.js';
import { listed, shellWord } from '../../text/phrases.js';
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
      'Nothing was changed. Restore the file and put the change in a new migration, or roll back as far as it and commit again, as `migrate redo <n>` does.\n' +
      `If the database already matches the file: migrate repair ${shellWord(first.id)} --as committed\n` +
      `If it has none of the file's changes, as after committing an empty one: migrate repair ${shellWord(first.id)} --as pending`,
  });
}

/** The error for a partial migration that stands in a command's way. */
export function partialMigrationError({ id, name, file, record }: Entry): MilepostError {
  const isUp = record?.progress?.direction === 'up';
  const command = record?.request ?? (isUp ? 'commit' : 'rollback');
  const finish = file ? `Finish it with \`migrate ${command}\`` : 'Its file is gone. Restore it';
  return new MilepostError('NEEDS_REPAIR', `${name} is half ${isUp ? 'committed' : 'undone'}.`, {
    file: name,
    hint: `Nothing was changed. ${finish}, or put the database right by hand and then run:\n  migrate repair ${shellWord(id)} --as ${isUp ? 'pending' : 'committed'}`,
  });
}

/** Refuses a pending file that has a missing one's checksum or time stamp: it would run a second time. */
export function assertNotRenamed(entry: Entry, checksum: () => string, missing: readonly Entry[]): void {
  const { version } = entry;
  const old = missing.find(
    (gone) =>
      gone.record?.checksum === checksum() ||
      (isStamp(version) && String(gone.version?.parts) === String(version.parts)),
  );
  if (!old) return;
  throw new MilepostError('RENAMED', `${entry.name} looks like ${old.name}, which is committed, under a new name.`, {
    file: entry.name,
    hint:
      `Nothing was changed. If it was renamed: migrate repair ${shellWord(entry.id)} --renamed-from ${shellWord(old.id)}\n` +
      `If it is another migration, restore the old file, or forget it: migrate repair ${shellWord(old.id)} --as pending`,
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
  const blocker = partial.find(({ file, record }) => !file || record?.progress?.direction === 'down');
  if (blocker) throw partialMigrationError(blocker);
  assertNotModified(entries);
  const pending = entries.filter((entry) => entry.state === 'pending' && inRange(entry, request));
  const selected = [...partial, ...pending].slice(0, request.limit);
  const older = new Set(
    entries.slice(
      0,
      Math.max(
        0,
        entries.findLastIndex(({ state }) => state !== 'pending'),
      ),
    ),
  );
  const late = selected.filter((entry) => entry.state === 'pending' && older.has(entry));
  const missing = entries.filter(({ state }) => state === 'missing');
  const lateMessage = `Older than a committed migration: ${names(late)}.`;
  const missingMessage = `Committed, but no longer in the folder: ${names(missing)}.`;
  if (request.strict && missing.length > 0) {
    throw new MilepostError('MISSING', missingMessage, {
      hint: 'Nothing was changed. Restore the files, or run without --strict.',
    });
  }
  if (request.strict && late.length > 0) {
    throw new MilepostError('OUT_OF_ORDER', lateMessage, {
      hint: 'Nothing was changed. Give it a later version, or run without --strict.',
    });
  }
  return {
    selected,
    notices: late.length > 0 ? [`${lateMessage} It is committed out of order.`] : [],
    warnings: missing.length > 0 ? [missingMessage] : [],
  };
}
