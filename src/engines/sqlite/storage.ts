import { realpathSync, statSync } from 'node:fs';
import { MilepostError } from '../../errors.js';
import { type Connection, type Storage, tableRef } from '../connection.js';

export function storage(connection: Connection): Storage {
  const { dialect } = connection;
  return {
    types: {
      key: 'INTEGER PRIMARY KEY',
      fileName: 'TEXT',
      text: 'TEXT',
      longText: 'TEXT',
      integer: 'INTEGER',
      time: 'TEXT',
    },
    tableOptions: '',
    clock: "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)",
    async locate({ name, schema = 'main' }) {
      if (schema !== 'main') throw new MilepostError('SETTINGS', 'migrationsTable.schema does not apply to SQLite.');
      return tableRef(dialect, schema, name);
    },
    async columns({ name }) {
      const { rows } = await connection.select(
        `SELECT name AS name, type AS type, "notnull" AND dflt_value IS NULL AND pk = 0 AS required FROM pragma_table_info(${dialect.quoteText(name)}, 'main')`,
      );
      if (rows.length === 0) return undefined;
      return rows.map((row) => ({
        name: String(row.name),
        type: String(row.type).toLowerCase(),
        required: row.required === 1,
      }));
    },
    async tablesNamed(names) {
      const { rows } = await connection.select(
        `SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name IN (${names.map(dialect.quoteText)})`,
      );
      return rows.map(({ name }) => tableRef(dialect, 'main', String(name)));
    },
    async tablesWithColumn(column) {
      // A virtual table whose module is not loaded would fail the pragma. Only such a table has no root page.
      const { rows } = await connection.select(
        `SELECT t.name AS name FROM main.sqlite_schema t WHERE CASE WHEN t.type = 'table' AND t.rootpage > 0 THEN
           EXISTS (SELECT 1 FROM pragma_table_info(t.name, 'main') c WHERE c.name = ${dialect.quoteText(column)}) END`,
      );
      return rows.map(({ name }) => tableRef(dialect, 'main', String(name)));
    },
    async identity() {
      // A replica takes over at the same path. A move, a link or a mount in a container keeps the inode.
      const { database } = connection.address;
      return { names: [`path ${realpathSync(database)}`, `inode ${statSync(database, { bigint: true }).ino}`] };
    },
    checkedColumn: (column, checkName, condition) => [`${column} CONSTRAINT ${checkName} CHECK (${condition})`],
    epochOf: (column) =>
      `CASE WHEN typeof(${column}) = 'text' THEN round(unixepoch(${column}, 'subsec') * 1000) ELSE ${column} END`,
    prerequisites: async () => [],
    timeStyle: (type) => (type === 'text' ? 'instant' : 'unix'),
    timeAsText: (column) => `CAST(${column} AS TEXT)`,
    utcSuffix: 'Z',
  };
}
