// Looks at databases through the bare drivers, so that no test takes the product's word for what is there.
import { randomBytes } from 'node:crypto';
import Sqlite from 'better-sqlite3';
import mysql from 'mysql2/promise';
import pg from 'pg';

/** A connection whose `query` gives the last statement's rows, as arrays. */
export async function connect(url) {
  if (url.startsWith('sqlite:')) {
    const db = new Sqlite(url.slice('sqlite:'.length), { timeout: 20_000 });
    const run = async (text) => {
      if (/^\s*(SELECT|PRAGMA)/i.test(text)) return db.prepare(text).raw().all();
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

export async function createDatabase(serverUrl) {
  const name = uniqueName();
  await query(serverUrl, `CREATE DATABASE ${name}`);
  const force = serverUrl.startsWith('postgres') ? ' WITH (FORCE)' : '';
  return {
    name,
    url: withDatabaseName(serverUrl, name),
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
