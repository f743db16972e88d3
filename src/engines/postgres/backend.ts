import type Pg from 'pg';
import type { Emit } from '../../events.js';
import type { Statement } from '../../sql/script.js';
import type { QueryResult } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, isAlive, resultOf, sendBatch, translate } from './driver.js';

/** One connection to the server, and the statements of ours that wait to share its next round trip. */
export class Backend {
  private readonly unsent: string[] = [];
  private encoding = 'UTF8';

  constructor(
    readonly client: Client,
    emit: Emit,
  ) {
    client.removeAllListeners('notice').on('notice', ({ message = '', severity, code, routine }) => {
      // The warning 25P01 answers our own ROLLBACK. Of the mere notices, only those that a script raises are of
      // interest.
      if (severity === 'WARNING' && code !== '25P01') emit({ type: 'warning', message });
      else if (routine === 'exec_stmt_raise') emit({ type: 'log', message });
    });
    client.connection
      .removeAllListeners('parameterStatus')
      .on('parameterStatus', ({ parameterName, parameterValue }) => {
        if (parameterName === 'client_encoding') this.encoding = parameterValue;
      });
  }

  /** Runs something on the client. After a failure it asks the server whether the connection is still there. */
  async attempt<T>(work: () => Promise<T>): Promise<T> {
    try {
      const result = await work();
      // Text is always sent as UTF-8, even after a function has told the server to expect another encoding.
      if (this.encoding !== 'UTF8') await this.client.query("SET client_encoding = 'UTF8'");
      return result;
    } catch (cause) {
      const error = translate(cause);
      if (!(await isAlive(this.client))) error.kind = 'connection-lost';
      throw error;
    }
  }

  sendLater(statements: readonly string[]): void {
    this.unsent.push(...statements);
  }

  discardUnsent(): void {
    this.unsent.length = 0;
  }

  /**
   * Sends statements of ours in one round trip, and gives the result of the one that is `fromEnd` places before the
   * last.
   */
  send(statements: readonly string[], fromEnd = 0): Promise<QueryResult> {
    return this.attempt(async () => {
      const results: Pg.QueryResult[] = [
        await this.client.query([...this.unsent.splice(0), ...statements].join(';\n')),
      ].flat();
      // COMMIT of a failed transaction succeeds, and only its tag says that it rolled back.
      if (statements.at(-1) === 'COMMIT' && results.at(-1)?.command !== 'COMMIT')
        throw new DatabaseError('The transaction was rolled back.', 'other');
      return resultOf(results.at(-1 - fromEnd) as Pg.QueryResult);
    });
  }

  async flush(): Promise<void> {
    if (this.unsent.length > 0) await this.send([]);
  }

  /** Sends statements of a script in one round trip, and discards their rows. */
  sendBatch(batch: readonly Statement[]): Promise<void> {
    return this.attempt(() => sendBatch(this.client, batch, this.unsent.splice(0)));
  }
}
