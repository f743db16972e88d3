// What the catalogue says about the tables that a change may block.
import { mysql } from '../../../sql/dialects/mysql.js';
import { TableTracker } from '../../../sql/statements/table-tracker.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import type { TableSize } from '../../schema/live-changes.js';
import { rowsOf } from '../schema/queries.js';

const { quoteText } = mysql;

/** Gives null for a table that cannot be read. */
function countUpTo(connection: Connection, table: string, limit: number): Promise<number | null> {
  const sql = `SELECT count(*) AS n FROM (SELECT 1 AS one FROM ${mysql.quoteName(table)} LIMIT ${limit}) counted`;
  return rowsOf(connection, sql).then(
    ([row]) => Number(row?.n),
    (error) => (error instanceof DatabaseError && error.kind !== 'connection-lost' ? null : Promise.reject(error)),
  );
}

export async function sizes(connection: Connection, large = 0): Promise<TableSize[]> {
  const rows = await rowsOf(
    connection,
    `SELECT TABLE_NAME AS name, TABLE_ROWS AS counted, DATA_LENGTH + INDEX_LENGTH AS bytes FROM information_schema.TABLES
    WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED')`,
  );
  const number = (value: unknown): number | null => (value === null ? null : Number(value));
  const found = rows.map(({ name, counted, bytes }) => ({
    table: { name: String(name) },
    rows: number(counted),
    bytes: number(bytes),
  }));
  for (const size of found)
    if (size.rows !== null && size.rows < large) size.rows = await countUpTo(connection, size.table.name, large);
  return found;
}

/** Gives a tracker that starts from these tables of the connection's database. */
export function trackerOf({ address }: Connection, names: ReadonlySet<string>): TableTracker {
  return new TableTracker({
    ownSchemas: [address.database],
    existed: ({ schema, name }) => schema === undefined && names.has(name),
  });
}

/** The columns of each unique key, by table. A table without such a key has an empty list. */
export async function uniqueKeys(connection: Connection): Promise<Map<string, string[][]>> {
  const keys = new Map((await sizes(connection)).map(({ table }) => [table.name, new Map<unknown, string[]>()]));
  const columns = await rowsOf(
    connection,
    'SELECT TABLE_NAME AS owner, INDEX_NAME AS name, COLUMN_NAME AS col FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() AND NON_UNIQUE = 0',
  );
  for (const { owner, name, col } of columns) {
    const own = keys.get(String(owner));
    own?.set(name, [...(own.get(name) ?? []), String(col)]);
  }
  return new Map([...keys].map(([table, own]) => [table, [...own.values()]]));
}

export async function partitionMethod(connection: Connection, table: string): Promise<string> {
  const [row] = await rowsOf(
    connection,
    `SELECT PARTITION_METHOD AS method FROM information_schema.PARTITIONS WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ${quoteText(table)} LIMIT 1`,
  );
  return String(row?.method);
}

/** Describes the running ALTER or CREATE. Only MariaDB gives a percentage without further set-up. */
export async function progress(connection: Connection): Promise<string | undefined> {
  const [row] = await rowsOf(
    connection,
    `SELECT STATE AS state, ${connection.product === 'MariaDB' ? 'PROGRESS' : '0'} AS share FROM information_schema.PROCESSLIST
    WHERE DB = DATABASE() AND INFO REGEXP '^(ALTER|CREATE)' ORDER BY TIME DESC LIMIT 1`,
  );
  return row && `${row.state}${Number(row.share) > 0 ? `, ${Math.floor(Number(row.share))}%` : ''}`;
}
