import { MilepostError } from '../../errors.js';
import type { Folder } from '../../migrations/folder.js';
import type { MigrationFile } from '../../migrations/migration-file.js';
import { idOf, parseVersion, type Version } from '../../migrations/names.js';
import { didYouMean } from '../../text/nearest.js';
import { listed } from '../../text/phrases.js';
import { type HistoryRecord, isApplied } from '../history/history-record.js';

export type State = 'pending' | 'committed' | 'modified' | 'missing' | 'partial';

/** A migration as the folder and the history know it together. It has a file, a record or both. */
export interface Entry {
  id: string;
  version?: Version;
  state: State;
  /** The file's name; for a missing one, the name that it had. */
  name: string;
  file?: MigrationFile;
  record?: HistoryRecord;
  /** Its place in the order of commit; -1 without a record. */
  position: number;
}

function stateOf(file: MigrationFile | undefined, record: HistoryRecord | undefined): State {
  if (record?.progress) return 'partial';
  if (!record?.committed) return 'pending';
  return file ? 'committed' : 'missing';
}

/** Joins files and history, in file order. No entry is `modified` yet, since that takes reading the files. */
export function joinEntries(
  { migrations, order }: Pick<Folder, 'migrations' | 'order'>,
  records: readonly HistoryRecord[],
): Entry[] {
  const byId = new Map(records.map((record, position) => [record.id, { record, position }]));
  const entries: Entry[] = migrations.map((file) => {
    const { record, position = -1 } = byId.get(file.id) ?? {};
    byId.delete(file.id);
    return {
      id: file.id,
      version: file.version,
      state: stateOf(file, record),
      name: file.file,
      file,
      record,
      position,
    };
  });
  for (const { record, position } of byId.values()) {
    if (!isApplied(record)) continue;
    entries.push({
      id: record.id,
      version: parseVersion(record.id),
      state: stateOf(undefined, record),
      name: record.file,
      record,
      position,
    });
  }
  return entries.length > migrations.length ? entries.sort(order) : entries;
}

/** Finds the migration that a user named: by id, by file name or path, or by a version that only it has. */
export function findEntry(entries: readonly Entry[], name: string): Entry {
  const segments = String(name).split(/[\\/]/).filter(Boolean);
  if (/^(up|down|migration)\.sql$/i.test(segments.at(-1) ?? '')) segments.pop();
  const wanted = idOf(segments.at(-1) ?? '');
  const exact = entries.find(({ id }) => id === wanted);
  if (exact) return exact;
  const version = parseVersion(
    /^v.*\./i.test(wanted) ? `${wanted}__` : /^[\d.]+\.\d+$/.test(wanted) ? `V${wanted}__` : wanted,
  );
  const matches =
    version?.title === '' ? entries.filter((entry) => String(entry.version?.parts) === String(version.parts)) : [];
  if (matches.length === 1) return matches[0] as Entry;
  const ids = (matches.length > 0 ? matches : entries).map(({ id }) => id);
  if (matches.length > 0)
    throw new MilepostError('USAGE', `The version ${name} is shared by ${listed(ids)}.`, {
      hint: 'Give the whole id.',
    });
  throw new MilepostError('USAGE', `There is no migration "${name}".`, {
    hint: didYouMean(wanted, ids) ?? '`migrate status` lists them.',
  });
}
