import type { Direction } from '../../migrations/markers.js';

/** How far a migration that is not one transaction has got. Stored as JSON. */
export interface Progress {
  direction: Direction;
  /** The number of statements that have taken effect, of how many, and the checksum of those that have. */
  done: number;
  total: number;
  checksum?: string;
  /** The 1-based number of a statement that was sent but whose end was not recorded, and the checksum up to it. */
  running?: number;
  runningChecksum?: string;
  /** All statements from `done` to `running` were sent. Each makes a table or index that was not there before. */
  traceable?: true;
  /** It is code, which has committed some of its work. */
  code?: true;
}

/** One row of the history. */
export interface HistoryRecord {
  id: string;
  file: string;
  /** Undefined in rows from before Migratte had groups. */
  group?: number;
  committed: boolean;
  committedAt?: Date;
  name?: string;
  checksum?: string;
  fileHash?: string;
  breakpoint?: boolean;
  /** `run`, `mark`, `repair`, or `adopt:<tool>` for as long as that tool's table also lists it. */
  origin?: string;
  durationMs?: number;
  progress?: Progress;
  progressState?: string;
  /** The unfinished rollback or redo that has selected it. */
  request?: string;
}

/** Whether a row stands for anything in the database. A redo leaves rows that do not, as does undoing what was adopted. */
export function isApplied(record: HistoryRecord): boolean {
  return record.committed || record.progress !== undefined;
}

export function nextGroup(records: readonly HistoryRecord[]): number {
  return records.filter(isApplied).reduce((highest, { group = 0 }) => Math.max(highest, group), 0) + 1;
}

export function isAdopted(record: HistoryRecord | undefined): boolean {
  return record?.origin?.startsWith('adopt:') ?? false;
}
