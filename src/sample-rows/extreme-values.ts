// Values that an application can store but seldom does. They are in no ordinary sample row, so that a failure which
// only they cause can be told from other failures.
import type { Column, Table } from '../engines/schema/model.js';
import { mentionsName } from '../sql/tokens.js';
import { seededRandom } from './seeded-random.js';
import { sizesOf, type ValueSpec } from './value-spec.js';

export const EXTREMES = ['nul-character', 'over-long'] as const;
export type Extreme = (typeof EXTREMES)[number];

/** An entry of a B-tree index on PostgreSQL has at most 2,704 bytes after compression. */
const OVER_LONG = 3000;

export function isExtreme(kind: string): kind is Extreme {
  return EXTREMES.some((each) => each === kind);
}

function isIndexed({ primaryKey, indexes }: Table, column: string): boolean {
  const keys = [primaryKey?.keys ?? '', ...indexes.filter(({ method }) => !method).map((index) => index.keys)];
  return keys.some((sql) => mentionsName(sql, column));
}

function takesOverLong(
  table: Table,
  { name, type, normalType }: Pick<Column, 'name' | 'type' | 'normalType'>,
): boolean {
  const [length = type.startsWith('tiny') ? 0 : OVER_LONG] = sizesOf(type);
  return normalType === 'text' && length >= OVER_LONG && !isIndexed(table, name);
}

/** Returns the text of an extreme value for a column, if it can hold one of that kind. */
export function extremeText(kind: Extreme, table: Table, spec: ValueSpec): string | undefined {
  const { format, normalType, type } = spec;
  if (kind === 'nul-character') {
    if (type === 'jsonb' || !(normalType === 'json' || format?.kind.startsWith('json'))) return undefined;
    return format?.kind === 'json-array' ? '["a\\u0000b"]' : '{"n": "a\\u0000b"}';
  }
  if (format || !takesOverLong(table, spec)) return undefined;
  // Random letters cannot be compressed.
  const random = seededRandom();
  return Array.from({ length: OVER_LONG }, () => random(36).toString(36)).join('');
}

/** Returns the extreme values that a migration with this text could fail on. `later` is the table after its up. */
export function extremesFor(table: Table, later: Table | undefined, text: string): Extreme[] {
  const mayBeJson = ({ type, normalType, default: value }: Column): boolean =>
    normalType === 'json' ? type !== 'jsonb' : normalType === 'text' && /[{[]|json/i.test(value ?? '');
  const isTouched = ({ name, type }: Column): boolean =>
    (mentionsName(text, table.name) && mentionsName(text, name)) ||
    Boolean(later?.columns.some((column) => column.name === name && column.type !== type));
  const isWorthTrying: Record<Extreme, (column: Column) => boolean> = {
    'nul-character': (column) => mayBeJson(column) && isTouched(column),
    'over-long': (column) => takesOverLong(table, column) && later !== undefined && isIndexed(later, column.name),
  };
  return EXTREMES.filter((kind) => table.columns.some(isWorthTrying[kind]));
}
