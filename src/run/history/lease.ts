import { randomUUID } from 'node:crypto';
import { type Connection, type TableRef, tableRef } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';

const BEATS_PER_LEASE = 6;
const LARGEST = '9223372036854775807';

export function leaseTable(connection: Connection, history: TableRef): TableRef {
  return tableRef(connection.dialect, history.schema, `${history.name}_lock`);
}

/** Whether an error is a guard's, and so says that the lease has passed to another runner. */
export function isGuardFailure(error: unknown): boolean {
  return error instanceof DatabaseError && !error.statement && error.overflowed;
}

/** A lock kept in a row, for where a connection's own lock would not exclude. Times are the server's. */
export class Lease {
  /** The holder that the last attempt found. */
  holder?: string;
  private readonly owner: string;
  private expired?: { sighting: string; since: number };
  private timer?: NodeJS.Timeout;
  private beating?: Promise<void>;
  private beatConnection?: Connection;
  private held = false;

  constructor(
    private readonly connection: Connection,
    readonly table: TableRef,
    private readonly runner: string,
    private readonly leaseMs: number,
  ) {
    this.owner = connection.dialect.quoteText(randomUUID());
  }

  private get expiry(): string {
    return `${this.connection.storage.clock} + ${this.leaseMs}`;
  }

  /** SQL that fails unless the lease is still ours. An overflow is the one error that every engine raises in every mode. */
  get guard(): string {
    return `UPDATE ${this.table.sql} SET writes = CASE WHEN owner = ${this.owner} THEN writes + 1 ELSE writes + ${LARGEST} + ${LARGEST} END`;
  }

  async exists(): Promise<boolean> {
    const columns = await this.connection.storage.columns(this.table);
    return ['owner', 'expires_at', 'writes'].every((wanted) => columns?.some(({ name }) => name === wanted));
  }

  /** Other runners do the same at the same time, so a failure counts only if the table is still not there. */
  async create(): Promise<void> {
    const { connection, table } = this;
    const columns =
      'id int PRIMARY KEY, owner varchar(36), holder text, expires_at bigint NOT NULL, writes bigint NOT NULL';
    for (let attempt = 1; !(await this.exists()); attempt++) {
      try {
        await connection.commit([
          ...(await connection.storage.groundwork(table)),
          `CREATE TABLE ${table.sql} (${columns})${connection.storage.tableOptions}`,
        ]);
      } catch (error) {
        await connection.rollback();
        if (attempt === 3) throw error;
      }
    }
  }

  /**
   * An expired lease is taken only after it has stood still for two more beats: whatever stalled the holder's
   * heartbeat, such as a schema change on Galera, has stalled us too, and the holder must get its turn first.
   */
  private isAbandoned(sighting: string): boolean {
    if (this.expired?.sighting !== sighting) this.expired = { sighting, since: performance.now() };
    return performance.now() - this.expired.since >= (2 * this.leaseMs) / BEATS_PER_LEASE;
  }

  async tryAcquire(): Promise<boolean> {
    const { connection, table } = this;
    const holder = connection.dialect.quoteText(this.runner);
    try {
      const { rows } = await connection.select(
        `SELECT owner, holder, expires_at, writes, expires_at < ${connection.storage.clock} AS expired FROM ${table.sql}`,
      );
      const [row] = rows;
      this.holder = row?.owner ? String(row.holder) : undefined;
      if (row?.owner && !(row.expired && this.isAbandoned(`${row.expires_at} ${row.writes}`))) return false;
      const { affectedRows } = await connection.select(
        row
          ? `UPDATE ${table.sql} SET owner = ${this.owner}, holder = ${holder}, expires_at = ${this.expiry}, writes = writes + 1
             WHERE expires_at = ${row.expires_at} AND writes = ${row.writes}`
          : `INSERT INTO ${table.sql} VALUES (1, ${this.owner}, ${holder}, ${this.expiry}, 1)`,
      );
      this.held = affectedRows === 1;
      return this.held;
    } catch (error) {
      const lostTheRace = error instanceof DatabaseError && (error.kind === 'contention' || error.isDuplicate);
      if (lostTheRace) return false;
      throw error;
    }
  }

  /** Renews the lease on a connection of its own, since the first one is busy with the migrations. */
  keep(connect: () => Promise<Connection>, onLost: () => void): void {
    const beat = async (): Promise<void> => {
      try {
        this.beatConnection ??= await connect();
        this.beatConnection.keepAlive(true);
        const { affectedRows } = await this.beatConnection.select(
          `UPDATE ${this.table.sql} SET expires_at = ${this.expiry} WHERE owner = ${this.owner}`,
        );
        this.beatConnection.keepAlive(false);
        if (affectedRows === 0 && this.held) onLost();
      } catch {
        // The next beat tries again. If the lease passes on meanwhile, the guard stops our next write.
        await this.beatConnection?.close().catch(() => {});
        this.beatConnection = undefined;
      }
      this.beating = undefined;
    };
    this.timer = setInterval(() => {
      this.beating ??= beat();
    }, this.leaseMs / BEATS_PER_LEASE).unref();
  }

  async release(): Promise<void> {
    const { held } = this;
    this.held = false;
    clearInterval(this.timer);
    await this.beating;
    await this.beatConnection?.close();
    if (held)
      await this.connection.select(
        `UPDATE ${this.table.sql} SET owner = NULL, holder = NULL, expires_at = 0 WHERE owner = ${this.owner}`,
      );
  }
}
