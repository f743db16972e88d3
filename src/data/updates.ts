import { compile, isSql, join, sql, toValue } from '../sql/tag.js';
import type { Query, Value } from '../sql/values.js';
import { chunksOf } from './chunks.js';
import { amongKeys } from './criteria.js';
import type { Field, Mapping } from './mapping.js';

const PLAIN_TYPES = ['integer', 'decimal', 'float', 'boolean', 'text', 'uuid'];

function isPlain(value: unknown): boolean {
  return typeof value === 'string' || value === null || Number.isFinite(value);
}

/** The statements that update the same fields of many rows. A row is its stored key, and then its new stored values. */
export function updatesOf(mapping: Mapping, fields: readonly Field[], rows: readonly unknown[][]): Query[] {
  const { dialect, key } = mapping;
  const namesOf = (some: readonly Field[]): string[] => some.map(({ column }) => dialect.quoteName(column.name));
  const target = {
    table: compile(mapping.id, undefined, dialect).parts.join(''),
    key: namesOf(key),
    columns: namesOf(fields),
    hasPlainTypes: [...key, ...fields].every(({ column }) => PLAIN_TYPES.includes(column.normalType)),
  };
  const alone = (row: unknown[]): Query => {
    const assignments = fields.map(({ id }, i) => sql`${id} = ${row[key.length + i]}`);
    const condition = amongKeys(key, [row.slice(0, key.length)]);
    return compile(sql`UPDATE ${mapping.id} SET ${join(assignments, ', ')} WHERE ${condition}`, undefined, dialect);
  };
  const arePlain = rows.every((row) => row.every(isPlain));
  if (
    rows.length === 1 ||
    fields.some((field) => key.includes(field)) ||
    (!arePlain && rows.some((row) => row.some(isSql)))
  )
    return rows.map(alone);
  // MySQL's statement repeats the key for each field, so a key counts that often unless it is a number.
  const weighed = (row: unknown[]): unknown[] =>
    key.length === 1 && typeof row[0] === 'number' ? row : row.concat(...fields.map(() => row.slice(0, key.length)));
  return chunksOf(rows, weighed).flatMap((chunk) =>
    dialect.updateRows({ ...target, rows: arePlain ? (chunk as Value[][]) : chunk.map((row) => row.map(toValue)) }),
  );
}
