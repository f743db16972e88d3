import type { HistoryNames } from '../../config/history-columns.js';
import type { Connection, TableRef } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import type { Emit } from '../../events.js';
import type { StoredDown } from '../../migrations/stored-down.js';
import type { Statement } from '../../sql/script.js';
import { type HistoryRecord, inCommitOrder, PROTECTION_ROW } from './history-record.js';
import { HistoryTable, type OptionalField } from './history-table.js';
import { type Lease, leaseLostError } from './lease.js';
import type { RowChange, RowValues } from './row-changes.js';

/** How a write reaches the database. */
export type Delivery =
  /** The write commits, together with the open transaction if there is one. */
  | 'commit'
  /** The write joins the open transaction, which a later write must commit. */
  | 'keep-open'
  /** The write is stored before a statement that no transaction can hold, and `after` is stored once that has run. */
  | { statement: Statement; after: readonly RowChange[]; setUp?: readonly Statement[] };

/** A change to rows, or SQL that changes the table itself. */
type Write = RowChange | { action: 'define'; sql: string };

function assign(
  record: HistoryRecord,
  { committedBy: _by, progressStateSql: _sql, storedDown: _down, ...values }: RowValues,
): void {
  for (const [field, value] of Object.entries(values))
    if (value !== undefined) Object.assign(record, { [field]: value ?? undefined });
  if (values.committedAt !== undefined) record.committed = values.committedAt !== null;
}

/**
 * The history of one database. It holds the only copy of each row in memory, and keeps that copy up to date with its
 * own writes. After a write has failed or was rolled back, only `read` can tell what the table holds.
 */
export class History {
  /** The lease that this runner holds, if it holds one. Every write then fails once the lease has passed on. */
  lease?: Lease;
  private readonly stored: HistoryTable;
  private rows = new Map<string, HistoryRecord>();
  /** New rows are numbered from here and not by the table's counter, which a restore or a cut-over can set back. */
  private highestKey = 0n;
  private lowestKey = 0n;
  private readonly refusedColumns = new Set<OptionalField>();
  private readonly isInMemory: boolean = false;

  constructor(
    private readonly connection: Connection,
    readonly table: TableRef,
    names: HistoryNames,
    timeZone: string,
    private readonly emit: Emit,
  ) {
    this.stored = new HistoryTable(connection, table, names, timeZone);
  }

  /** Whether the table existed when it was last read. */
  get exists(): boolean {
    return this.stored.exists;
  }

  /** The tables that `write` needs to be able to change. */
  get tables(): TableRef[] {
    return this.lease ? [this.table, this.lease.table] : [this.table];
  }

  recordOf(file: string): HistoryRecord | undefined {
    return this.rows.get(file);
  }

  private get migrationRows(): HistoryRecord[] {
    return [...this.rows.values()].filter(({ file }) => file !== PROTECTION_ROW);
  }

  /** Reads all rows, and gives those of migrations in the order of commit. A row in memory keeps its object. */
  async read(): Promise<HistoryRecord[]> {
    if (this.isInMemory) return this.migrationRows;
    await this.stored.readColumns();
    const fresh = inCommitOrder(await this.stored.readRows());
    const known = this.rows;
    this.rows = new Map();
    for (const row of fresh) {
      const copy = known.get(row.file);
      // Migratte's table can list a file twice, and then the later row counts.
      this.rows.delete(row.file);
      this.rows.set(row.file, copy && copy.key === row.key ? Object.assign(copy, row) : row);
      const key = BigInt(/^-?\d+$/.exec(row.key ?? '')?.[0] ?? 0);
      if (key > this.highestKey) this.highestKey = key;
      if (key < this.lowestKey) this.lowestKey = key;
    }
    return this.migrationRows;
  }

  countWithout(file: string): Promise<number> {
    return this.stored.countWithout(file);
  }

  hasColumnFor(field: OptionalField): boolean {
    return this.stored.has(field);
  }

  storedDowns(files: readonly string[]): Promise<Map<string, StoredDown>> {
    return this.stored.readDowns(files);
  }

