import { type HistoryNames, OWN_COLUMNS } from '../../config/history-columns.js';
import type { Connection, Row, StoredColumn, TableRef, TimeStyle } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import { idOf } from '../../migrations/names.js';
import { listed } from '../../text/phrases.js';
import { fromWallClock, wallClock } from '../../time/zone.js';
import { type HistoryRecord, isAdopted } from './history-record.js';

/** A change to a row. Null clears a column; `memory` is SQL that computes `progress_state`. */
export type RowValues = { [K in keyof Omit<HistoryRecord, 'id' | 'file' | 'committed'>]?: HistoryRecord[K] | null } & {
  file?: string;
  committedBy?: string;
  memory?: string;
};

/** Migratte's table lacks these columns until its first write. */
type StoredRow = {
  [K in keyof typeof OWN_COLUMNS]?: ((typeof OWN_COLUMNS)[K] extends 'integer' ? number : string) | null;
};

const FIELDS = {
  name: 'name',
  checksum: 'checksum',
  fileHash: 'file_hash',
  breakpoint: 'breakpoint',
  origin: 'origin',
  durationMs: 'duration_ms',
  committedBy: 'committed_by',
  progress: 'progress',
  progressState: 'progress_state',
  request: 'request',
} as const;

/** The history table. It reads rows itself, and gives its writes as SQL, for the caller to put in the right transaction. */
export class History {
  /** Undefined while the table does not exist. */
  private columns?: StoredColumn[];
  /** Each field with its quoted column. */
  private readonly fields: [keyof RowValues, string][];

  constructor(
    private readonly connection: Connection,
    readonly table: TableRef,
    private readonly names: HistoryNames,
    private readonly timeZone: string,
  ) {
    const columns = { ...FIELDS, file: names.fileName, group: names.groupNo, committedAt: names.committedAt };
    this.fields = Object.entries(columns).map(([field, column]) => [field as keyof RowValues, this.quote(column)]);
  }

  /** As of the last `read`. */
  get exists(): boolean {
    return this.columns !== undefined;
  }

  private column(name: string): StoredColumn | undefined {
    return this.columns?.find((column) => column.name === name);
  }

  private quote(name: string): string {
    return this.connection.dialect.quoteName(name);
  }

  private get timeStyle(): TimeStyle {
    return this.connection.storage.timeStyle(this.column(this.names.committedAt)?.type ?? '');
  }

  private assertOurs(columns: readonly StoredColumn[]): void {
    const { primaryKey, fileName, committedAt, groupNo } = this.names;
    const core = [primaryKey, fileName, committedAt];
    const isKnown = ({ name, required }: StoredColumn): boolean => !required || [...core, groupNo].includes(name);
    if (core.every((name) => this.column(name)) && columns.every(isKnown)) return;
    throw new MilepostError(
      'FOREIGN_TABLE',
      `The table "${this.table.name}" is not a history of ours: its columns are ${listed(columns.map(({ name }) => name))}.`,
      { hint: 'It was left untouched. Choose another name with `migrationsTable` or --table.' },
    );
  }

  private readTime(value: unknown, style: TimeStyle): Date | undefined {
    const text = String(value);
    if (/^\d+(\.\d+)?$/.test(text)) return new Date(Number(text) * 1000);
    if (style === 'wall') return fromWallClock(text, this.timeZone);
    const instant = Date.parse(text.endsWith('Z') ? text : `${text.replace(' ', 'T')}Z`);
    return Number.isNaN(instant) ? undefined : new Date(instant);
  }

  private toRecord(row: Row, style: TimeStyle): HistoryRecord {
    const stored = row as StoredRow;
    const file = String(row.file);
    return {
      id: idOf(file),
      file,
      group: Number(row.group_no) || undefined,
      committed: row.time !== null,
      committedAt: row.time === null ? undefined : this.readTime(row.time, style),
      name: stored.name ?? undefined,
      checksum: stored.checksum ?? undefined,
      fileHash: stored.file_hash ?? undefined,
      breakpoint: Boolean(row.breakpoint),
      origin: stored.origin ?? undefined,
      durationMs: stored.duration_ms ?? undefined,
      progress: stored.progress ? JSON.parse(stored.progress) : undefined,
      progressState: stored.progress_state ?? undefined,
      request: stored.request ?? undefined,
    };
  }

