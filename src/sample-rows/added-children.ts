// Adds a child row for each parent that needs one, after the tables have got their planned rows.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type ForeignKey, labelOf, type SchemaModel } from '../engines/schema/model.js';
import type { Literals } from '../engines/schema/row-access.js';
import { findRows, type Parents, type SampleRow } from './find-rows.js';
import { parentValues } from './foreign-key-cycles.js';
import { valuesIn } from './known-rows.js';
import type { RowWriter } from './row-writer.js';
import { type Snapshot, takeSnapshot, tuplesOf } from './snapshot.js';
import type { TableShape } from './table-shape.js';

/** Inserts an ordinary row for each of the `wanted` values of `key` that no row has yet, and returns those rows. */
export async function addChildren(
  connection: Connection,
  writer: RowWriter,
  { model, present }: { model: SchemaModel; present: Snapshot },
  shape: TableShape,
  [key, wanted]: [ForeignKey, readonly Literals[]],
): Promise<SampleRow[]> {
  if (wanted.length === 0 || shape.room !== undefined) return [];
  const { rows: access } = await catalogueFor(model.engine);
  const found = (await takeSnapshot(connection, [shape.table])).get(labelOf(shape.table));
  const held = new Set(tuplesOf(found, key.columns).map(String));
  const missing = wanted.filter((tuple) => !held.has(String(tuple)));
  const parents: Parents = new Map([[key, []]]);
  for (const other of missing.length > 0 ? shape.foreignKeys : [])
    if (other !== key) parents.set(other, await parentValues(connection, model, other.references, present));
  const existing = valuesIn(found);
  // The rows that the table has took numbers below five times their count.
  const start = 5 * existing.length;
  const added: SampleRow[] = [];
  for (const [i, tuple] of missing.entries()) {
    const one = { ...shape, room: 1, firstIndex: start + i };
    parents.set(key, [tuple]);
    const search = { shape: one, parents, selfReferences: [], existing, access, isWanted: () => true };
    const [row] = (await findRows(search, writer)).rows;
    if (!row) break;
    added.push(row);
    existing.push(row.values);
  }
  return added;
}
