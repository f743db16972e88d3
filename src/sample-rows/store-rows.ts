// Stores sample rows again that a database has had before.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type ForeignKey, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { insertsOf, NULL } from '../engines/schema/row-access.js';
import { ownStatements } from '../sql/own-statements.js';
import { mentionsName } from '../sql/tokens.js';
import { keyIn, type Row, valuesIn } from './known-rows.js';
import { RowWriter } from './row-writer.js';
import type { Snapshot } from './snapshot.js';
import { parentsFirst, referencedTables, withPartitionParents } from './table-order.js';

/** Rolls back rows whose parents were refused. Foreign keys may be off or deferred, so the engine has accepted them. */
class OrphansStored extends Error {}

export function isValidated({ options }: { options?: string }): boolean {
  return !options?.includes('NOT VALID');
}

/**
 * Leaves out the rows whose parents are neither among them nor in `present`. A key that is part of a cycle is set to
 * NULL instead where it can be, or else one missing row would take the whole cycle with it.
 */
export function withoutOrphans(given: readonly Row[], model: SchemaModel, present: Snapshot): Row[] {
  const { circular } = parentsFirst(model);
  let rows = [...given];
  const check = (table: Table, key: ForeignKey): void => {
    const tables = referencedTables(key, model);
    const parents = new Set(
      [
        ...rows.filter((row) => tables.includes(row.table)).map(({ values }) => values),
        ...tables.flatMap((parent) => valuesIn(present.get(labelOf(parent)))),
      ].map((values) => keyIn(values, key.references.columns)),
    );
    const nullable = circular.some(([, other]) => other === key)
      ? table.columns.find(({ name, nullable }) => nullable && key.columns.includes(name))
      : undefined;
    rows = rows.flatMap((row) => {
      const { values } = row;
      if (row.table !== table || key.columns.some((name) => values.get(name) === NULL)) return row;
      if (parents.has(keyIn(values, key.columns))) return row;
      return nullable ? { ...row, values: new Map(values).set(nullable.name, NULL) } : [];
    });
  };
  for (let size = Infinity; rows.length < size; ) {
    size = rows.length;
    for (const table of new Set(rows.map((row) => row.table)))
      for (const key of withPartitionParents(table, model).flatMap(({ foreignKeys }) => foreignKeys))
        if (isValidated(key)) check(table, key);
  }
  return rows;
}

/** Runs `work` without the constraints that are NOT VALID, since old rows may break those. */
async function withoutUnvalidated<T>(connection: Connection, model: SchemaModel, work: () => Promise<T>): Promise<T> {
  if (model.tables.every(({ checks, foreignKeys }) => [...checks, ...foreignKeys].every(isValidated))) return work();
  const { alter } = await catalogueFor(model.engine);
  const tables = model.tables.map((table) => ({
    ...table,
    checks: table.checks.filter(isValidated),
    foreignKeys: table.foreignKeys.filter(isValidated),
  }));
  const change = (from: SchemaModel, to: SchemaModel): Promise<void> =>
    connection.execute(
      ownStatements(
        alter({ from, to, direction: 'up' }).map(({ sql }) => sql),
        connection.dialect,
      ),
    );
  await change(model, { ...model, tables });
  try {
    return await work();
  } finally {
    await change({ ...model, tables }, model);
  }
}

/** Returns the rows that were stored. One that the engine refuses, perhaps since a trigger has stored it, is left out. */
export async function storeRows(
  connection: Connection,
  model: SchemaModel,
  present: Snapshot,
  given: readonly Row[],
): Promise<Row[]> {
  const { rows: access } = await catalogueFor(model.engine);
  let rows = withoutOrphans(given, model, present);
  const { tables, circular } = parentsFirst(model);
  const code = [
    ...model.triggers.map(({ sql }) => sql.replace(/^.*?\sON\s+\S+/is, '')),
    ...model.routines.map(({ sql }) => sql),
  ];
  // A trigger's own rows must not meet the earlier ones, so the tables that it may write to come last.
  const comesLast = (table: Table): boolean =>
    code.some((sql) => mentionsName(sql, table.name)) &&
    !tables.some(({ foreignKeys }) => foreignKeys.some((key) => referencedTables(key, model).includes(table)));
  const store = async (writer: RowWriter, table: Table): Promise<Row[]> => {
    const own = rows.filter((row) => row.table === table);
    const tryAll = async (some: readonly Row[]): Promise<boolean> => {
      const literals = some.map(({ values }) => table.columns.map(({ name }) => values.get(name) ?? NULL));
      const [insert, ...more] = insertsOf(access, table, literals);
      return insert === undefined || (more.length === 0 && !(await writer.attempt(insert)));
    };
    if (await tryAll(own)) return own;
    const stored: Row[] = [];
    for (const row of own) if (await tryAll([row])) stored.push(row);
    return stored;
  };
  const relaxed = circular.filter(([, key]) => isValidated(key));
  const storeAll = async (writer: RowWriter): Promise<Row[]> => {
    const stored: Row[] = [];
    for (const table of tables.toSorted((a, b) => Number(comesLast(a)) - Number(comesLast(b))))
      stored.push(...(await store(writer, table)));
    if (stored.length === rows.length) return stored;
    rows = withoutOrphans(stored, model, present);
    if (rows.some((row, i) => row !== stored[i]) || rows.length < stored.length) throw new OrphansStored();
    return stored;
  };
  const storeUntilWhole = (): Promise<Row[]> =>
    RowWriter.during(connection, relaxed, storeAll).catch((error) =>
      error instanceof OrphansStored ? storeUntilWhole() : Promise.reject(error),
    );
  return withoutUnvalidated(connection, model, storeUntilWhole);
}
