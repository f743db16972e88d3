// The server changes no TEMPORARY table in place, so changes are tried on empty tables that are dropped afterwards.
import { mysql } from '../../../sql/dialects/mysql.js';
import { ownStatements } from '../../../sql/own-statements.js';
import { type SqlText, TokenReader } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { rowsOf } from '../schema/queries.js';

const { quoteName } = mysql;
const NAME = /^_milepost_probe_(\d+)_\d+$/;

export class Probes {
  /** The probe of each table, by the name that the table has at that point of the run. */
  readonly names = new Map<string, string>();
  private made = 0;

  private constructor(
    readonly connection: Connection,
    private readonly id: string,
  ) {}

  /** A probe has its connection's id in its name, so those of a killed run are dropped by the next. */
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

  /** Gives the server's refusal, if any. */
  attempt(text: string): Promise<DatabaseError | undefined> {
    return this.connection.administer(text).then(
      () => undefined,
      (error) => (error instanceof DatabaseError && error.kind !== 'connection-lost' ? error : Promise.reject(error)),
    );
  }

  /** Gives undefined if the user may not create a table. */
  async of(table: string, liveName = table): Promise<string | undefined> {
    const name = `_milepost_probe_${this.id}_${this.made++}`;
    if (!this.names.has(table) && !(await this.attempt(`CREATE TABLE ${name} LIKE ${quoteName(liveName)}`)))
      this.names.set(table, name);
    return this.names.get(table);
  }

  /** Makes the probe of a table that the run creates. One that is filled from a query gets none. */
  async create(table: string, { text, rules }: SqlText): Promise<void> {
    const reader = TokenReader.of({ text, rules });
    if (!reader.take('CREATE TABLE') || reader.tokens.some(({ key }) => /^(SELECT|REFERENCES)$/.test(key))) return;
    reader.take('IF NOT EXISTS');
    reader.name();
    const name = `_milepost_probe_${this.id}_${this.made++}`;
    if (!(await this.attempt(`CREATE TABLE ${name} ${text.slice(reader.tokens[reader.at]?.start)}`)))
      this.names.set(table, name);
  }

  /** Takes on a setting that a script makes, such as foreign_key_checks. */
  async set(text: string): Promise<void> {
    await this.connection.execute(ownStatements([text], this.connection.dialect)).catch(() => {});
  }
}
