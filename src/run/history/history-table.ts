import { areTypeOrmColumns, type HistoryNames, OWN_COLUMNS } from '../../config/history-columns.js';
import type { Connection, Row, StoredColumn, TableRef, TimeStyle } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import type { StoredDown } from '../../migrations/stored-down.js';
import { listed } from '../../text/phrases.js';
import { fromWallClock, wallClock } from '../../time/zone.js';
import type { HistoryRecord } from './history-record.js';
import type { NewRow, RowValues } from './row-changes.js';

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
  storedDown: 'stored_down',
  coveredBy: 'covered_by',
} as const;

/** The fields whose columns a table from an earlier release can do without. */
export type OptionalField = 'storedDown' | 'coveredBy';
const OPTIONAL_FIELDS: OptionalField[] = ['storedDown', 'coveredBy'];

/** The stored form of the history: it reads the table's columns and rows, and gives the SQL that changes them. */
export class HistoryTable {
  /** This is undefined while the table does not exist. */
  private columns?: StoredColumn[];
  /** Each field of a row, with the quoted name of its column. */
  private readonly fields: [keyof RowValues, string][];

  constructor(
    private readonly connection: Connection,
    private readonly table: TableRef,
    private readonly names: HistoryNames,
    private readonly timeZone: string,
  ) {
    const columns = { ...FIELDS, file: names.fileName, group: names.groupNo, committedAt: names.committedAt };
    this.fields = Object.entries(columns).map(([field, column]) => [field as keyof RowValues, this.quote(column)]);
  }

  /** Whether the table existed when its columns were last read. */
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

  has(field: OptionalField): boolean {
    return this.column(FIELDS[field]) !== undefined;
  }

  private definitionsOf(field: OptionalField): string[] {
    const { storage } = this.connection;
    const column = `${FIELDS[field]} ${storage.types[OWN_COLUMNS[FIELDS[field]]]}`;
    if (field === 'storedDown') return [column];
    // An earlier release would run the down of a covered migration. But first it stores its request in the row, or with
    // --atomic it clears the row's time in the same transaction, and this check refuses both.
    const condition = `${FIELDS.coveredBy} IS NULL OR (request IS NULL AND ${this.quote(this.names.committedAt)} IS NOT NULL)`;
    return storage.checkedColumn(column, 'covered_migration_has_no_down', condition);
  }

  additionSql(field: OptionalField): string {
    const [column, ...checks] = this.definitionsOf(field);
    return `ALTER TABLE ${this.table.sql} ADD COLUMN ${[column, ...checks].join(', ADD ')}`;
  }

  private get lackingColumns(): string[] {
    return [[this.names.groupNo, 'integer'] as const, ...Object.entries(OWN_COLUMNS)]
      .filter(([name]) => !this.column(name) && !OPTIONAL_FIELDS.some((field) => FIELDS[field] === name))
      .map(([name, type]) => `${this.quote(name)} ${this.connection.storage.types[type]}`);
  }

  private assertOurs(columns: readonly StoredColumn[]): void {
    const { primaryKey, fileName, committedAt, groupNo } = this.names;
    const core = [primaryKey, fileName, committedAt];
    const isKnown = ({ name, required }: StoredColumn): boolean => !required || [...core, groupNo].includes(name);
    if (core.every((name) => this.column(name)) && columns.every(isKnown)) return;
    const wasOurs = this.column(FIELDS.fileHash) && this.column(FIELDS.progressState);
    const [what, advice] = wasOurs
      ? [
          'is a history of ours in a shape that we cannot use',
          'If columns were renamed, give their names in `migrationsTable`. A column that was added needs a default. Do not choose another table: every migration would run again.',
        ]
      : [
          'is not a history of ours',
          areTypeOrmColumns(columns.map(({ name }) => name))
            ? "It looks like TypeORM's. Choose another name for ours with `migrationsTable` or --table. Then set `library: 'typeorm'` and run `migrate adopt`, or start from the database with `migrate baseline`."
            : 'Choose another name with `migrationsTable` or --table. If this table lists migrations that have run, record those there with `commit --mark`, or they will run again.',
        ];
    throw new MilepostError(
      'FOREIGN_TABLE',
      `The table "${this.table.name}" ${what}: its columns are ${listed(columns.map(({ name }) => name))}.`,
      { hint: `It was left untouched. ${advice}` },
    );
  }

  async readColumns(): Promise<void> {
    this.columns = await this.connection.storage.columns(this.table);
    if (!this.columns) return;
    // MySQL lists only the columns that the user may read. This query fails if others are hidden.
    if (this.lackingColumns.length > 0) await this.connection.select(`SELECT * FROM ${this.table.sql} WHERE 1 = 0`);
    this.assertOurs(this.columns);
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
    return {
      key: String(row.row_key),
      file: String(row.file),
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
      coveredBy: stored.covered_by ?? undefined,
    };
  }

