import type Pg from 'pg';
import type { Emit } from '../../events.js';
import type { Statement } from '../../sql/script.js';
import type { QueryResult } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, isAlive, resultOf, sendBatch, translate } from './driver.js';
import { Notices } from './notices.js';

/** One connection to the server, and the statements of ours that wait to share its next round trip. */
export class Backend {
  readonly notices: Notices;
  /** This turns false when the server reports a change to another DateStyle. */
  printsIsoDates = true;
  private readonly unsent: string[] = [];
  private encoding = 'UTF8';

  constructor(
    readonly client: Client,
    emit: Emit,
  ) {
    this.notices = new Notices(emit);
    client.removeAllListeners('notice').on('notice', (notice) => this.notices.hear(notice));
    client.connection
      .removeAllListeners('parameterStatus')
      .on('parameterStatus', ({ parameterName, parameterValue }) => {
        if (parameterName === 'client_encoding') this.encoding = parameterValue;
        if (parameterName === 'DateStyle') this.printsIsoDates = parameterValue.startsWith('ISO');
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
    const progress = { completed: 0 };
    return this.notices.about(
      batch,
      () => this.attempt(() => sendBatch(this.client, batch, this.unsent.splice(0), progress)),
      progress,
    );
  }
}
