import { randomUUID } from 'node:crypto';
import { type Connection, type TableRef, tableRef } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import { MilepostError } from '../../errors.js';

const BEATS_PER_LEASE = 6;

export function leaseTable(connection: Connection, history: TableRef): TableRef {
  return tableRef(connection.dialect, history.schema, `${history.name}_lock`);
}

export function leaseLostError(): MilepostError {
  return new MilepostError(
    'LOCK_LOST',
    'Another runner has taken over the lock, so this one stopped before its next write.',
    {
      hint: 'This runner was paused or cut off for longer than `leaseTime`. Run `migrate status` to see what is left.',
    },
  );
}

/**
 * A lock that is kept in a row and runs out unless it is renewed. It serves where a connection's own lock would not
 * keep other runners out. All times are the server's.
 */
export class Lease {
  /** The holder that the last attempt found. */
  holder?: string;
  private readonly owner: string;
  private expired?: { rowState: string; since: number };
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

  /** SQL that fails unless the lease is still ours, and keeps it from passing on until the transaction ends. */
  get fence(): string[] {
    return this.connection.storage.leaseFence?.(this.table, this.owner) ?? [];
  }

  async exists(): Promise<boolean> {
    const columns = await this.connection.storage.columns(this.table);
    return ['owner', 'expires_at', 'writes'].every((wanted) => columns?.some(({ name }) => name === wanted));
  }

  /**
   * Creates the lease's table. Other runners may do so at the same time, so a failure counts only if the table is still
   * not there.
   */
  async create(): Promise<void> {
    const { connection, table } = this;
    // On PostgreSQL the unique key makes a change of owner conflict with the fence, while a renewal does not.
    const columns =
      'id int PRIMARY KEY, owner varchar(36) UNIQUE, holder text, expires_at bigint NOT NULL, writes bigint NOT NULL';
    for (let attempt = 1; !(await this.exists()); attempt++) {
      try {
        await connection.commit([
          ...(await connection.storage.prerequisites(table)),
          `CREATE TABLE ${table.sql} (${columns})${connection.storage.tableOptions}`,
        ]);
      } catch (error) {
        await connection.rollback();
        if (attempt === 3) throw error;
      }
    }
  }

  /**
   * An expired lease counts as abandoned only after its row has stayed the same for two more heartbeats. Whatever held
   * up the holder's heartbeat, such as a schema change on Galera, has held us up too, and the holder must get its turn.
   */
  private isAbandoned(rowState: string): boolean {
    if (this.expired?.rowState !== rowState) this.expired = { rowState, since: performance.now() };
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
      // If the row has changed since it was read, the DELETE misses it and the INSERT fails as a duplicate.
      await connection.commit([
        ...(row ? [`DELETE FROM ${table.sql} WHERE expires_at = ${row.expires_at} AND writes = ${row.writes}`] : []),
        `INSERT INTO ${table.sql} VALUES (1, ${this.owner}, ${holder}, ${this.expiry}, ${Number(row?.writes ?? 0) + 1})`,
      ]);
      this.held = true;
      return true;
    } catch (error) {
      const lostTheRace = error instanceof DatabaseError && (error.kind === 'contention' || error.isDuplicate);
      if (!lostTheRace) throw error;
      await connection.rollback();
      return false;
    }
  }

  /** Renews the lease on a connection of its own, since the first one is busy with the migrations. */
  keepRenewing(connect: () => Promise<Connection>, onLost: () => void): void {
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
        // The next heartbeat tries again. If the lease passes on meanwhile, the fence stops our next write.
        await this.beatConnection?.close().catch(() => {});
        this.beatConnection = undefined;
      }
      this.beating = undefined;
    };
    this.timer = setInterval(() => {
      this.beating ??= beat();
    }, this.leaseMs / BEATS_PER_LEASE).unref();
  }

  /** Rolls back a write that has failed, and says whether the server shows that the lease is no longer ours. */
  async isLostAfterFailure(): Promise<boolean> {
    try {
      await this.connection.rollback();
      const { rows } = await this.connection.select(`SELECT 1 FROM ${this.table.sql} WHERE owner = ${this.owner}`);
      return rows.length === 0;
    } catch {
      return false; // The failed write's own error says more than this one.
    }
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
