import type { QueryResult } from '../engines/connection.js';
import type { Channel } from '../run/execute/channel.js';
import { asRunner } from '../run/execute/code-owner.js';
import { compile, type Sql, watchedTag } from '../sql/tag.js';
import { lazyTable } from './lazy-table.js';
import { Session } from './session.js';
import type { Db } from './types.js';

export function createDb(channel: Channel): { db: Db; end(): void } {
  const { sql, assertSent } = watchedTag();
  const session = new Session(channel);
  const { dialect } = session;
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
    transaction: (work, options) =>
      channel.track(() =>
        channel.transaction(async () => channel.callBack(() => work(db)), { isolation: options?.isolation }),
      ),
    insert: (table, rows, options) =>
      channel.track(async () => (await import('./insert.js')).insertRows(session, table, [rows].flat(), options)),
    table: (name, options) => lazyTable(session, name, options ?? {}),
    schema: () => channel.track(() => session.freshSchema('readable')),
    log: (message) => asRunner(() => channel.database.emit({ type: 'log', message: String(message) })),
  };
  function end(): void {
    assertSent();
    for (const table of new Set(session.unsaved.flatMap((check) => check() ?? []))) {
      const message = `${channel.migration} changed rows of ${table} in eachBatch(), but did not save() them.`;
      channel.database.emit({ type: 'warning', message });
    }
  }
  return { db, end };
}
