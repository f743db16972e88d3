// Counts the rows and values that downs would drop, so that a person can be shown them first.
import { type TableRef, tableRef } from '../../engines/connection.js';
import { catalogueFor } from '../../engines/engines.js';
import type { Operation } from '../../sql/statements/operations.js';
import type { QualifiedName } from '../../sql/tokens.js';
import type { Database } from '../history/database.js';
import { operationsOf, type Target, TargetFinder } from './loss-targets.js';
import type { Step } from './step.js';

/** What one down loses. Without a table, the down is code and it is not known. */
export interface Loss {
  file: string;
  table?: string;
  column?: string;
  /** This is undefined if they could not be counted. */
  rows?: number;
  /** Counting stopped there. */
  isAtLeast?: boolean;
}

/** A development database is asked about only for its large tables. */
type Extent = 'all' | 'large-tables';

/** Counts up to `limit`. It gives undefined where the user may not read the table. */
async function countRows(
  { connection }: Database,
  table: TableRef,
  limit: number,
  column?: string,
): Promise<number | undefined> {
  const where = column === undefined ? '' : ` WHERE ${connection.dialect.quoteName(column)} IS NOT NULL`;
  return connection
    .select(`SELECT count(*) AS n FROM (SELECT 1 AS one FROM ${table.sql}${where} LIMIT ${limit}) counted`)
    .then(
      ({ rows }) => Number(rows[0]?.n),
      () => undefined,
    );
}

async function countLosses(
  database: Database,
  target: Target,
  ownSchema: string,
  extent: Extent,
): Promise<Omit<Loss, 'file'>[]> {
  const { connection, config } = database;
  const { schema, name } = target.table;
  const table = await findTable(database, target.table, ownSchema);
  const present = ((table && (await connection.storage.columns(table))) ?? []).map((column) => column.name);
  if (!table || present.length === 0) return [];
  const limit = Math.max(config.largeTable, 1);
  if (extent === 'large-tables' && ((await countRows(database, table, limit)) ?? limit) < limit) return [];
  const { column, keptColumns } = target;
  const isLost = (each: string): boolean =>
    keptColumns ? !keptColumns.includes(each.toLowerCase()) : each.toLowerCase() === column?.toLowerCase();
  const losses: Omit<Loss, 'file'>[] = [];
  for (const lost of keptColumns || column !== undefined ? present.filter(isLost) : [undefined]) {
    const rows = await countRows(database, table, limit, lost);
    if (rows !== 0)
      losses.push({ table: schema ? `${schema}.${name}` : name, column: lost, rows, isAtLeast: rows === limit });
  }
  return losses;
}

/** A name without a schema may mean a table further along the search path. */
async function findTable(
  { connection }: Database,
  { schema, name }: QualifiedName,
  ownSchema: string,
): Promise<TableRef | undefined> {
  const exact = tableRef(connection.dialect, schema ?? ownSchema, name);
  if (schema !== undefined || (await connection.storage.columns(exact))) return exact;
  return (await connection.storage.tablesNamed([name]))[0];
}

/** The tables and columns with data that the downs among these steps drop or empty. */
export async function lossesOf(database: Database, steps: readonly Step[], extent: Extent): Promise<Loss[]> {
  const { dialect, storage } = database.connection;
  const { schema: ownSchema } = await storage.locate({ name: 'milepost_no_such_table' });
  const finder = new TargetFinder(dialect, ownSchema);
  const losses: Loss[] = [];
  for (const { direction, action, entry } of steps) {
    if (direction !== 'down' || !action) continue;
    const file = entry.name;
    const operations = operationsOf(action, dialect);
    const targets = [...finder.targetsOf(operations), ...(await inDroppedSchemas(database, operations))];
    if (action.kind === 'code' && targets.length === 0 && extent === 'all') losses.push({ file });
    for (const target of targets)
      for (const loss of await countLosses(database, target, ownSchema, extent)) losses.push({ file, ...loss });
  }
  return losses;
}

/** The tables that go with a schema. */
async function inDroppedSchemas({ connection }: Database, operations: readonly Operation[]): Promise<Target[]> {
  const schemas = operations.flatMap((operation) =>
    operation.kind === 'drop' && operation.object === 'schema' && operation.cascades
      ? operation.names.map(({ name }) => name)
      : [],
  );
  if (schemas.length === 0) return [];
  const { tables } = await (await catalogueFor(connection.dialect.name)).read(connection, 'tables');
  return tables.flatMap(({ schema, name }) => (schemas.includes(schema ?? '') ? { table: { schema, name } } : []));
}