  /** Gives all rows, sorted by key. Call `readColumns` first. */
  async readRows(): Promise<HistoryRecord[]> {
    if (!this.columns) return [];
    const { primaryKey, fileName, committedAt, groupNo } = this.names;
    const style = this.timeStyle;
    // Every column has an alias, because a pragma can change the name that SQLite gives to one without.
    const list = [
      `${this.quote(primaryKey)} AS row_key`,
      `${this.quote(fileName)} AS file`,
      `${this.column(groupNo) ? this.quote(groupNo) : 'NULL'} AS group_no`,
      `${this.connection.storage.timeAsText(this.quote(committedAt), style)} AS time`,
      ...Object.keys(OWN_COLUMNS)
        .filter((name) => name !== FIELDS.committedBy && name !== FIELDS.storedDown && this.column(name))
        .map((name) => `${name} AS ${name}`),
    ];
    const { rows } = await this.connection.select(
      `SELECT ${list.join(', ')} FROM ${this.table.sql} h ORDER BY h.${this.quote(primaryKey)}`,
    );
    return rows.map((row) => this.toRecord(row, style));
  }

  /** They are read apart from the rows, since few commands need them. */
  async readDowns(files: readonly string[]): Promise<Map<string, StoredDown>> {
    if (!this.has('storedDown')) return new Map();
    const { rows } = await this.connection.select(
      `SELECT ${this.quote(this.names.fileName)} AS file, ${FIELDS.storedDown} AS stored_down FROM ${this.table.sql} ${this.where(files)} AND ${FIELDS.storedDown} IS NOT NULL`,
    );
    return new Map(rows.map((row) => [String(row.file), JSON.parse(String(row.stored_down))]));
  }

  /** Counts the rows of all files but one. It may be called in the middle of a migration. */
  async countWithout(file: string): Promise<number> {
    const { rows } = await this.connection.select(
      `SELECT count(*) AS n FROM ${this.table.sql} WHERE ${this.quote(this.names.fileName)} <> ${this.literal(file)}`,
      'as-runner',
    );
    return Number(rows[0]?.n);
  }

  /** The SQL that creates the table, or adds the columns that it lacks. */
  async completionSql(): Promise<string[]> {
    const { names, table, lackingColumns } = this;
    const { storage } = this.connection;
    if (this.columns) return lackingColumns.map((column) => `ALTER TABLE ${table.sql} ADD COLUMN ${column}`);
    const columns = [
      `${this.quote(names.primaryKey)} ${storage.types.key}`,
      `${this.quote(names.fileName)} ${storage.types.fileName} NOT NULL UNIQUE`,
      `${this.quote(names.committedAt)} ${storage.types.time}`,
      ...lackingColumns,
      ...OPTIONAL_FIELDS.flatMap((field) => this.definitionsOf(field)),
    ];
    return [
      ...(await storage.prerequisites(table)),
      `CREATE TABLE ${table.sql} (${columns.join(', ')})${storage.tableOptions}`,
    ];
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

  private assignments(values: RowValues): [column: string, value: string][] {
    const pairs: [string, string][] = [];
    const lacking: string[] = OPTIONAL_FIELDS.filter((field) => !this.has(field));
    for (const [field, column] of this.fields) {
      if (values[field] !== undefined && !lacking.includes(field)) pairs.push([column, this.literal(values[field])]);
    }
    if (values.progressStateSql !== undefined) pairs.push([FIELDS.progressState, values.progressStateSql]);
    return pairs;
  }

  private where(files: readonly string[]): string {
    return `WHERE ${this.quote(this.names.fileName)} IN (${files.map((file) => this.literal(file)).join(', ')})`;
  }

  get takesNegativeKeys(): boolean {
    return !this.column(this.names.primaryKey)?.type.includes('unsigned');
  }

  /** The key is ignored in a table of the user's own making whose key is not a number. */
  insertSql(row: NewRow, key: bigint): string[] {
    const pairs = this.assignments(row).filter(([, value]) => value !== 'NULL');
    const keyColumn = this.column(this.names.primaryKey) as StoredColumn;
    const takesKey = /int|numeric|decimal/.test(keyColumn.type);
    if (takesKey) pairs.push([this.quote(keyColumn.name), String(key)]);
    const into = `INSERT INTO ${this.table.sql} (${pairs.map(([column]) => column).join(', ')})`;
    const values = `VALUES (${pairs.map(([, value]) => value).join(', ')})`;
    return (takesKey ? keyColumn.insertWithKey?.(into, values, key) : undefined) ?? [`${into} ${values}`];
  }

  updateSql(files: readonly string[], values: RowValues): string {
    const pairs = this.assignments(values).map((pair) => pair.join(' = '));
    return `UPDATE ${this.table.sql} SET ${pairs.join(', ')} ${this.where(files)}`;
  }

  deleteSql(files: readonly string[]): string {
    return `DELETE FROM ${this.table.sql} ${this.where(files)}`;
  }
}
