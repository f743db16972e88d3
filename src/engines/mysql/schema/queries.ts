import type { Connection, Row } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import type { MysqlConnection } from '../connection.js';

// Every column of a query needs an alias, since MySQL 8 answers in upper case. No query joins two views of
// information_schema, since MariaDB would fill the second for every database.

const MOST_IN_ONE_PACKET = 500;

/** Runs a query of ours. MySQL 8 sends some of the catalogue's texts as bytes, which are decoded here. */
export async function rowsOf(connection: Connection, query: string): Promise<Row[]> {
  const { rows } = await connection.select(query);
  const decoded = (value: unknown): unknown => (Buffer.isBuffer(value) ? value.toString() : value);
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(([key, value]) => [key, decoded(value)])));
}

/**
 * Gives the row of SHOW CREATE for each object, such as "TABLE `users`", in few round trips. An object that the server
 * refuses to show gives its error instead.
 */
export async function showCreate(
  connection: Connection,
  objects: readonly string[],
  text: 'as-stored' | 'as-utf8',
): Promise<((Buffer | null)[] | DatabaseError)[]> {
  if (objects.length === 0) return [];
  if (objects.length <= MOST_IN_ONE_PACKET) {
    try {
      return await (connection as MysqlConnection).showEach(
        objects.map((object) => `SHOW CREATE ${object}`),
        text,
      );
    } catch (error) {
      if (!(error instanceof DatabaseError) || error.kind !== 'other' || error.code === 'ER_QUERY_INTERRUPTED')
        throw error;
      if (objects.length === 1) return [error];
    }
  }
  const half = Math.ceil(objects.length / 2);
  return [
    ...(await showCreate(connection, objects.slice(0, half), text)),
    ...(await showCreate(connection, objects.slice(half), text)),
  ];
}
