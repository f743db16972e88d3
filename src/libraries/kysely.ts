// Kysely documents its dialects, the pools that they take, and the Driver interface.
import { type Drivers, noStreams } from './drivers.js';
import { emptyFunctions, holderOfUp, type Library, type Members, type Subject } from './library.js';

type Class<T = object> = new (config: object) => T;
type Builder = { execute(work: (db: Kysely) => Promise<void>): Promise<unknown> };

interface Kysely {
  connection(): Builder;
  transaction(): Builder;
}

type Package = Record<'PostgresDialect' | 'MysqlDialect' | 'SqliteDialect' | 'SqliteDriver', Class> & {
  Kysely: Class<Kysely>;
};

/** Kysely's own driver for SQLite expects synchronous answers, so only its statements for transactions are kept. */
function sqliteDialect({ SqliteDialect, SqliteDriver }: Package, drivers: Drivers): object {
  const connection = {
    async executeQuery({ sql, parameters }: Members): Promise<object> {
      const result = (await drivers.send(sql, { values: parameters }, connection)).at(-1)?.result ?? [];
      if (Array.isArray(result)) return { rows: result };
      const { changes, lastInsertRowid } = result as { changes: number; lastInsertRowid: number };
      return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastInsertRowid) };
    },
    streamQuery(): never {
      throw noStreams();
    },
  };
  const nothing = async (): Promise<void> => {};
  const own = {
    init: nothing,
    acquireConnection: async () => connection,
    releaseConnection: nothing,
    destroy: nothing,
  };
  return Object.assign(new SqliteDialect({}), { createDriver: () => Object.assign(new SqliteDriver({}), own) });
}

function dialectFor({ engine, options, require }: Subject, drivers: Drivers): object {
  const kysely = require<Package>();
  const settings = options.pool as Members | undefined;
  if (engine === 'sqlite') return sqliteDialect(kysely, drivers);
  return engine === 'postgres'
    ? new kysely.PostgresDialect({ pool: drivers.pool(() => drivers.pgClient(settings)) })
    : new kysely.MysqlDialect({ pool: drivers.pool(() => drivers.mysqlConnection(settings)) });
}

export const kysely: Library = {
  title: 'Kysely',
  major: '0.28',
  engines: ['postgres', 'mysql', 'sqlite'],
  historyTable: 'kysely_migration',
  runner: '`kysely migrate`, or `migrateToLatest()` at start',
  read(subject) {
    const { exports, engine, options, require } = subject;
    const holder = holderOfUp(exports);
    if (!holder) return undefined;
    const transaction = engine === 'postgres' && !options.disableTransactions;
    return {
      holder,
      transaction,
      async run(drivers, call) {
        const pool = new (require<Package>().Kysely)({ ...options, dialect: dialectFor(subject, drivers) });
        await pool.connection().execute(async (db) => {
          await (transaction ? drivers.inOwnTransaction((work) => db.transaction().execute(work), call) : call(db));
        });
      },
    };
  },
  exampleId: '1546344000000_a',
  template: (language) =>
    language === 'ts'
      ? `import type { Kysely } from 'kysely';\n\n${emptyFunctions(language, 'db: Kysely<any>')}`
      : emptyFunctions(language, 'db'),
};
