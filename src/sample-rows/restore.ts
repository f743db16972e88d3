import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { insertsOf } from '../engines/schema/row-access.js';
import { changesBetween } from './row-changes.js';
import { RowWriter } from './row-writer.js';
import { isRefusal, type Snapshot, takeSnapshot } from './snapshot.js';
import { parentsFirst } from './table-order.js';

const PASSES = 3;

/**
 * Replaces the rows of a database with the `wanted` ones, and returns whether that succeeded. It takes several passes,
 * because inserting into one table can fire a trigger that writes to another.
 */
export async function restoreRows(connection: Connection, model: SchemaModel, wanted: Snapshot): Promise<boolean> {
  const { rows: access } = await catalogueFor(model.engine);
  const { tables, circular } = parentsFirst(model);
  const isSeeded = (table: Table): boolean => Boolean(wanted.get(labelOf(table))?.rows.length);
  let wrong = tables.filter((table) => access.holdsRows(table) && !wanted.get(labelOf(table))?.unreadable);
  for (let pass = 0; pass < PASSES && wrong.length > 0; pass++) {
    const inserts = wrong.flatMap((table) => insertsOf(access, table, wanted.get(labelOf(table))?.rows ?? []));
    const ways = access.emptying(wrong.toReversed());
    const statements = [...(ways[pass] ?? ways.at(-1) ?? []), ...inserts];
    const relaxed = circular.filter(([table]) => isSeeded(table));
    const isWritten = await RowWriter.during(connection, relaxed, (writer) => writer.write(statements)).then(
      () => true,
      (error) => (isRefusal(error) ? false : Promise.reject(error)),
    );
    if (!isWritten) continue;
    if (model.triggers.length + model.rules.length === 0) return true;
    const changed = changesBetween(wanted, await takeSnapshot(connection, tables)).map(({ table }) => table);
    wrong = tables.filter((table) => access.holdsRows(table) && changed.includes(labelOf(table)));
  }
  return wrong.length === 0;
}
