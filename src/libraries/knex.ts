// knex documents a subclass of its client as `client`. The methods that this one replaces are not documented.
import { promisify } from 'node:util';
import { type Drivers, noStreams, simplePool } from './drivers.js';
import { emptyFunctions, holderOfUp, type Library, type Members, type Subject } from './library.js';

interface Client {
  config: Members;
  acquireRawConnection(): Promise<object>;
  _formatBindings(bindings: unknown): unknown[];
}

interface Knex {
  client: Client;
  transaction(work: (trx: unknown) => Promise<void>): Promise<unknown>;
}

type AfterCreate = (connection: object, done: (error: unknown) => void) => void;

/** The names that `client` may have for each engine. The first is assumed where the options give none. */
const CLIENTS = {
  postgres: ['pg', 'postgres', 'postgresql', 'pgnative', 'cockroachdb'],
  mysql: ['mysql2', 'mysql', 'mariadb'],
  sqlite: ['better-sqlite3', 'sqlite3', 'sqlite'],
};
const DIALECTS = { postgres: 'postgres', mysql: 'mysql2', sqlite: 'better-sqlite3' };
/** On SQLite, knex rebuilds a table for these. */
const REBUILDS =
  /\.(table|alterTable)\([\s\S]*\.(dropColumns?|dropTimestamps|alter|foreign|references|primary|setNullable|drop(Foreign|Primary|Nullable)\w*)\(|foreign_keys\s*=\s*(off|0|false)/i;
const DELETES = /\.(del|delete|truncate)\(|\bdelete\s+from\b/i;

/** The `sqlite3` driver binds a small whole number as an integer, where better-sqlite3 binds every number as a float. */
function asSqlite3(value: unknown): unknown {
  return typeof value === 'number' && (value | 0) === value ? BigInt(value) : value;
}

/** Milepost installs better-sqlite3 for itself, so only the presence of sqlite3 says which of the two a project uses. */
function clientName({ engine, options, isInstalled }: Subject): string {
  const names = CLIENTS[engine];
  const assumed = engine === 'sqlite' && isInstalled('sqlite3') ? 'sqlite3' : names[0];
  return String(names.find((name) => name === options.client) ?? assumed);
}

function usesSqlite3(subject: Subject): boolean {
  return clientName(subject).startsWith('sqlite');
}

function afterCreateOf({ options }: Subject): AfterCreate | undefined {
  return (options.pool as { afterCreate?: AfterCreate } | undefined)?.afterCreate;
}

/** The sqlite3 driver starts with the keys off, and better-sqlite3 with them on. `afterCreate` may change that. */
function hasKeysOff(subject: Subject): boolean {
  const [, value] = /foreign_keys\s*=\s*'?(\w+)/i.exec(String(afterCreateOf(subject))) ?? [];
  return value === undefined ? usesSqlite3(subject) : /^(off|0|false|no)$/i.test(value);
}

function createKnex(subject: Subject, drivers: Drivers): Knex {
  const { engine, options, require } = subject;
  const bindsAsSqlite3 = usesSqlite3(subject);
  const dialect = engine === 'mysql' && options.client === 'mariadb' ? 'mariadb' : DIALECTS[engine];
  const Base = require<new () => Client>(`lib/dialects/${dialect}/index.js`);
  const settings = typeof options.connection === 'object' ? (options.connection as Members) : {};
  const pool = simplePool(async (): Promise<object> => {
    if (engine === 'sqlite') return {};
    const connection = await knex.client.acquireRawConnection();
    const afterCreate = afterCreateOf(subject);
    if (afterCreate) await promisify(afterCreate)(connection);
    return connection;
  });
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
      const values = bindsAsSqlite3 ? bindings.map(asSqlite3) : bindings;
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
  const connectionSettings = { ...settings, [engine === 'sqlite' ? 'filename' : 'database']: drivers.channel.database };
  // Migrations read these to choose their SQL.
  Object.assign(knex.client.config, { client: clientName(subject), connection: connectionSettings });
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
    const client = clientName(subject);
    if (options.client !== client && /\.config\??\.client\b|\bclient\b.*=.*\.client\.config\b/.test(text))
      subject.warn(
        `${subject.source.file} reads the name of knex's client, which is taken to be '${client}'. Give the name that your knexfile has as \`client\` in the library's options.`,
      );
    const asked = ((holder.config ?? exports.config) as Members | undefined)?.transaction;
    const transaction =
      typeof asked === 'boolean' ? asked : !(options.migrations as Members | undefined)?.disableTransactions;
    return {
      holder,
      transaction,
      // Outside a transaction knex switches the keys off itself. A rebuild may also be in a helper of the file.
      needsKeysOff: (own) =>
        hasKeysOff(subject) || (transaction && (REBUILDS.test(own) || (REBUILDS.test(text) && !DELETES.test(own)))),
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
