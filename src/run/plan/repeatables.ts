import type { Migration } from '../../migrations/migration.js';
import { checksumOf } from '../../sql/checksum.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';
import type { Step } from './step.js';

/** Gives a repeatable migration if it has to run, and then makes its entry pending. */
export async function dueRepeatable({ run, source }: Inventory, entry: Entry): Promise<Migration | undefined> {
  const { file, record } = entry;
  if (!file) return undefined;
  const migration = await source.load(file, run.connection.dialect);
  const { up } = migration;
  const isCurrent =
    record?.checksum === migration.checksum() &&
    (up.kind === 'sql' || record.file !== file.file || record.fileHash === migration.fileHash);
  if (entry.state === 'committed' && isCurrent) return undefined;
  // It is written to be run again, so where it cannot simply be resumed it starts over.
  const progress = record?.progress;
  const resumes =
    progress &&
    up.kind === 'sql' &&
    (progress.traceable
      ? checksumOf(up.statements, progress.running) === progress.runningChecksum
      : !progress.running && checksumOf(up.statements, progress.done) === progress.checksum);
  if (!resumes)
    Object.assign(entry, { state: 'pending', record: record && { ...record, committed: false, progress: undefined } });
  return migration;
}

/** They belong to no group, and so no rollback selects them. */
export async function repeatableSteps(inventory: Inventory): Promise<Step[]> {
  const steps: Step[] = [];
  for (const entry of inventory.repeatables) {
    const migration = await dueRepeatable(inventory, entry);
    if (migration) steps.push({ entry, direction: 'up', migration, action: migration.up, group: 0 });
  }
  return steps;
}
