import { codeOf } from '../../errors.js';
import { type Connection, type Storage, tableRef } from '../connection.js';

export function storage(connection: Connection, database: string): Storage {
  return {
    types: {
      key: 'int NOT NULL AUTO_INCREMENT PRIMARY KEY',
      fileName: 'varchar(255)',
      text: 'text CHARACTER SET utf8mb4',
      longText: 'longtext CHARACTER SET utf8mb4',
      integer: 'int',
      time: 'datetime(3)',
    },
    tableOptions: ' ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin ROW_FORMAT=DYNAMIC',
    clock: "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)",
    locate: async ({ name, schema = database }) => tableRef(connection.dialect, schema, name),
    async columns(table) {
      try {
        // information_schema would show a table that this user may not read as absent.
        const { rows } = await connection.select(`SHOW COLUMNS FROM ${table.sql}`);
        return rows.map((row) => ({
          name: String(row.Field),
          type: String(row.Type).toLowerCase(),
          required: row.Null === 'NO' && row.Default === null && row.Extra === '',
        }));
      } catch (error) {
        if (codeOf(error) === 'ER_NO_SUCH_TABLE') return undefined;
        throw error;
      }
    },
    async tablesNamed(names) {
      const { dialect } = connection;
      const { rows } = await connection.select(
        `SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME IN (${names.map(dialect.quoteText)})`,
      );
      return rows.map(({ name }) => tableRef(dialect, database, String(name)));
    },
    async tablesWithColumn(column) {
      const { dialect } = connection;
      const { rows } = await connection.select(
        `SELECT TABLE_NAME AS name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND COLUMN_NAME = ${dialect.quoteText(column)}`,
      );
      return rows.map(({ name }) => tableRef(dialect, database, String(name)));
    },
    // A replica has an id of its own, just as a server has on which a dump was restored.
    identity: async () => ({ names: [`name ${database.toLowerCase()}`] }),
    // MySQL 8 lets a column's own check read only that column, and wants a check's name to be unique in the database.
    checkedColumn: (column, checkName, condition) => [
      column,
      `${connection.product === 'MariaDB' ? `CONSTRAINT ${checkName} ` : ''}CHECK (${condition})`,
    ],
    epochOf: (column) => `UNIX_TIMESTAMP(${column}) * 1000`,
    prerequisites: async () => [],
    // Our column holds UTC. Migratte's, which has no fraction of a second, holds the application's own time.
    timeStyle: (type) => (type === 'datetime(3)' ? 'instant' : 'wall'),
    timeAsText: (column) => `CAST(${column} AS CHAR)`,
    utcSuffix: '',
    leaseFence: (lease, owner) => [
      // It takes a write, and not only a lock, to conflict with a takeover on another node of a Galera cluster.
      `UPDATE ${lease.sql} SET writes = writes + 1 WHERE owner = ${owner}`,
      // Outside a routine, an overflow is the one error that an expression can raise in every mode.
      'SET @milepost_fence = ~0 + (ROW_COUNT() <> 1)',
    ],
  };
}