  private async select(condition: string): Promise<HistoryRecord[]> {
    const { primaryKey, fileName, committedAt, groupNo } = this.names;
    const style = this.timeStyle;
    const list = [
      `${this.quote(fileName)} AS file`,
      `${this.column(groupNo) ? this.quote(groupNo) : 'NULL'} AS group_no`,
      `${this.connection.storage.timeAsText(this.quote(committedAt), style)} AS time`,
      ...Object.keys(OWN_COLUMNS).filter((name) => name !== FIELDS.committedBy && this.column(name)),
    ];
    const { rows } = await this.connection.select(
      `SELECT ${list.join(', ')} FROM ${this.table.sql} h ${condition} ORDER BY h.${this.quote(primaryKey)}`,
    );
    return rows.map((row) => this.toRecord(row, style));
  }

  /** All rows, in the order of commit. */
  async read(): Promise<HistoryRecord[]> {
    this.columns = await this.connection.storage.columns(this.table);
    if (!this.columns) return [];
    this.assertOurs(this.columns);
    return this.select('');
  }

  async find(file: string): Promise<HistoryRecord | undefined> {
    return (await this.select(this.where([file]))).at(-1);
  }

  /** The number of rows, leaving out one file's. */
  async countWithout(file: string): Promise<number> {
    const { rows } = await this.connection.select(
      `SELECT count(*) AS n FROM ${this.table.sql} WHERE ${this.quote(this.names.fileName)} <> ${this.literal(file)}`,
    );
    return Number(rows[0]?.n);
  }

  /** Creates the table, or adds the columns that it lacks. Call `read` first. */
  async ensure(): Promise<void> {
    const { connection, names, table } = this;
    const { types, tableOptions } = connection.storage;
    const wanted = [[names.groupNo, 'integer'] as const, ...Object.entries(OWN_COLUMNS)];
    const lacking = wanted
      .filter(([name]) => !this.column(name))
      .map(([name, type]) => `${this.quote(name)} ${types[type]}`);
    if (lacking.length === 0) return;
    if (this.columns) await connection.commit(lacking.map((column) => `ALTER TABLE ${table.sql} ADD COLUMN ${column}`));
    else {
      const core = [
        `${this.quote(names.primaryKey)} ${types.key}`,
        `${this.quote(names.fileName)} ${types.fileName} NOT NULL UNIQUE`,
        `${this.quote(names.committedAt)} ${types.time}`,
      ];
      const create = `CREATE TABLE ${table.sql} (${[...core, ...lacking].join(', ')})${tableOptions}`;
      await connection.commit([...(await connection.storage.groundwork(table)), create]);
    }
    this.columns = await connection.storage.columns(table);
  }

  private literal(value: RowValues[keyof RowValues]): string {
    const { dialect, storage } = this.connection;
    if (value === null || value === undefined) return 'NULL';
    if (typeof value === 'number' || typeof value === 'boolean')
      return String(Math.min(Math.round(Number(value)), 2 ** 31 - 1));
    if (!(value instanceof Date))
      return dialect.quoteText(typeof value === 'string' ? value.replaceAll('\0', '') : JSON.stringify(value));
    if (this.timeStyle === 'unix') return String(Math.floor(value.getTime() / 1000));
    return `'${this.timeStyle === 'wall' ? wallClock(value, this.timeZone) : value.toISOString().slice(0, -1) + storage.utcSuffix}'`;
  }

  private assignments(changes: RowValues): [string, string][] {
    const { memory } = changes;
    const pairs: [string, string][] = [];
    for (const [field, column] of this.fields) {
      if (changes[field] !== undefined) pairs.push([column, this.literal(changes[field])]);
    }
    if (memory !== undefined) pairs.push([FIELDS.progressState, memory]);
    return pairs;
  }

  private where(files: readonly string[]): string {
    return `WHERE ${this.quote(this.names.fileName)} IN (${files.map((file) => this.literal(file)).join(', ')})`;
  }

  insert(row: RowValues & { file: string }): string {
    const pairs = this.assignments(row).filter(([, value]) => value !== 'NULL');
    return `INSERT INTO ${this.table.sql} (${pairs.map(([column]) => column).join(', ')}) VALUES (${pairs.map(([, value]) => value).join(', ')})`;
  }

  update(files: readonly string[], changes: RowValues): string {
    const pairs = this.assignments(changes).map((pair) => pair.join(' = '));
    return `UPDATE ${this.table.sql} SET ${pairs.join(', ')} ${this.where(files)}`;
  }

  /** Makes a migration pending. An adopted one keeps its row, or the other tool's table would vouch for it again. */
  forget(record: HistoryRecord): string {
    if (!isAdopted(record)) return this.remove([record.file]);
    return this.update([record.file], { committedAt: null, progress: null, progressState: null, request: null });
  }

  remove(files: readonly string[]): string {
    return `DELETE FROM ${this.table.sql} ${this.where(files)}`;
  }
}
