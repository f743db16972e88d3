import type { Migration } from '../../migrations/migration.js';
import { type StoredDown, storedDownOf } from '../../migrations/stored-down.js';
import { type HistoryRecord, isAdopted } from './history-record.js';

type Column = keyof Omit<HistoryRecord, 'key' | 'file' | 'committed'>;

/** New values for some columns of a row. Null clears a column, and undefined leaves it as it is. */
export type RowValues = { [K in Column]?: HistoryRecord[K] | null } & {
  file?: string;
  committedBy?: string;
  storedDown?: StoredDown | null;
  /** SQL that the server evaluates for `progress_state`, where only the server knows the value. */
  progressStateSql?: string;
};

export type NewRow = RowValues & { file: string };

/** Something to do to the history table, for `History.write`. */
export type RowChange =
  /** A row that goes `first` is sorted before all others, so that no rollback takes it for the latest. */
  | { action: 'insert'; values: NewRow; place: 'first' | 'last' }
  | { action: 'update'; files: readonly string[]; values: RowValues }
  | { action: 'delete'; files: readonly string[] };

export const NO_PROGRESS: RowValues = { progress: null, progressState: null };

export function insertRow(values: NewRow): RowChange {
  return { action: 'insert', values, place: 'last' };
}

export function insertFirstRow(values: NewRow): RowChange {
  return { action: 'insert', values, place: 'first' };
}

export function updateRows(rows: readonly { file: string }[], values: RowValues): RowChange[] {
  return rows.length > 0 ? [{ action: 'update', files: rows.map(({ file }) => file), values }] : [];
}

export function deleteRow({ file }: { file: string }): RowChange {
  return { action: 'delete', files: [file] };
}

/** Makes a migration pending. An adopted one keeps its row, or the other tool's table would vouch for it again. */
export function forgetRow(record: HistoryRecord): RowChange[] {
  return isAdopted(record)
    ? updateRows([record], { ...NO_PROGRESS, committedAt: null, request: null })
    : [deleteRow(record)];
}

/**
 * Makes repeatable migrations run again from their start, because a down may have dropped what they made. They lose
 * only their checksums, so that `drift` still knows that they ran.
 */
export function makeRepeatablesDue(records: readonly HistoryRecord[]): RowChange[] {
  const current = records.filter(({ checksum, progress }) => checksum || progress);
  return updateRows(current, { ...NO_PROGRESS, checksum: null, fileHash: null });
}

/** What the history keeps of a migration's files. */
export function fileColumnsOf(migration: Migration): NewRow {
  const { file, name, fileHash, down } = migration;
  return {
    file,
    name: name.slice(0, 1000),
    checksum: migration.checksum(),
    fileHash,
    breakpoint: !down,
    storedDown: storedDownOf(migration),
  };
}
