// A probe is an empty table with the definition of a live one, on which a change is tried. It is an ordinary table
// that is dropped afterwards, since the server never changes a TEMPORARY table in place.
import { mysql } from '../../../sql/dialects/mysql.js';
import { ownStatements } from '../../../sql/own-statements.js';
import type { CreateTable } from '../../../sql/statements/operations.js';
import type { TrackedTable } from '../../../sql/statements/table-tracker.js';
import { type SqlText, tokensOf } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { rowsOf } from '../schema/queries.js';

const { quoteName } = mysql;
const NAME = /^_milepost_probe_(\d+)_\d+$/;

export class Probes {
  private readonly names = new Map<TrackedTable, string>();
  private made = 0;

  private constructor(
    readonly connection: Connection,
    private readonly id: string,
  ) {}

  /** Runs `work`, and then drops its probes and those of any killed run. A probe's name has its connection's id. */
  static async during<T>(connection: Connection, work: (probes: Probes) => Promise<T>): Promise<T> {
    const id = String((await rowsOf(connection, 'SELECT CONNECTION_ID() AS id'))[0]?.id);
    const probes = new Probes(connection, id);
    try {
      return await work(probes);
    } finally {
      const others = (await rowsOf(connection, 'SELECT ID AS id FROM information_schema.PROCESSLIST'))
        .map((row) => String(row.id))
        .filter((each) => each !== id);
      const tables = await rowsOf(
        connection,
        "SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME LIKE '_milepost_probe_%'",
      );
      for (const { name } of tables) {
        const owner = NAME.exec(String(name))?.[1];
        if (owner && !others.includes(owner)) await probes.attempt(`DROP TABLE IF EXISTS ${name}`);
      }
    }
  }

  /** Runs a statement, and gives the server's error if it fails. */
  attempt(text: string): Promise<DatabaseError | undefined> {
    return this.connection.administer(text).then(
      () => undefined,
      (error) => (error instanceof DatabaseError && error.kind !== 'connection-lost' ? error : Promise.reject(error)),
    );
  }

  /** Gives the new probe's name, or the error if the server refuses it, as it does to a user who may only read. */
  private async make(definition: string): Promise<string | DatabaseError> {
    const name = `_milepost_probe_${this.id}_${this.made++}`;
    // The DROP comes first, so that a user who may not drop tables leaves no probe behind.
    const error = await this.attempt(`DROP TABLE IF EXISTS ${name}`);
    return error ?? (await this.attempt(`CREATE TABLE ${name} ${definition}`)) ?? name;
  }

  /** Makes a new probe of a live table. */
  like(table: string): Promise<string | DatabaseError> {
    return this.make(`LIKE ${quoteName(table)}`);
  }

  /**
   * Gives the probe that has had all the changes that were tried for this table so far. It gives undefined for a table
   * that is not there yet, and of which `create` has made none.
   */
  async of(table: TrackedTable, liveName: string | undefined): Promise<string | DatabaseError | undefined> {
    const name = this.names.get(table) ?? (liveName === undefined ? undefined : await this.like(liveName));
    if (typeof name === 'string') this.names.set(table, name);
    return name;
  }

  /** Makes the probe of a table that the run creates, unless it would read a live table or refer to one. */
  async create(table: TrackedTable, creation: CreateTable, sql: SqlText): Promise<void> {
    if (creation.object !== 'table' || creation.isTemporary) return;
    const nameEnd = creation.table.source.tokens.at(-1)?.start ?? 0;
    const definition = tokensOf(sql).filter(({ start }) => start > nameEnd);
    if (definition.some(({ key }) => key === 'SELECT' || key === 'TABLE' || key === 'REFERENCES')) return;
    const name = await this.make(sql.text.slice(definition[0]?.start));
    if (typeof name === 'string') this.names.set(table, name);
  }

  /** Repeats a SET of the script on the probes' connection. */
  async set(text: string): Promise<void> {
    await this.connection.execute(ownStatements([text], this.connection.dialect)).catch(() => {});
  }
}
