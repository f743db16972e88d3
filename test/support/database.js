// Looks at databases through the bare drivers, so that no test takes the product's word for what is there.
import { randomBytes } from 'node:crypto';
import Sqlite from 'better-sqlite3';
import mysql from 'mysql2/promise';
import pg from 'pg';

/** In the hostile run, the product logs in as this user, who owns each database and has no further rights. */
export const OWNER = process.env.TEST_HOSTILE && { username: 'milepost_owner', password: 'let-me-in' };

/** The hostile run's settings are global on MySQL, so the suite's own connections set them back for themselves. */
const PLAIN_SESSION = `SET NAMES utf8mb4, sql_mode = 'STRICT_TRANS_TABLES', sql_select_limit = 18446744073709551615, autocommit = 1,
  completion_type = NO_CHAIN, sql_auto_is_null = 0, sql_quote_show_create = 1, time_zone = SYSTEM, group_concat_max_len = 1000000,
  lock_wait_timeout = 86400, max_sort_length = 1024; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ`;

/** A connection whose `query` gives the last statement's rows, as arrays. */
export async function connect(url) {
  if (url.startsWith('sqlite:')) {
    // Two copies of SQLite in one process would not see each other's locks.
    const nodeSqlite = process.env.TEST_NODE_SQLITE && process.getBuiltinModule('node:sqlite');
    const db = new (nodeSqlite?.DatabaseSync ?? Sqlite)(url.slice('sqlite:'.length), { timeout: 20_000 });
    const rowsOf = (statement) => {
      if (!nodeSqlite) return statement.raw().all();
      statement.setReturnArrays(true);
      statement.setReadBigInts(true);
      const plain = (value) => (typeof value === 'bigint' ? Number(value) : value);
      return statement.all().map((row) => row.map((value) => (value?.buffer ? Buffer.from(value) : plain(value))));
    };
    const run = async (text) => {
      if (/^\s*(SELECT|PRAGMA)/i.test(text)) return rowsOf(db.prepare(text));
      db.exec(text);
      return [];
    };
    return { query: run, close: async () => db.close() };
  }
  if (url.startsWith('postgres')) {
    const client = new pg.Client({
      connectionString: url,
      types: { getTypeParser: (oid) => (oid === 20 ? Number : pg.types.getTypeParser(oid)) },
    });
    client.on('error', () => {});
    await client.connect();
    return {
      query: async (text) => [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows,
      close: () => client.end(),
    };
  }
  const client = await mysql.createConnection({
    uri: url,
    multipleStatements: true,
    rowsAsArray: true,
    dateStrings: true,
    flags: ['-IGNORE_SPACE'],
  });
  client.on('error', () => {});
  if (OWNER) await client.query(PLAIN_SESSION);
  const run = async (text) => {
    const [rows, fields] = await client.query(text);
    return fields?.[0]?.name === undefined ? [] : rows;
  };
  return { query: run, close: () => client.end().catch(() => {}) };
}

export async function query(url, text) {
  const connection = await connect(url);
  try {
    return await connection.query(text);
  } finally {
    await connection.close();
  }
}

export function withDatabaseName(url, name) {
  return Object.assign(new URL(url), { pathname: `/${name}` }).href;
}

export function uniqueName() {
  return `milepost_test_${randomBytes(5).toString('hex')}`;
}

export async function createDatabase(serverUrl, owner = undefined) {
  const name = uniqueName();
  const isPostgres = serverUrl.startsWith('postgres');
  await query(serverUrl, `CREATE DATABASE ${name}${owner && isPostgres ? ` OWNER ${owner.username}` : ''}`);
  const force = isPostgres ? ' WITH (FORCE)' : '';
  const url = withDatabaseName(serverUrl, name);
  return {
    name,
    url: Object.assign(new URL(url), owner).href,
    /** The suite's own view of the database: the owner's rights, under plain settings. */
    plainUrl: owner && isPostgres ? `${url}?options=-c%20role%3D${owner.username}` : url,
    drop: () => query(serverUrl, `DROP DATABASE IF EXISTS ${name}${force}`),
  };
}

export const TABLES = {
  sqlite: "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'",
  postgres: "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
  mysql:
    "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type = 'BASE TABLE'",
};

export const INDEXES = {
  sqlite: "SELECT name FROM sqlite_schema WHERE type = 'index'",
  postgres: "SELECT indexname FROM pg_indexes WHERE schemaname = 'public'",
  mysql: 'SELECT index_name FROM information_schema.statistics WHERE table_schema = DATABASE()',
};
