import type { QueryResult } from '../engines/connection.js';
import type { Channel } from '../run/execute/channel.js';
import type { Schema } from '../schema/schema.js';
import type { Dialect } from '../sql/dialect.js';
import { compile, type Sql } from '../sql/tag.js';
import type { Query } from '../sql/values.js';

/** What the parts of one migration's `db` share. */
export class Session {
  readonly dialect: Dialect;
  /** How many times each table has been walked, which tells a walk's checkpoint from the next one's. */
  readonly walks = new Map<string, number>();
  /** For each walk that changed rows and sent nothing: gives its table's name if they are still not saved. */
  readonly unsaved: (() => string | undefined)[] = [];
  private known?: { changes: number; schema: Promise<Schema> };

  constructor(readonly channel: Channel) {
    this.dialect = channel.database.connection.dialect;
  }

  send(query: Sql, want: 'rows' | 'effect' = 'rows'): Promise<QueryResult> {
    return this.channel.send(compile(query, undefined, this.dialect), want);
  }

  /** Sends statements that stand or fall together, and gives the number of rows that they touched. */
  async sendAll(queries: readonly Query[]): Promise<number> {
    const work = async (): Promise<number> => {
      let total = 0;
      for (const query of queries) total += (await this.channel.send(query, 'rows')).affectedRows;
      return total;
    };
    // Inside a transaction, a failure already takes everything with it.
    return queries.length > 1 && !this.channel.inTransaction ? this.channel.transaction(work, {}) : work();
  }

  async freshSchema(extent: 'readable' | 'tables'): Promise<Schema> {
    const { connection, config, history } = this.channel.database;
    const { readSchema } = await import('../schema/schema.js');
    return this.channel.inspect(() => readSchema(connection, config, history.table.schema, extent));
  }

  /** The schema's tables, read again only after a statement that may have changed it. */
  schema(): Promise<Schema> {
    const changes = this.channel.schemaChanges;
    if (this.known?.changes !== changes) this.known = { changes, schema: this.freshSchema('tables') };
    return this.known.schema;
  }
}
