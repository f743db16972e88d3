import { crc32 } from 'node:zlib';
import { idOf, isRepeatable } from '../migrations/names.js';
import { type Applied, dirty, isTrue, sortedBy, type Tool, timeOf } from './tool.js';

/** Flyway takes 1.0, 1_0 and 01 for one version. */
function versionKey(version: string): string {
  return version
    .split(/[._]/)
    .map((part) => part.replace(/^0+(?=\d)/, ''))
    .join('.')
    .replace(/(\.0)+$/, '');
}

function repeatableKey(description: string): string {
  return `R ${description.replaceAll('_', ' ')}`;
}

/** Its table is a log of events, which are replayed here. */
export const flyway: Tool = {
  name: 'flyway',
  tables: ['flyway_schema_history', 'schema_version'],
  columns: ['installed_rank', 'version', 'script', 'success'],
  timeColumn: 'installed_on',
  keyOf: ({ id, version }) =>
    isRepeatable(id)
      ? repeatableKey(id.slice(3))
      : `${version?.prefix === 'B' ? 'B' : ''}${versionKey(version?.text ?? '')}`,

  applied(rows, { files }) {
    const applied = new Map<string, Applied>();
    for (const row of sortedBy(rows, 'installed_rank')) {
      const type = String(row.type);
      if (type === 'SCHEMA' || Number(row.installed_rank) < 0) continue;
      if (!isTrue(row.success))
        throw dirty(
          `Flyway's history says that ${row.script} failed.`,
          'Take back what it did, and run `flyway repair`.',
        );
      const version = row.version === null ? repeatableKey(String(row.description)) : versionKey(String(row.version));
      const hasBaselineFile =
        type === 'SQL_BASELINE' && files.some(({ id }) => id === idOf(String(row.script).split('/').at(-1) ?? ''));
      const key = hasBaselineFile ? `B${version}` : version;
      // DELETE only says that the file went missing: nothing was undone.
      if (type === 'DELETE') continue;
      applied.delete(key);
      if (type.startsWith('UNDO')) continue;
      const coversEarlier = type.endsWith('BASELINE') && !hasBaselineFile;
      const isUnchanged = (_: Buffer, text: string): boolean =>
        (crc32(text.replace(/[\r\n]/g, '')) | 0) === Number(row.checksum);
      applied.set(key, {
        key,
        label: String(row.script),
        time: timeOf(row),
        coversEarlier,
        isUnchanged: row.checksum === null || coversEarlier ? undefined : isUnchanged,
      });
    }
    return [...applied.values()];
  },
};
