import type { Isolation, QueryResult, Row } from '../engines/connection.js';
import type { Channel } from '../run/channel.js';
import type { Schema } from '../schema/schema.js';
import type { EngineName } from '../sql/dialect.js';
import { compile, type Sql, type SqlTag, watchedTag } from '../sql/tag.js';

export interface ExecuteResult {
  affectedRows: number;
  /** The generated key, after an INSERT of exactly one row. */
  insertId: number | bigint | undefined;
}

/**
 * What a code migration receives, bound to its own connection and transaction. A query is a `sql` fragment,
 * or text with `?` placeholders and an array of values.
 */
export interface Db {
  readonly engine: EngineName;
  readonly sql: SqlTag;
  execute(query: string | Sql, values?: readonly unknown[]): Promise<ExecuteResult>;
  all<T = Row>(query: string | Sql, values?: readonly unknown[]): Promise<T[]>;
  /** The first row. */
  one<T = Row>(query: string | Sql, values?: readonly unknown[]): Promise<T | undefined>;
  /** The first value of the first row. */
  value<T = unknown>(query: string | Sql, values?: readonly unknown[]): Promise<T | undefined>;
  /** Runs `work` so that it is undone if it throws. Inside a transaction, that is a savepoint. */
  transaction<T>(work: (db: Db) => Promise<T> | T, options?: { isolation?: Isolation }): Promise<T>;
  /** The schema as it is now, with what this migration has changed so far. */
  schema(): Promise<Schema>;
  /** Shows a line to whoever runs the migration. */
  log(message: unknown): void;
}

export function createDb(channel: Channel): { db: Db; assertSent(): void } {
  const { sql, assertSent } = watchedTag();
  const { connection, config, history, emit } = channel.run;
  const { dialect } = connection;
  const method =
    <T>(want: 'rows' | 'effect', pick: (result: QueryResult) => T) =>
    (query: string | Sql, values?: readonly unknown[]): Promise<never> =>
      channel.track(async () => pick(await channel.send(compile(query, values, dialect), want)) as never);
  const db: Db = {
    engine: dialect.name,
    sql,
    execute: method('effect', ({ affectedRows, insertId }) => ({ affectedRows, insertId })),
    all: method('rows', ({ rows }) => rows),
    one: method('rows', ({ rows }) => rows[0]),
    value: method('rows', ({ rows, columns }) => rows[0]?.[columns[0] ?? '']),
    transaction: (work, options) => channel.track(() => channel.transaction(async () => work(db), options?.isolation)),
    schema: () =>
      channel.track(() =>
        channel.inspect(async () =>
          (await import('../schema/schema.js')).readSchema(connection, config, history.table.schema),
        ),
      ),
    log: (message) => emit({ type: 'log', message: String(message) }),
  };
  return { db, assertSent };
}
