import { MilepostError } from '../../errors.js';
import type { Migration } from '../../migrations/migration.js';
import { isStamp } from '../../migrations/names.js';
import { shellWord } from '../../text/phrases.js';
import { isProgressOf } from '../history/progress.js';
import { repairCommand } from './advice.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';

/**
 * Whether a pending migration has the time stamp, the bytes, the checksum or the progress of one whose file is gone.
 */
function isRenamedFrom(gone: Entry, { version }: Entry, migration: Migration | undefined): boolean {
  if (isStamp(version) && String(gone.version?.parts) === String(version.parts)) return true;
  if (!migration || !gone.record) return false;
  const { checksum, fileHash, progress } = gone.record;
  if (fileHash === migration.fileHash || checksum === migration.checksum()) return true;
  return progress?.direction === 'up' && migration.up.kind === 'sql' && isProgressOf(progress, migration.up.statements);
}

export function renamedError(entry: Entry, gone: Entry): MilepostError {
  const message = `${entry.name} looks like ${gone.name}, which is ${gone.state === 'partial' ? 'partial' : 'committed'}, under a new name.`;
  return new MilepostError('RENAMED', message, {
    file: entry.name,
    hint:
      `Nothing was changed. If it was renamed: ${repairCommand(entry, `--renamed-from ${shellWord(gone.id)}`)}\n` +
      `If it is another migration, restore the old file, or forget it: ${repairCommand(gone, '--as pending')}`,
  });
}

/** Refuses a pending migration that is one of the missing ones under a new name, since it would run a second time. */
export function assertNotRenamed(entry: Entry, migration: Migration, missing: readonly Entry[]): void {
  const gone = missing.find((each) => isRenamedFrom(each, entry, migration));
  if (gone) throw renamedError(entry, gone);
}

/** Finds the pending migration that a recorded one without a file has been renamed to. */
export async function findNewName({ entries, source, database }: Inventory, gone: Entry): Promise<Entry | undefined> {
  for (const entry of entries) {
    if (entry.state !== 'pending' || !entry.file) continue;
    // A file that cannot be loaded is for `commit` to report. Its time stamp can still give it away.
    const migration = await source.load(entry.file, database.connection.dialect).catch(() => undefined);
    if (isRenamedFrom(gone, entry, migration)) return entry;
  }
  return undefined;
}
