import { mysql } from '../../sql/dialects/mysql.js';
import type { ConnectOptions } from '../connection.js';
import { type Client, closeClient, fetch, sendPacket, translate } from './driver.js';
import { connectClient } from './login.js';
import { type Server, setUp } from './session.js';

/** The server refuses to mix tables with and without transactions, since it enforces GTIDs. */
export const MIXES_ENGINES = 'ER_GTID_UNSAFE_NON_TRANSACTIONAL_TABLE';

/**
 * A second connection for our writes. A server that enforces GTIDs will not lock our tables together with a MyISAM
 * table, and the migration's connection can write only to the tables that it has locked.
 */
export class SideWriter {
  private constructor(
    private readonly client: Client,
    private readonly enterOwnSettings: string,
  ) {}

  static async open(server: Server, options: ConnectOptions): Promise<SideWriter> {
    const [client] = await connectClient(options.address, options.runner);
    try {
      return new SideWriter(client, (await setUp(client, server, options)).own.enter);
    } catch (error) {
      client.destroy();
      throw error;
    }
  }

  /** `stateSql` is the part of the writes that reads variables, which only the migration's connection `main` has. */
  async commit(writes: readonly string[], main: Client, stateSql: string | undefined): Promise<void> {
    const { rows } = await fetch(main, ['COMMIT', `SELECT ${stateSql ?? "''"} AS state LIMIT 1`], { index: 1 }).catch(
      async (cause) => {
        throw await translate(main, cause);
      },
    );
    const state = mysql.quoteText(String(rows[0]?.state));
    const filled = writes.map((text) => (stateSql ? text.replace(stateSql, () => state) : text));
    const failure = await sendPacket(this.client, [this.enterOwnSettings, 'START TRANSACTION', ...filled, 'COMMIT']);
    if (failure) throw await translate(this.client, failure.cause);
  }

  close(): Promise<void> {
    return closeClient(this.client);
  }
}
