import type { Table } from './model.js';

const NAME = 'my_row_id';

/**
 * MySQL 8 can give a table that has no primary key an invisible one. Where the `other` form of the table has none, that
 * comes from a server's setting and is no difference, so this gives the table without it.
 */
export function withoutGeneratedKey(table: Table, other: Table | undefined): Table {
  const key = table.columns.find(({ name }) => name === NAME);
  const isGenerated = key?.autoIncrement && key.options === 'INVISIBLE' && String(table.primaryKey?.columns) === NAME;
  if (!isGenerated || !other || other.primaryKey || other.columns.some(({ name }) => name === NAME)) return table;
  return { ...table, primaryKey: null, columns: table.columns.filter((column) => column !== key) };
}
