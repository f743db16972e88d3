import type { Connection } from '../engines/connection.js';
import type { DatabaseError } from '../engines/database-error.js';
import { catalogueFor } from '../engines/engines.js';
import type { ForeignKey, Table } from '../engines/schema/model.js';
import { ownStatements } from '../sql/own-statements.js';
import { isRefusal } from './snapshot.js';

const SAVEPOINT = 'SAVEPOINT milepost_row';

/**
 * One transaction that writes sample rows. They are sent as a migration's statements are, because they fire the
 * schema's triggers, which the scratch database's guard must see.
 */
export class RowWriter {
  private readonly written: string[] = [];

  private constructor(
    private readonly connection: Connection,
    private readonly opening: string[],
  ) {}

  /** `keys` may be broken until `work` ends. Nothing is kept if it throws. */
  static async during<T>(
    connection: Connection,
    keys: readonly [Table, ForeignKey][],
    work: (writer: RowWriter) => Promise<T>,
  ): Promise<T> {
    const { rows: access } = await catalogueFor(connection.dialect.name);
    const { beforeBegin, afterBegin, beforeCommit } = access.relaxing(keys);
    const writer = new RowWriter(connection, [...access.settings, ...afterBegin]);
    try {
      await writer.send(beforeBegin);
      await writer.begin();
      const result = await work(writer);
      await writer.send(beforeCommit);
      await connection.commit([]);
      return result;
    } catch (error) {
      await connection.rollback().catch(() => {});
      throw error;
    } finally {
      await connection.reset();
    }
  }

  private send(texts: readonly string[]): Promise<void> {
    return this.connection.execute(ownStatements(texts, this.connection.dialect));
  }

  private async begin(): Promise<void> {
    await this.connection.begin();
    await this.send([...this.opening, ...this.written]);
  }

  /** For statements that are expected to pass. A refusal ends the transaction. */
  async write(statements: readonly string[]): Promise<void> {
    await this.send(statements);
    this.written.push(...statements);
  }

  /** Gives the engine's refusal, if any. The transaction goes on either way. */
  async attempt(statement: string): Promise<DatabaseError | undefined> {
    const { connection } = this;
    await connection.administer(SAVEPOINT);
    try {
      await this.write([statement]);
      await connection.administer(`RELEASE ${SAVEPOINT}`);
      return undefined;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      await connection
        .administer(`ROLLBACK TO ${SAVEPOINT}`)
        .then(() => connection.administer(`RELEASE ${SAVEPOINT}`))
        .catch(async () => {
          // A trigger on SQLite can roll the whole transaction back.
          await connection.rollback();
          await this.begin();
        });
      return error;
    }
  }
}
