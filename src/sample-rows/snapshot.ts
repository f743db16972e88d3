import type { Connection } from '../engines/connection.js';
import { DatabaseError } from '../engines/database-error.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type Table } from '../engines/schema/model.js';
import { type Literals, NULL } from '../engines/schema/row-access.js';

export interface TableRows {
  table: Table;
  rows: Literals[];
  /** Why the table could not be read. */
  unreadable?: string;
}

/** The rows of a database, keyed by each table's label. */
export type Snapshot = Map<string, TableRows>;

/** Whether the engine has refused a statement, as opposed to being busy or gone. */
export function isRefusal(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && error.kind === 'other';
}

export async function takeSnapshot(connection: Connection, tables: readonly Table[]): Promise<Snapshot> {
  const { rows: access } = await catalogueFor(connection.dialect.name);
  const read = (some: readonly Table[]): Promise<TableRows[]> =>
    access.read(connection, some).then(
      (found) => some.map((table, i) => ({ table, rows: found[i] ?? [] })),
      async (error) => {
        if (!isRefusal(error)) throw error;
        if (some.length === 1) return [{ table: some[0] as Table, rows: [], unreadable: error.message }];
        const half = some.length >> 1;
        return [...(await read(some.slice(0, half))), ...(await read(some.slice(half)))];
      },
    );
  return new Map((await read(tables)).map((found) => [labelOf(found.table), found]));
}

/**
 * Returns the values in some columns, skipping rows with a NULL there. They are sorted, so that every run sees the same
 * order.
 */
export function tuplesOf(found: TableRows | undefined, columns: readonly string[]): Literals[] {
  const places = columns.map((name) => found?.table.columns.findIndex((column) => column.name === name) ?? -1);
  return (found?.rows ?? [])
    .map((row) => places.map((place) => row[place] ?? NULL))
    .filter((tuple) => !tuple.includes(NULL))
    .sort((a, b) => String(a).length - String(b).length || (String(a) < String(b) ? -1 : 1));
}