  private async define(statements: readonly string[]): Promise<void> {
    if (statements.length === 0) return;
    await this.write(statements.map((sql) => ({ action: 'define', sql })));
    await this.stored.readColumns();
  }

  /** Adds a column that the table can do without, or warns of the `consequence`. It says whether it has added it. */
  private async tryToAdd(field: OptionalField, consequence: string): Promise<boolean> {
    if (this.stored.has(field) || this.refusedColumns.has(field)) return false;
    const sql = this.stored.additionSql(field);
    await this.define([sql]).catch(async (error) => {
      if (!(error instanceof DatabaseError) || error.kind === 'connection-lost' || error.kind === 'read-only')
        throw error;
      await this.connection.rollback();
      this.refusedColumns.add(field);
      this.emit({
        type: 'warning',
        message: `${consequence}, since the history table could not get a column for them: ${error.message}\nIts owner can add it: ${sql}`,
      });
    });
    return this.stored.has(field);
  }

  /** Creates the table, or adds the columns that no write can do without. Call `read` first. */
  async ensureBasics(): Promise<void> {
    await this.define(await this.stored.completionSql());
  }

  /**
   * Creates the table, or adds the columns that it lacks. Call `read` first. It says whether a table that was there has
   * gained the column for downs.
   */
  async ensure(): Promise<boolean> {
    await this.ensureBasics();
    return this.tryToAdd('storedDown', 'Downs are not stored');
  }

  /** Readies a table that exists for the rows of covered migrations. */
  async ensureCoverColumn(): Promise<void> {
    await this.tryToAdd('coveredBy', 'An earlier release of Milepost can run the downs of covered migrations');
  }

  /** A history that starts as this one and keeps its changes only in memory. Its commits still carry the fence. */
  inMemory(): History {
    return Object.assign(Object.create(this), { rows: new Map(), isInMemory: true });
  }

  /** Gives the SQL of a write, and the function that does the same to the rows in memory. */
  private compile(write: Write): { sql: string[]; remember(): void } {
    const { stored } = this;
    switch (write.action) {
      case 'define':
        return { sql: [write.sql], remember() {} };
      case 'insert': {
        const key = write.place === 'first' && stored.takesNegativeKeys ? --this.lowestKey : ++this.highestKey;
        const record: HistoryRecord = { key: String(key), file: write.values.file, committed: false };
        assign(record, write.values);
        return { sql: stored.insertSql(write.values, key), remember: () => void this.rows.set(record.file, record) };
      }
      case 'update':
        return {
          sql: [stored.updateSql(write.files, write.values)],
          remember: () => {
            for (const record of write.files.flatMap((file) => this.rows.get(file) ?? [])) {
              this.rows.delete(record.file);
              assign(record, write.values);
              this.rows.set(record.file, record);
            }
          },
        };
      case 'delete':
        return {
          sql: [stored.deleteSql(write.files)],
          remember: () => {
            for (const file of write.files) this.rows.delete(file);
          },
        };
    }
  }

  /**
   * Everything that changes the history, and every commit of a migration's work, goes through here. Under a lease each
   * commit carries the fence, so that a runner that has lost the lease stores nothing more.
   */
  async write(writes: readonly Write[], delivery: Delivery = 'commit'): Promise<void> {
    const { connection, lease } = this;
    const first = writes.map((write) => this.compile(write));
    const after = typeof delivery === 'object' ? delivery.after.map((write) => this.compile(write)) : [];
    const sqlOf = (compiled: typeof first): string[] => (this.isInMemory ? [] : compiled.flatMap(({ sql }) => sql));
    const fenced = (compiled: typeof first): string[] => [...(lease?.fence ?? []), ...sqlOf(compiled)];
    try {
      if (delivery === 'keep-open') await connection.write(sqlOf(first));
      else if (delivery === 'commit') await connection.commit(fenced(first));
      else await connection.executeStandalone(delivery.statement, fenced(first), fenced(after), delivery.setUp);
    } catch (error) {
      // A migration can cause the same errors as the fence, so the server is asked who holds the lease.
      throw (await lease?.isLostAfterFailure()) ? leaseLostError() : error;
    }
    for (const { remember } of [...first, ...after]) remember();
  }
}
