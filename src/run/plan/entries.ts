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
  /** The name of its file or folder. For a missing migration, this is the name that it was recorded under. */
  name: string;
  file?: MigrationFile;
  record?: HistoryRecord;
  /** Its place in the order of commit, or -1 if it has no record. */
  position: number;
  /** A baseline that has no row, since the database has run all that it covers. `record` is made up from their rows. */
  isUnrecorded?: boolean;
}

function stateOf(file: MigrationFile | undefined, record: HistoryRecord | undefined): State {
  if (record?.progress) return 'partial';
  if (!record?.committed) return 'pending';
  return file ? 'committed' : 'missing';
}

/** The rows of the history by the id of their migration, in the order of commit. */
export type RecordsById = ReadonlyMap<string, HistoryRecord>;

/**
 * Finds the migration that each row belongs to. A name that is in the folder decides, because a migration's own folder
 * may be called `5_presets.sql`. Any other name loses its extension, so that `1_a.js` is the row of `1_a.ts`.
 */
export function recordsById({ idsByName }: Pick<Folder, 'idsByName'>, records: readonly HistoryRecord[]): RecordsById {
  const exactId = ({ file }: HistoryRecord): string | undefined => idsByName.get(file.normalize('NFC'));
  const taken = new Set(records.filter(isApplied).map(exactId));
  const byId = new Map<string, HistoryRecord>();
  for (const record of records) {
    const guess = idOf(record.file);
    const id = exactId(record) ?? (taken.has(guess) ? record.file.normalize('NFC') : guess);
    const earlier = byId.get(id);
    if (earlier && isApplied(earlier) && !isApplied(record)) continue;
    byId.delete(id);
    byId.set(id, record);
  }
  return byId;
}

/** Joins files and history, in file order. No entry is `modified` yet, since that takes reading the files. */
export function joinEntries(
  { migrations, order }: Pick<Folder, 'migrations' | 'order'>,
  records: RecordsById,
): Entry[] {
  const unmatched = new Map([...records].map(([id, record], position) => [id, { record, position }]));
  const entries: Entry[] = migrations.map((file) => {
    const { id, version } = file;
    const { record, position = -1 } = unmatched.get(id) ?? {};
    unmatched.delete(id);
    return { id, version, state: stateOf(file, record), name: file.file, file, record, position };
  });
  for (const [id, { record, position }] of unmatched) {
    if (!isApplied(record)) continue;
    const state = stateOf(undefined, record);
    entries.push({ id, version: parseVersion(id), state, name: record.file, record, position });
  }
  const isBaseline = ({ file }: Entry): number => Number(file?.baseline !== undefined);
  return entries.length > migrations.length
    ? entries.sort((a, b) => isBaseline(b) - isBaseline(a) || order(a, b))
    : entries;
}

/** Finds the migration that a user named: by id, by file name or path, or by a version that only it has. */
export function findEntry(entries: readonly Entry[], name: string): Entry {
  const segments = String(name).split(/[\\/]/).filter(Boolean);
  if (segments.length > 1 && /^(up|down|migration)\.sql$/i.test(segments.at(-1) ?? '')) segments.pop();
  const given = (segments.at(-1) ?? '').normalize('NFC');
  const wanted = idOf(given);
  const exact = entries.find(({ id }) => id === given) ?? entries.find(({ id }) => id === wanted);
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
  const titled = ids.findLast((id) => id.toLowerCase().endsWith(wanted.toLowerCase()));
  const isWanted = ({ id }: { id: string }): boolean =>
    id === wanted || (version?.title === '' && String(parseVersion(id)?.parts) === String(version.parts));
  const covering = entries.find(({ file }) => file?.baseline?.covers.some(isWanted));
  if (covering) throw new MilepostError('USAGE', `The migration "${name}" is part of the baseline ${covering.name}.`);
  throw new MilepostError('USAGE', `There is no migration "${name}".`, {
    hint: didYouMean(wanted, ids) ?? (titled ? `Did you mean ${titled}?` : undefined) ?? '`migrate status` lists them.',
  });
}
