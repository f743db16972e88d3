// Each engine's fastest way to give many rows values of their own.
import type { Query, Value } from './values.js';

/** All names are quoted. */
export interface RowsUpdate {
  table: string;
  key: readonly string[];
  columns: readonly string[];
  /** Each row's key, and then its new values. */
  rows: readonly (readonly Value[])[];
  /** Every column is of a built-in type of text or numbers. */
  hasPlainTypes: boolean;
}

/** Every row of a statement goes through its CASE, so such statements stay short. */
const MOST_BRANCHES = 100;

class QueryBuilder implements Query {
  readonly parts = [''];
  readonly values: Value[] = [];

  text(text: string): this {
    this.parts[this.values.length] += text;
    return this;
  }

  /** One of the values after each lead. */
  bind(leads: readonly string[], values: readonly Value[], from = 0): this {
    for (let i = 0; i < leads.length; i++) {
      this.text(leads[i] as string).values.push(values[from + i] as Value);
      this.parts.push('');
    }
    return this;
  }
}

/** `source` adds a list of rows named `v`, whose columns are `column1`, `column2` and so on. */
function updateFrom({ table, key, columns }: RowsUpdate, source: (query: QueryBuilder) => void): Query[] {
  const assignments = columns.map((name, i) => `${name} = v.column${key.length + i + 1}`);
  const query = new QueryBuilder().text(`UPDATE ${table} AS t SET ${assignments.join(', ')} FROM `);
  source(query);
  return [query.text(` WHERE ${key.map((name, i) => `t.${name} = v.column${i + 1}`).join(' AND ')}`)];
}

/** `firstRow` stands before the others, with its comma. */
export function updateFromRows(update: RowsUpdate, firstRow = ''): Query[] {
  const { key, columns, rows } = update;
  const leads = (opening: string): string[] => [...key, ...columns].map((_, i) => (i === 0 ? opening : ', '));
  const [first, later] = [leads(`(VALUES ${firstRow}(`), leads('), (')];
  return updateFrom(update, (query) => {
    for (const row of rows) query.bind(row === rows[0] ? first : later, row);
    query.text(')) AS v');
  });
}

function arrayElement(value: Value | undefined): string {
  if (typeof value !== 'string') return value === null ? 'NULL' : Object.is(value, -0) ? '-0' : String(value);
  return `"${/["\\]/.test(value) ? value.replace(/["\\]/g, '\\$&') : value}"`;
}

/** PostgreSQL takes the type of each value from an empty query of its column. A cast would cut long text in silence. */
export function updateFromTypedRows(update: RowsUpdate): Query[] {
  const { table, key, columns, rows, hasPlainTypes } = update;
  const types = [...key, ...columns].map((name) => `(SELECT ${name} FROM ${table} LIMIT 0)`);
  if (!hasPlainTypes || rows.some((row) => row.some((value) => typeof value === 'object' && value !== null)))
    return updateFromRows(update, `(${types.join(', ')}), `);
  // An array a column is much less for the server to plan.
  return updateFrom(update, (query) => {
    for (const [i, type] of types.entries()) {
      const array = `{${rows.map((row) => arrayElement(row[i])).join()}}`;
      query.bind([`${i === 0 ? 'unnest(' : ', '}coalesce(`], [array]).text(`, ARRAY${type})`);
    }
    query.text(`) AS v (${types.map((_, i) => `column${i + 1}`).join(', ')})`);
  });
}

/** A join with a list of rows would compare and convert MySQL's text in another collation than the column's. */
export function updateByCase({ table, key, columns, rows: all }: RowsUpdate): Query[] {
  const equal = (lead: string): string[] => key.map((name, i) => `${i === 0 ? lead : ' AND '}${name} = `);
  const [subject, when, first, later] =
    key.length === 1
      ? [key[0], [' WHEN '], [` WHERE ${key[0]} IN (`], [', ']]
      : ['', equal(' WHEN '), equal(' WHERE ('), equal(' OR ')];
  return Array.from({ length: Math.ceil(all.length / MOST_BRANCHES) }, (_, n) => {
    const rows = all.slice(n * MOST_BRANCHES, (n + 1) * MOST_BRANCHES);
    const query = new QueryBuilder().text(`UPDATE ${table} SET `);
    for (const [i, column] of columns.entries()) {
      query.text(`${i > 0 ? ', ' : ''}${column} = CASE ${subject}`);
      for (const row of rows) query.bind(when, row).bind([' THEN '], row, key.length + i);
      query.text(' END');
    }
    for (const row of rows) query.bind(row === rows[0] ? first : later, row);
    return query.text(')');
  });
}
