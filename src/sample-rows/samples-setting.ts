// Applies the setting `samples` to a schema, and proposes entries for it.
import type { ColumnSamples, Samples } from '../config/samples.js';
import { type ForeignKey, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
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
    const target = 'rows' in entry ? undefined : entry.references;
    if (target !== undefined && !names.column.has(target))
      return `The entry "${name}" in samples refers to "${target}", which is no column.`;
    if (names[kind].has(name)) return [];
    return `The entry "${name}" in samples matches no ${kind}. ${didYouMean(name, [...names[kind]]) ?? ''}`.trim();
  });
}

/** Writes proposed entries as a line of the config file. */
export function samplesLineFor(samples: Samples): string | undefined {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const entries = Object.entries(samples).map(([name, entry]) => {
    const [[key, value] = []] = Object.entries(entry);
    const written = typeof value === 'string' ? quoted(value) : value;
    const holds = key === 'values' ? "['<each value that it may hold>']" : `{ ${key}: ${written} }`;
    return `${/^[a-z_]\w*$/i.test(name) ? name : quoted(name)}: ${holds}`;
  });
  return entries.length > 0 ? `samples: { ${entries.join(', ')} }` : undefined;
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

function againstDuplicates(example: RowExample, columns: string[], reason: string, table?: Table): Samples {
  if (columns.length === 0) return table?.foreignKeys.length ? {} : { [example.table]: { rows: 1 } };
  const isUnique = (name: string): boolean =>
    Boolean(table?.indexes.some(({ unique, columns: own }) => unique && String(own) === name));
  // One unique column is enough to keep a key of several columns unique.
  const isInKey = (name: string): boolean =>
    mentionsName(reason, name) || reason.includes(example.row[name]?.replace(/^'(.*)'$/s, '$1') ?? name);
  const chosen = columns.every(isInKey) ? columns.slice(-1) : columns;
  return Object.fromEntries(
    chosen.filter((name) => !isUnique(name)).map((name) => [`${example.table}.${name}`, { unique: true }]),
  );
}

/**
 * Returns the entries for `samples` that would keep out the row on which a migration failed, if there are any. `reason`
 * is the engine's message. `table` is the example's table, and `later` is that table after the up.
 */
export function samplesFor(example: RowExample, reason: string, table?: Table, later?: Table): Samples {
  const columns = columnsAtFault(example, reason, table);
  const entries = (some: readonly string[], entry: ColumnSamples): Samples =>
    Object.fromEntries(some.map((name) => [`${example.table}.${name}`, entry]));
  if (/\b(unique|duplicated?)\b/i.test(reason)) return againstDuplicates(example, columns, reason, table);
  const empty = columns.filter((name) => example.row[name] === NULL);
  if (empty.length > 0) return entries(empty, { nullable: false });
  if (/foreign key/i.test(reason)) {
    const isNew = (name: string): boolean => !table?.foreignKeys.some((key) => key.columns.includes(name));
    const key = later?.foreignKeys.find(
      ({ columns: own }) => example.columns.includes(String(own)) && isNew(String(own)),
    );
    return key ? entries(key.columns, { references: `${labelOf(key.references)}.${key.references.columns}` }) : {};
  }
  // A list of values cannot mend a NULL that the migration itself has produced.
  return /not.null|null values?\b|cannot be null/i.test(reason) ? {} : entries(columns.slice(-1), { values: [] });
}

/** The foreign key that `references` declares for a column, if the table that it names is in the model. */
export function declaredKeyOf(samples: Samples, model: SchemaModel, table: Table, column: string): ForeignKey[] {
  const { references } = samplesOfColumn(samples, [table], column);
  if (references === undefined) return [];
  return model.tables.flatMap((parent) =>
    parent.columns
      .filter(({ name }) => `${labelOf(parent)}.${name}` === references)
      .map(({ name }) => ({
        columns: [column],
        references: { schema: parent.schema, name: parent.name, columns: [name] },
        onDelete: 'NO ACTION',
        onUpdate: 'NO ACTION',
      })),
  );
}
