import { areTypeOrmColumns, type HistoryNames, TOOL_TABLES } from '../config/history-columns.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { detailKey } from '../engines/schema/attributes.js';
import type { Extent } from '../engines/schema/catalogue.js';
import { fingerprintLabel } from '../engines/schema/fingerprint.js';
import { labelOf, membersOf, type Named, OBJECT_LISTS, type SchemaModel, type Table } from '../engines/schema/model.js';
import { type LibrarySetting, namedHistoryTable } from '../libraries/naming.js';
import { relativeTo } from './rights.js';

function hasColumns({ columns }: Table, names: readonly string[]): boolean {
  return names.every((name) => columns.some((column) => column.name === name));
}

/** Ours go by their columns, so that another project's history in the same database is left out too. */
function isHistory(table: Table, names: HistoryNames): boolean {
  const isLease = table.name.endsWith('_lock') && hasColumns(table, ['owner', 'holder', 'expires_at', 'writes']);
  const isOurs =
    hasColumns(table, ['file_hash', 'progress_state']) ||
    (table.name === names.name && hasColumns(table, [names.fileName, names.committedAt]));
  const isTypeOrms = table.name === 'migrations' && areTypeOrmColumns(table.columns.map(({ name }) => name));
  return isLease || isOurs || isTypeOrms || TOOL_TABLES.includes(table.name);
}

/** Whether it is the history that these settings name, or its lease. */
function isOwnHistory(table: Table, names: HistoryNames): boolean {
  return [names.name, `${names.name}_lock`].includes(table.name) && isHistory(table, names);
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
  for (const holder of [model, ...membersOf(model)]) sortBy(holder.details ?? [], detailKey);
  sortBy(model.fingerprints, fingerprintLabel);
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
    fingerprints: model.fingerprints.filter(inside),
    schemas: model.schemas.filter(({ name }) => schemas.includes(name)),
  };
}

interface Reading {
  extent?: Extent;
  /** Adds the owners and grants: all of them or else an error, or those that this user may read. */
  rights?: 'all' | 'readable';
  /** Keeps the tables that look like the history of another tool or project. */
  otherHistories?: 'kept';
  grantOrder?: 'as-stored';
  /** Its options may give its history a name of its own. */
  library?: LibrarySetting;
}

/** The schema in a stable order, without any migration tool's history. */
export async function readModel(
  connection: Connection,
  history: HistoryNames,
  { extent = 'all', rights, otherHistories, grantOrder, library }: Reading = {},
): Promise<SchemaModel> {
  const catalogue = await catalogueFor(connection.dialect.name);
  const model = await catalogue.read(connection, extent);
  const user = rights && (await catalogue.addRights?.(connection, model, rights, grantOrder));
  const named = library && namedHistoryTable(library);
  const theirs = named === undefined ? [] : [named, `${named}_lock`];
  const histories = model.tables.filter((table) =>
    otherHistories ? isOwnHistory(table, history) : isHistory(table, history) || theirs.includes(table.name),
  );
  model.tables = model.tables.filter((table) => !histories.includes(table));
  const inUse = new Set([model.tables, ...OBJECT_LISTS.map((list) => model[list])].flat().map(({ schema }) => schema));
  model.schemas = model.schemas.filter(
    ({ name }) => inUse.has(name) || !histories.some(({ schema }) => schema === name),
  );
  sortAll(model);
  // Whoever has made the history runs the migrations, even if another user is reading.
  return user ? relativeTo(histories.find(({ name }) => name === history.name)?.owner ?? user, model) : model;
}

/** The schema of the objects that the model gives without one. */
export async function defaultSchemaOf(connection: Connection): Promise<string> {
  return (await connection.storage.locate({ name: 'milepost_no_such_table' })).schema;
}
