import type { Row } from '../engines/connection.js';
import { MilepostError } from '../errors.js';
import type { JournalEntry } from '../migrations/journal-order.js';
import type { MigrationFile } from '../migrations/migration-file.js';

/** Something that another tool's table says has run. */
export interface Applied {
  /** As `keyOf` gives it for the file. */
  key: string;
  /** How to name it when it has no file. */
  label?: string;
  time?: Date;
  batch?: number;
  /** It stands for every file up to the one with this key, which need not exist. */
  coversEarlier?: boolean;
  /** Whether the file is as it was when it ran. */
  isUnchanged?(bytes: Buffer, text: string): boolean;
}

export interface Surroundings {
  files: readonly MigrationFile[];
  journal: readonly JournalEntry[];
  bytesOf(file: MigrationFile): Buffer;
  /** The rows of a table beside the history, by the suffix of its name. */
  companion(suffix: string): Promise<Row[]>;
}

export interface Tool {
  name: string;
  /** The default names of its table. */
  tables: string[];
  /** The columns that its table has, and one that tells it from another tool's of the same name by being absent. */
  columns: string[];
  without?: string;
  /** A schema of its own that it keeps the table in. */
  schema?: string;
  /**
   * A hosted platform keeps the table in `schema`, whichever tool its user migrates with. So the table counts only
   * where it can be read and lists a file of the folder.
   */
  isPlatform?: boolean;
  /** The column with the time of a run. Each row gets it as `ran_at`, in milliseconds. */
  timeColumn?: string;
  /** Its modules are written against its own API. */
  bindsModules?: boolean;
  /** Its history counts only where the setting `library` names it. */
  needsLibrary?: boolean;
  keyOf(file: MigrationFile): string;
  /** What has run, in the order that it ran. Throws for a history that is dirty or failed. */
  applied(rows: Row[], around: Surroundings): Applied[] | Promise<Applied[]>;
}

/** A history that does not tell what has run. `remedy` says how to settle it in its own tool. */
export class DirtyHistory extends MilepostError {
  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super('NEEDS_REPAIR', message, { hint: `Nothing was changed. ${remedy} Then run \`migrate adopt\` again.` });
  }
}

export function dirty(message: string, remedy: string): MilepostError {
  return new DirtyHistory(message, remedy);
}

export function timeOf({ ran_at: value }: Row): Date | undefined {
  return value === null || value === undefined ? undefined : new Date(Number(value));
}

/** Engines and tools hold truth in several ways. */
export function isTrue(value: unknown): boolean {
  return [true, 1, '1', 't', 'true'].includes(Buffer.isBuffer(value) ? (value[0] as number) : (value as string));
}

export function sortedBy(rows: readonly Row[], ...columns: string[]): Row[] {
  return rows.toSorted((a, b) => columns.reduce((order, column) => order || Number(a[column]) - Number(b[column]), 0));
}

/** A version as a number, without padding. */
export function numberKey({ version }: MigrationFile): string {
  return String(version?.parts[0]);
}
