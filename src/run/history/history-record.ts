import type { Progress } from './progress.js';

/** One row of the history. */
export interface HistoryRecord {
  /** The row's primary key, as text. */
  key?: string;
  /** The name of the migration's file or folder when it was recorded. */
  file: string;
  /** Repeatable migrations have no group, nor do rows from before Migratte had groups. */
  group?: number;
  committed: boolean;
  committedAt?: Date;
  name?: string;
  checksum?: string;
  fileHash?: string;
  breakpoint?: boolean;
  /** `run`, `mark`, `repair`, or `adopt:<tool>` for as long as that tool's table also lists the migration. */
  origin?: string;
  durationMs?: number;
  progress?: Progress;
  progressState?: string;
  /** The unfinished rollback or redo that has selected this row. */
  request?: string;
  /** The id of the baseline that stands for a covered migration, if the table has the column for it. */
  coveredBy?: string;
}

/**
 * The origin of a migration that never ran here, because a baseline stands for it. Earlier releases take it for an
 * adopted one, so they undo it by an UPDATE of its row, which the table's check refuses.
 */
export const COVERED = 'adopt:baseline';

/** The file name in the row that marks a database as protected. No migration can have it, because of its slash. */
export const PROTECTION_ROW = 'milepost/protected';

export function isCovered(record: HistoryRecord | undefined): boolean {
  return record?.origin === COVERED;
}

/**
 * Whether a row stands for anything in the database. A redo leaves rows that do not, as does undoing what was adopted.
 */
export function isApplied(record: HistoryRecord): boolean {
  return record.committed || record.progress !== undefined;
}

export function isHalfUndone(record: HistoryRecord | undefined): boolean {
  return record?.progress?.direction === 'down';
}

export function isAdopted(record: HistoryRecord | undefined): boolean {
  return !isCovered(record) && (record?.origin?.startsWith('adopt:') ?? false);
}

export function nextGroup(records: readonly HistoryRecord[]): number {
  return records.filter(isApplied).reduce((highest, { group = 0 }) => Math.max(highest, group), 0) + 1;
}

/**
 * Puts rows that are sorted by key into the order of commit. The group comes first, because keys that a sequence gave
 * out may be wrong. A row that is not an applied member of a group stays behind all rows with lower keys.
 */
export function inCommitOrder(records: readonly HistoryRecord[]): HistoryRecord[] {
  let highest = 0;
  const ranked = records.map((record) => {
    const rank = (isApplied(record) ? record.group : undefined) ?? highest;
    highest = Math.max(highest, rank);
    return { record, rank };
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ record }) => record);
}
