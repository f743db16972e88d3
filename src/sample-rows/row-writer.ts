import type { Connection } from '../engines/connection.js';
import type { DatabaseError } from '../engines/database-error.js';
import { catalogueFor } from '../engines/engines.js';
import type { ForeignKey, Table } from '../engines/schema/model.js';
import { ownStatements } from '../sql/own-statements.js';
import { isRefusal } from './snapshot.js';

const SAVEPOINT = 'SAVEPOINT milepost_row';

/**
 * A transaction that writes sample rows. The inserts can fire triggers, so they are sent in the same way as a
 * migration's statements, which lets the guard of the scratch database check them.
 */
export class RowWriter {
  private readonly written: string[] = [];

  private constructor(
    private readonly connection: Connection,
    private readonly opening: string[],
  ) {}

  /**
   * Runs `work` in a transaction in which the foreign keys in `keys` may be violated. If it throws, all is rolled back.
   */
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

  /** Runs statements that are expected to succeed. If the engine refuses one, the error is thrown. */
  async write(statements: readonly string[]): Promise<void> {
    await this.send(statements);
    this.written.push(...statements);
  }

  /** Runs a statement inside a savepoint, so that the transaction survives a refusal. Returns that refusal, if any. */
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
          // A trigger on SQLite can roll back the whole transaction, so it is begun again with the earlier writes.
          await connection.rollback();
          await this.begin();
        });
      return error;
    }
  }
}
