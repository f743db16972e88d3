// Keeps one row of each parent table without children, so that a migration which expects a child for every parent
// fails on sample rows.
import type { Literals } from '../engines/schema/row-access.js';
import { type TableRows, tuplesOf } from './snapshot.js';

/**
 * Returns the values in `columns` of the rows that children may refer to. The row that is left out is the last sample
 * row whose key has the most common length, since unusual keys should have children. That choice depends only on the
 * stored rows, so every foreign key and every later fill leaves out the same row. `seeded` has the rows that
 * migrations have stored, which are never left out.
 */
export function referableTuples(
  found: TableRows | undefined,
  seeded: TableRows | undefined,
  columns: readonly string[],
): Literals[] {
  if (!found) return [];
  const key = found.table.primaryKey?.columns ?? columns;
  const stored = new Set(tuplesOf(seeded, key).map(String));
  const samples = tuplesOf(found, key)
    .map(String)
    .filter((each) => !stored.has(each));
  if (samples.length < 2) return tuplesOf(found, columns);
  const counts = new Map<number, number>();
  for (const { length } of samples) counts.set(length, (counts.get(length) ?? 0) + 1);
  const most = Math.max(...counts.values());
  const childless = samples.findLast(({ length }) => counts.get(length) === most);
  const rows = found.rows.filter((row) => String(tuplesOf({ ...found, rows: [row] }, key)) !== childless);
  return tuplesOf({ ...found, rows }, columns);
}
