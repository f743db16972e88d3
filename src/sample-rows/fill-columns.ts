// Gives sample values to columns that were added after their table had got its rows.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { type Literals, NULL, type RowAccess } from '../engines/schema/row-access.js';
import { parentValues } from './foreign-key-cycles.js';
import { fallbacksFor, isAllowed, plansFor, preferredValuesFor, repeatsUnique } from './row-plans.js';
import type { RowWriter } from './row-writer.js';
import { type Snapshot, type TableRows, takeSnapshot } from './snapshot.js';
import type { Field, TableShape } from './table-shape.js';

/** One column, or the columns of a foreign key, with the values to try in each row. */
interface Target {
  columns: string[];
  optionsFor(row: number): Literals[];
}

const MOST_TRIES = 20;
const MOST_ROWS = 200;

function columnTarget(shape: TableShape, field: Field, access: RowAccess): Target {
  const fallbacks = (index: number): string[] => fallbacksFor(field, { kind: 'plain', nth: 0, index }, access);
  const [first = NULL] = fallbacks(0);
  const planned = plansFor(shape)
    .toSorted((a, b) => Number(b.kind === 'listed') - Number(a.kind === 'listed'))
    .map((plan) => preferredValuesFor(shape, field, plan, first, access))
    .filter(([value]) => value !== undefined && value !== NULL && value !== first);
  // The second row repeats the first, where the column allows that.
  const wishes = [[first], [first], ...new Map(planned.map((values) => [values[0], values])).values()];
  return {
    columns: [field.name],
    optionsFor: (row) => [...new Set([...(wishes[row] ?? []), ...fallbacks(row)])].map((value) => [value]),
  };
}

/** Returns a condition for each sample row. Rows of a table without a primary key may share one. */
function conditionsFor(found: TableRows, seeded: TableRows | undefined, name: (name: string) => string): string[] {
  const { primaryKey, columns } = found.table;
  const key =
    primaryKey?.columns ??
    columns.filter(({ normalType }) => /^(integer|text|uuid|date|enum)$/.test(normalType)).map((each) => each.name);
  const of = ({ table, rows }: TableRows): string[] =>
    rows.map((row) => {
      const tests = key.map((column) => {
        const value = row[table.columns.findIndex((each) => each.name === column)] ?? NULL;
        return `${name(column)} ${value === NULL ? 'IS' : '='} ${value}`;
      });
      return tests.join(' AND ') || '1 = 1';
    });
  const stored = new Set(seeded && of(seeded));
  return [...new Set(of(found))].filter((each) => !stored.has(each)).sort();
}

/**
 * Updates the sample rows of a table, of which one keeps its NULLs if the columns allow that. A row also keeps NULL
 * where the engine refuses every value. The rows in `present`, which migrations have stored, are left alone.
 */
export async function fillColumnsOf(
  connection: Connection,
  writer: RowWriter,
  { model, present }: { model: SchemaModel; present: Snapshot },
  shape: TableShape,
  names: readonly string[],
): Promise<void> {
  const { rows: access, clauses } = await catalogueFor(model.engine);
  const { table } = shape;
  const fields = shape.fields.filter(({ name }) => names.includes(name));
  const targets: Target[] = [];
  const isOpen = (name: string): boolean =>
    fields.some((field) => field.name === name) && !targets.some(({ columns }) => columns.includes(name));
  for (const key of shape.foreignKeys) {
    const columns = key.columns.filter(isOpen);
    if (columns.length === 0) continue;
    const parents = (await parentValues(connection, model, key.references, present))
      .filter((tuple) => isAllowed(shape, key.columns, tuple))
      .map((tuple) => tuple.filter((_, i) => columns.includes(key.columns[i] ?? '')));
    // The first two rows get the same parent, where the column allows that.
    const startOf = (row: number): number => Math.max(0, row - 1) % parents.length;
    targets.push({ columns, optionsFor: (row) => [...parents.slice(startOf(row)), ...parents.slice(0, startOf(row))] });
  }
  for (const field of fields) if (isOpen(field.name)) targets.push(columnTarget(shape, field, access));
  const found = (await takeSnapshot(connection, [table])).get(labelOf(table)) as TableRows;
  const conditions = conditionsFor(found, present.get(labelOf(table)), (name) => clauses.name(name));
  const written: Map<string, string>[] = [];
  const update = async (pairs: readonly [string, string][], condition: string): Promise<boolean> => {
    const values = new Map(pairs);
    if (repeatsUnique(shape, values, written)) return false;
    const assignments = pairs.map(([name, value]) => `${clauses.name(name)} = ${value}`).join(', ');
    if (await writer.attempt(`UPDATE ${clauses.qualified(table)} SET ${assignments} WHERE ${condition}`)) return false;
    written.push(values);
    return true;
  };
  const mustHaveValue = ({ columns }: Target): boolean =>
    fields.some(({ name, nullable }) => columns.includes(name) && !nullable);
  for (const [row, condition] of conditions.slice(0, MOST_ROWS).entries()) {
    const keepsNulls = row > 0 && row === conditions.length - 1;
    const choices = (keepsNulls ? targets.filter(mustHaveValue) : targets).map(({ columns, optionsFor }) =>
      optionsFor(row)
        .slice(0, MOST_TRIES)
        .map((option) => columns.map((name, i): [string, string] => [name, option[i] ?? NULL])),
    );
    const together = choices.flatMap(([first = []]) => first);
    if (choices.length > 1 && together.length > 0 && (await update(together, condition))) continue;
    for (const options of choices) for (const pairs of options) if (await update(pairs, condition)) break;
  }
}
