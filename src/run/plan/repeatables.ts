import type { Migration } from '../../migrations/migration.js';
import type { HistoryRecord } from '../history/history-record.js';
import { stopOf } from '../history/progress.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';

async function canResume({ progress }: HistoryRecord, { up }: Migration): Promise<boolean> {
  if (!progress || up.kind !== 'sql') return false;
  const { obstacleToResuming } = await import('../history/resume-obstacle.js');
  return stopOf(progress).at !== 'doubt' && !obstacleToResuming(progress, up.statements, false);
}

/** Gives a repeatable migration if it has to run. Its entry then becomes pending, unless it can be resumed. */
export async function dueRepeatable({ database, source }: Inventory, entry: Entry): Promise<Migration | undefined> {
  const { file, record } = entry;
  if (!file) return undefined;
  const migration = await source.load(file, database.connection.dialect);
  const isCurrent =
    record?.checksum === migration.checksum() &&
    (migration.up.kind === 'sql' || record.file !== file.file || record.fileHash === migration.fileHash);
  if (entry.state === 'committed' && isCurrent) return undefined;
  // A repeatable migration is written to be run again, so it starts over where another would need a repair.
  if (!record || !(await canResume(record, migration))) entry.state = 'pending';
  return migration;
}

export function repeatableRecords({ repeatables }: Inventory): HistoryRecord[] {
  return repeatables.flatMap(({ record }) => record ?? []);
}
