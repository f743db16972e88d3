// When foreign keys form a cycle, one table has to be filled before the tables that it refers to. Its rows are updated
// afterwards, so that they refer to rows that exist.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type ForeignKey, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { type Literals, NULL } from '../engines/schema/row-access.js';
import { referableTuples } from './childless-row.js';
import type { RowWriter } from './row-writer.js';
import { type Snapshot, takeSnapshot, tuplesOf } from './snapshot.js';

/** Thrown when a table's rows cannot be made to satisfy a cycle of foreign keys. The table is then left empty. */
export class UnresolvedCycle extends Error {
  constructor(readonly table: Table) {
    super('its foreign keys form a circle that could not be closed');
  }
}

/** Reads the values in some columns of a table, skipping rows with a NULL there. `read` caches the tables' rows. */
async function keyValues(
  connection: Connection,
  model: SchemaModel,
  of: ForeignKey['references'],
  read: Snapshot = new Map(),
): Promise<Literals[]> {
  const label = labelOf(of);
  const table = model.tables.find((each) => labelOf(each) === label);
  if (!table) return [];
  if (!read.has(label)) for (const entry of await takeSnapshot(connection, [table])) read.set(...entry);
  return tuplesOf(read.get(label), of.columns);
}

/** Reads the values that a foreign key may refer to. `present` has the rows that migrations have stored. */
export async function parentValues(
  connection: Connection,
  model: SchemaModel,
  of: ForeignKey['references'],
  present: Snapshot,
  read: Snapshot = new Map(),
): Promise<Literals[]> {
  await keyValues(connection, model, of, read);
  return referableTuples(read.get(labelOf(of)), present.get(labelOf(of)), of.columns);
}

async function orphansOf(
  connection: Connection,
  model: SchemaModel,
  table: Table,
  key: ForeignKey,
): Promise<{ parents: Literals[]; orphans: Literals[] }> {
  const parents = await keyValues(connection, model, key.references);
  const held = await keyValues(connection, model, { schema: table.schema, name: table.name, columns: key.columns });
  const known = parents.map(String);
  const orphans = new Map(
    held.filter((tuple) => !known.includes(String(tuple))).map((tuple) => [String(tuple), tuple]),
  );
  return { parents, orphans: [...orphans.values()] };
}

/**
 * Throws if updating the columns of `key` has left rows that refer to their old values. Foreign key checks may be off
 * here, so the engine does not report that.
 */
async function assertChildrenHaveParents(
  connection: Connection,
  model: SchemaModel,
  table: Table,
  key: ForeignKey,
): Promise<void> {
  for (const child of model.tables)
    for (const other of child.foreignKeys) {
      const isAffected =
        labelOf(other.references) === labelOf(table) &&
        other.references.columns.some((name) => key.columns.includes(name));
      if (isAffected && (await orphansOf(connection, model, child, other)).orphans.length > 0)
        throw new UnresolvedCycle(child);
    }
}

export async function resolveCycles(
  connection: Connection,
  writer: RowWriter,
  model: SchemaModel,
  keys: readonly [Table, ForeignKey][],
  present: Snapshot,
): Promise<void> {
  const { clauses } = await catalogueFor(model.engine);
  for (const [table, key] of keys) {
    const { parents, orphans } = await orphansOf(connection, model, table, key);
    const referable = new Set((await parentValues(connection, model, key.references, present)).map(String));
    const shared = key.columns.map((name) =>
      table.foreignKeys.some((other) => other !== key && other.columns.includes(name)),
    );
    const pairs = (values: Literals, separator: string): string =>
      key.columns.map((name, i) => `${clauses.name(name)} = ${values[i]}`).join(separator);
    for (const [n, orphan] of orphans.entries()) {
      const fitting = parents.filter((parent) => parent.every((value, i) => !shared[i] || value === orphan[i]));
      // The row that should stay without children is the last resort.
      const rotated = fitting
        .map((_, i) => fitting[(n + i) % fitting.length] as Literals)
        .sort((a, b) => Number(referable.has(String(b))) - Number(referable.has(String(a))));
      let isUpdated = false;
      for (const option of [
        ...rotated,
        ...(shared.includes(false) ? [orphan.map((value, i) => (shared[i] ? value : NULL))] : []),
      ])
        isUpdated ||= !(await writer.attempt(
          `UPDATE ${clauses.qualified(table)} SET ${pairs(option, ', ')} WHERE ${pairs(orphan, ' AND ')}`,
        ));
      if (!isUpdated) throw new UnresolvedCycle(table);
    }
    if (orphans.length > 0) await assertChildrenHaveParents(connection, model, table, key);
  }
}
