// knex documents a subclass of its client as `client`. The methods that this one replaces are not documented.
import { type Drivers, noStreams, simplePool } from './drivers.js';
import { emptyFunctions, holderOfUp, type Library, type Members, type Subject } from './library.js';

interface Client {
  acquireRawConnection(): Promise<object>;
  _formatBindings(bindings: unknown): unknown[];
}

interface Knex {
  client: Client;
  transaction(work: (trx: unknown) => Promise<void>): Promise<unknown>;
}

const DIALECTS = { postgres: 'postgres', mysql: 'mysql2', sqlite: 'better-sqlite3' };
/** On SQLite, knex rebuilds a table for these. */
const REBUILDS =
  /\.(table|alterTable)\([\s\S]*\.(dropColumns?|dropTimestamps|alter|foreign|references|primary|setNullable|drop(Foreign|Primary|Nullable)\w*)\(|foreign_keys\s*=\s*(off|0|false)/i;
const DELETES = /\.(del|delete|truncate)\(|\bdelete\s+from\b/i;

/** The `sqlite3` driver binds a small whole number as an integer, where better-sqlite3 binds every number as a float. */
function asSqlite3(value: unknown): unknown {
  return typeof value === 'number' && (value | 0) === value ? BigInt(value) : value;
}

function createKnex({ engine, options, require }: Subject, drivers: Drivers): Knex {
  const dialect = engine === 'mysql' && options.client === 'mariadb' ? 'mariadb' : DIALECTS[engine];
  const Base = require<new () => Client>(`lib/dialects/${dialect}/index.js`);
  const settings = typeof options.connection === 'object' ? (options.connection as Members) : {};
  const pool = simplePool((): object => (engine === 'sqlite' ? {} : knex.client.acquireRawConnection()));
  class OverChannel extends Base {
    acquireConnection(): Promise<object> {
      return pool.take();
    }
    async releaseConnection(connection: object): Promise<void> {
      pool.give(connection);
    }
    _stream(): never {
      throw noStreams();
    }
  }
  class OverSqlite extends OverChannel {
    async _query(connection: object, query: Members): Promise<Members> {
      const bindings = this._formatBindings(query.bindings);
      const values = /^sqlite3?$/.test(String(options.client)) ? bindings.map(asSqlite3) : bindings;
      const call = { values, options: { ...(settings.options as Members), ...(query.options as Members) } };
      const response = ((await drivers.send(query.sql, call, connection)).at(-1)?.result ?? []) as Members;
      return Object.assign(query, {
        response,
        context: { lastID: response.lastInsertRowid, changes: response.changes },
      });
    }
  }
  const knex = require<(config: object) => Knex>()({
    ...(engine === 'sqlite' && { useNullAsDefault: false }),
    ...(engine === 'postgres' && { version: drivers.channel.version }),
    ...options,
    client: engine === 'sqlite' ? OverSqlite : OverChannel,
    connection: undefined,
    connectionPool: undefined,
  });
  const connectionSettings = { ...settings, database: drivers.channel.database };
  Object.assign(knex.client, { driver: drivers.module(), connectionSettings });
  return knex;
}

export const knex: Library = {
  title: 'knex',
  major: '3',
  engines: ['postgres', 'mysql', 'sqlite'],
  historyTable: 'knex_migrations',
  runner: '`knex migrate:latest`, or `migrate.latest()` at start',
  read(subject) {
    const { exports, options, text } = subject;
    const holder = holderOfUp(exports);
    if (!holder) return undefined;
    const asked = ((holder.config ?? exports.config) as Members | undefined)?.transaction;
    const transaction =
      typeof asked === 'boolean' ? asked : !(options.migrations as Members | undefined)?.disableTransactions;
    return {
      holder,
      transaction,
      // Outside a transaction knex switches the keys off itself. A rebuild may also be in a helper of the file.
      needsKeysOff: (own) => transaction && (REBUILDS.test(own) || (REBUILDS.test(text) && !DELETES.test(own))),
      async run(drivers, call) {
        const instance = createKnex(subject, drivers);
        if (!transaction) return void (await call(instance));
        await drivers.inOwnTransaction((work) => instance.transaction(work), call);
      },
    };
  },
  exampleId: '20190101120000_a',
  template: (language) =>
    language === 'ts'
      ? `import type { Knex } from 'knex';\n\n${emptyFunctions(language, 'knex: Knex')}`
      : emptyFunctions(language, 'knex'),
};
