// Applies the setting `samples` to a schema, and proposes entries for it.
import type { ColumnSamples, Samples } from '../config/samples.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { NULL } from '../engines/schema/row-access.js';
import { mentionsName } from '../sql/tokens.js';
import { didYouMean } from '../text/nearest.js';
import type { RowExample } from '../text/row-example.js';

/** `tables` is a table and the tables that it is a partition of. The nearest one with an entry counts. */
export function samplesOfColumn(samples: Samples, tables: readonly Table[], column: string): ColumnSamples {
  for (const table of tables) {
    const entry = samples[`${labelOf(table)}.${column}`];
    if (entry && !('rows' in entry)) return entry;
  }
  return {};
}

export function mostRowsOf(samples: Samples, table: Table): number | undefined {
  const entry = samples[labelOf(table)];
  return entry && 'rows' in entry ? entry.rows : undefined;
}

/** Returns a warning for each entry that names nothing in any of the schemas that a history goes through. */
export function unmatchedSamples(samples: Samples | undefined, models: readonly SchemaModel[]): string[] {
  if (!samples) return [];
  const all = models.flatMap(({ tables }) => tables);
  const names = {
    table: new Set(all.map((table) => labelOf(table))),
    column: new Set(all.flatMap((table) => table.columns.map(({ name }) => `${labelOf(table)}.${name}`))),
  };
  return Object.entries(samples).flatMap(([name, entry]) => {
    const kind = 'rows' in entry ? 'table' : 'column';
    if (names[kind].has(name)) return [];
    return `The entry "${name}" in samples matches no ${kind}. ${didYouMean(name, [...names[kind]]) ?? ''}`.trim();
  });
}

function lineOf(names: readonly string[], value: string): string {
  const keyOf = (name: string): string => (/^[a-z_]\w*$/i.test(name) ? name : `'${name.replace(/['\\]/g, '\\$&')}'`);
  return `samples: { ${names.map((name) => `${keyOf(name)}: ${value}`).join(', ')} }`;
}

/** Returns the columns of an example that a failure is about, or none if nothing shows which they are. */
function columnsAtFault({ row, columns }: RowExample, reason: string, table: Table | undefined): string[] {
  const message = reason.replace(/^Failing row.*/m, '');
  const others = columns.filter((name) => !table?.primaryKey?.columns.includes(name));
  const isQuoted = (name: string): boolean => {
    const value = row[name]?.replace(/^'(.*)'$/s, '$1');
    return message.includes(`'${value}'`) || message.includes(`"${value}"`);
  };
  const named = others.filter((name) => mentionsName(message, name) || isQuoted(name));
  if (named.length > 0) return named;
  // An example shows its row's first four columns when no column is known to matter.
  const leading = Object.keys(row).slice(0, 4);
  return leading.every((name) => columns.includes(name)) ? [] : others;
}

/**
 * Returns the line for `samples` that would keep out the row on which a migration failed, if there is such a line.
 * `reason` is the engine's message, and `table` is the example's table.
 */
export function samplesLineFor(example: RowExample, reason: string, table?: Table): string | undefined {
  const columns = columnsAtFault(example, reason, table);
  const qualified = (some: readonly string[]): string[] => some.map((name) => `${example.table}.${name}`);
  if (/\b(unique|duplicated?)\b/i.test(reason))
    return columns.length > 0 ? lineOf(qualified(columns), '{ unique: true }') : lineOf([example.table], '{ rows: 1 }');
  const empty = columns.filter((name) => example.row[name] === NULL);
  if (empty.length > 0) return lineOf(qualified(empty), '{ nullable: false }');
  // A list of values cannot mend a missing parent row, or a NULL that the migration itself has produced.
  if (columns.length === 0 || /foreign key|not.null|null values?\b|cannot be null/i.test(reason)) return undefined;
  return lineOf(qualified(columns.slice(-1)), "['<each value that it may hold>']");
}
