// A baseline hides the migrations that it covers, and so would hide that one of them has been edited.
import { ownBaselineFor } from '../../migrations/baselines.js';
import type { Database } from '../history/database.js';
import { isApplied } from '../history/history-record.js';
import type { RecordsById } from './entries.js';
import type { MigrationSource } from './source.js';

/**
 * Compares what was squashed with what this database ran and, with `files-too`, with the files that are still there.
 */
export async function warnOfCoveredEdits(
  { source, recordsById, database }: { source: MigrationSource; recordsById: RecordsById; database: Database },
  extent: 'history' | 'files-too',
): Promise<void> {
  const applied = new Set([...recordsById].flatMap(([id, record]) => (isApplied(record) ? id : [])));
  const own = ownBaselineFor(source.folder, applied);
  const files = new Map(source.folder.migrations.map((file) => [file.id, file]));
  for (const { id, checksum } of own?.baseline?.covers ?? []) {
    const [record, file] = [recordsById.get(id), files.get(id)];
    const ran = record?.committed ? record.checksum : undefined;
    if (!checksum) continue;
    if (ran && ran !== checksum && ran.split(':')[0] === checksum.split(':')[0])
      source.say(
        'warning',
        `This database ran another text of ${id} than ${own?.file} was made from. \`migrate drift\` shows what differs.`,
      );
    if (extent === 'history' || !file || file.layout === 'module') continue;
    if (ran === checksum && source.isUntouched({ file, record })) continue;
    const now = await source.load(file, database.connection.dialect).catch(() => undefined);
    if (now && now.checksum() !== checksum)
      source.say(
        'warning',
        `${file.file} was edited after ${own?.file} took its place. Write a new migration instead.`,
      );
  }
}
