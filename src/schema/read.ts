import { type HistoryNames, TOOL_TABLES } from '../config/history-columns.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Extent } from '../engines/schema/catalogue.js';
import { labelOf, type Named, OBJECT_LISTS, type SchemaModel, type Table } from '../engines/schema/model.js';

function hasColumns({ columns }: Table, names: readonly string[]): boolean {
  return names.every((name) => columns.some((column) => column.name === name));
}

/** Ours go by their columns, so that another project's history in the same database is left out too. */
function isHistory(table: Table, names: HistoryNames): boolean {
  const isLease = table.name.endsWith('_lock') && hasColumns(table, ['owner', 'holder', 'expires_at', 'writes']);
  const isOurs =
    hasColumns(table, ['file_hash', 'progress_state']) ||
    (table.name === names.name && hasColumns(table, [names.fileName, names.committedAt]));
  return isLease || isOurs || TOOL_TABLES.includes(table.name);
}

function sortBy<T>(items: T[], key: (item: T) => string): void {
  const keys = new Map(items.map((item) => [item, key(item)]));
  items.sort(
    (a, b) => Number(String(keys.get(a)) > String(keys.get(b))) - Number(String(keys.get(a)) < String(keys.get(b))),
  );
}

function sortAll(model: SchemaModel): void {
  const objects = OBJECT_LISTS.flatMap((list) => model[list]);
  for (const list of [model.tables, ...OBJECT_LISTS.map((name) => model[name])]) sortBy<Named>(list, labelOf);
  for (const { dependsOn, indexes = [] } of [...model.tables, ...objects]) {
    dependsOn.sort();
    sortBy(indexes, ({ name, keys }) => name ?? keys);
  }
  for (const { foreignKeys, checks } of model.tables) {
    sortBy(foreignKeys, ({ name, columns }) => name ?? String(columns));
    sortBy(checks, ({ name, expression }) => name ?? expression);
  }
  model.notCovered.sort();
}

/** Keeps the connection's own schema and the named ones. Extensions belong to the whole database, so they stay. */
export function withinSchemas(model: SchemaModel, schemas: readonly string[]): SchemaModel {
  const inside = ({ schema }: Named): boolean => schema === undefined || schemas.includes(schema);
  const lists = Object.fromEntries(OBJECT_LISTS.map((list) => [list, model[list].filter(inside)]));
  return {
    ...model,
    ...lists,
    tables: model.tables.filter(inside),
    schemas: model.schemas.filter(({ name }) => schemas.includes(name)),
  };
}

/** The schema in a stable order, without any migration tool's history. */
export async function readModel(
  connection: Connection,
  history: HistoryNames,
  extent: Extent = 'all',
): Promise<SchemaModel> {
  const model = await (await catalogueFor(connection.dialect.name)).read(connection, extent);
  const histories = model.tables.filter((table) => isHistory(table, history));
  model.tables = model.tables.filter((table) => !histories.includes(table));
  const inUse = new Set([model.tables, ...OBJECT_LISTS.map((list) => model[list])].flat().map(({ schema }) => schema));
  model.schemas = model.schemas.filter(
    ({ name }) => inUse.has(name) || !histories.some(({ schema }) => schema === name),
  );
  sortAll(model);
  return model;
}
