import { isDate, isPlainObject } from '../realms.js';
import { isSql, join, misuse, raw, type Sql, sql } from '../sql/tag.js';
import { writeJson } from '../sql/values.js';
import type { Field, Mapping } from './mapping.js';
import type { Criteria, FindOptions } from './types.js';

const NUMERAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const DAY_MS = 86_400_000;
const COMPARISONS: Record<string, string> = { eq: '=', ne: '<>', gt: '>', gte: '>=', lt: '<', lte: '<=' };

function combined(parts: readonly Sql[], word: 'AND' | 'OR'): Sql {
  return parts.length === 0 ? raw(word === 'AND' ? '1 = 1' : '1 = 0') : sql`(${join(parts, ` ${word} `)})`;
}

function isCriteriaObject(value: unknown): value is object {
  return !isSql(value) && isPlainObject(value);
}

/** A value to compare a column with. MySQL would take any text for a number, and so match unrelated rows. */
export function operand(mapping: Mapping, field: Field, given: unknown): unknown {
  const { normalType } = field.column;
  const value = mapping.encode(field, given);
  const isNumber = typeof value === 'number' || typeof value === 'bigint';
  if (isNumber && ['text', 'enum', 'uuid'].includes(normalType)) return String(value);
  const misfit =
    (typeof value === 'string' && ['integer', 'decimal', 'float'].includes(normalType) && !NUMERAL.test(value)) ||
    (typeof value === 'boolean' && normalType === 'text') ||
    (isDate(given) && normalType === 'date' && given.getTime() % DAY_MS !== 0);
  if (misfit)
    throw misuse(
      `"${field.path}" of "${mapping.name}" is ${field.column.type}, and cannot be compared with ${writeJson(given)}.`,
    );
  return typeof value === 'number' && mapping.isNarrowFloat(field) ? Math.fround(value) : value;
}

/**
 * A value that is no instant, such as a count of milliseconds, would match nothing, and so be passed over in silence.
 */
function storedInstant({ dialect, name }: Mapping, { id, path }: Field, call: Sql): Sql {
  const message = `"${path}" of "${name}" holds a value that cannot be compared with a Date. Give the column a converter. The value is `;
  const failure = sql`${raw(dialect.failFunction ?? '')}(${message} || quote(${id}))`;
  return sql`coalesce(${call}${id}), CASE WHEN ${id} IS NOT NULL THEN ${failure} END)`;
}

/** Builds IN or NOT IN for an array. `one-by-one` writes a separate comparison for each value, as cast JSON needs. */
function listComparison(
  id: Sql,
  operator: 'in' | 'notIn',
  given: readonly unknown[],
  value: (each: unknown) => unknown,
  form: 'list' | 'one-by-one',
): Sql {
  const not = raw(operator === 'notIn' ? 'NOT ' : '');
  // A NULL in the list would make NOT IN match nothing.
  const values = given.filter((each) => each !== null).map(value);
  const oneByOne =
    form === 'one-by-one' ? values.map((each) => sql`${id} ${raw(operator === 'in' ? '=' : '<>')} ${each}`) : undefined;
  const parts = [
    ...(oneByOne ?? (values.length > 0 ? [sql`${id} ${not}IN (${sql.list(values)})`] : [])),
    ...(given.includes(null) ? [sql`${id} IS ${not}NULL`] : []),
  ];
  return combined(parts, operator === 'in' ? 'OR' : 'AND');
}

function comparison(mapping: Mapping, field: Field, operator: string, given: unknown): Sql {
  const { instantCall, castsJsonToCompare } = mapping.dialect;
  const isInstant = (each: unknown): boolean => {
    const stored = isDate(each) && mapping.encode(field, each);
    return isDate(stored) || (isDate(each) && stored === each.toISOString());
  };
  const call = instantCall && [given].flat().some(isInstant) && raw(instantCall);
  const casts = castsJsonToCompare && field.column.normalType === 'json';
  const uniform = (each: unknown): unknown => (call ? sql`${call}${each})` : casts ? sql`CAST(${each} AS JSON)` : each);
  const id = call ? storedInstant(mapping, field, call) : field.id;
  const value = (each: unknown): unknown => uniform(operand(mapping, field, each));
  if (given === null && (operator === 'eq' || operator === 'ne'))
    return sql`${id} IS ${raw(operator === 'ne' ? 'NOT ' : '')}NULL`;
  if (given === null) throw misuse(`Nothing is ${operator} null.`);
  if (Object.hasOwn(COMPARISONS, operator))
    return sql`${id} ${raw(COMPARISONS[operator] as string)} ${isSql(given) ? sql`(${given})` : value(given)}`;
  // Only SQLite has no escape character by default.
  if (operator === 'like') return isSql(given) ? sql`${id} LIKE ${given}` : sql`${id} LIKE ${given} ESCAPE ${'\\'}`;
  if (operator === 'between' && Array.isArray(given) && given.length === 2)
    return sql`(${id} >= ${value(given[0])} AND ${id} <= ${value(given[1])})`;
  const not = raw(operator === 'notIn' ? 'NOT ' : '');
  if ((operator === 'in' || operator === 'notIn') && isSql(given)) return sql`${id} ${not}IN (${given})`;
  if ((operator !== 'in' && operator !== 'notIn') || !Array.isArray(given)) {
    throw misuse(
      `"${operator}" on "${field.path}" is not eq, ne, gt, gte, lt, lte or like with a value, nor in, notIn or between with an array.`,
    );
  }
  return listComparison(id, operator, given, value, casts ? 'one-by-one' : 'list');
}

export function conditionOf(mapping: Mapping, criteria: Criteria): Sql {
  if (isSql(criteria)) return sql`(${criteria})`;
  if (!isCriteriaObject(criteria)) throw misuse('Criteria are an object or a sql`…` fragment. For all rows, pass {}.');
  const parts = Object.entries(criteria).flatMap(([key, given]): Sql[] => {
    if (key === 'AND' || key === 'OR')
      return [
        combined(
          (given as Criteria[]).map((each) => conditionOf(mapping, each)),
          key,
        ),
      ];
    return mapping.entriesOf({ [key]: given }).flatMap(([field, test]) => {
      const operators = isCriteriaObject(test) ? Object.entries(test) : [['eq', test] as const];
      if (operators.length === 0) throw misuse(`The criteria for "${field.path}" are empty.`);
      return operators.map(([operator, operand]) => comparison(mapping, field, operator, operand));
    });
  });
  return combined(parts, 'AND');
}

/** The rows that have any of these stored values in the fields. */
export function amongKeys(fields: readonly Field[], keys: readonly (readonly unknown[])[]): Sql {
  const [only, other] = fields;
  if (only && !other) return sql`${only.id} IN (${sql.list(keys.map(([value]) => value))})`;
  return combined(
    keys.map((key) =>
      combined(
        fields.map(({ id }, i) => sql`${id} = ${key[i]}`),
        'AND',
      ),
    ),
    'OR',
  );
}

export function wholeNumber(value: unknown, what: string, least = 0): Sql {
  if (!Number.isSafeInteger(value) || Number(value) < least)
    throw misuse(`${what} must be a whole number, ${least} or more.`);
  return raw(String(value));
}

/** Engines differ in where NULL sorts, so that is spelled out. */
export function ordered({ id, column }: Field, direction: string = 'asc'): Sql {
  if (direction !== 'asc' && direction !== 'desc') throw misuse(`An order is 'asc' or 'desc', not "${direction}".`);
  return column.nullable ? sql`${id} IS NULL ${raw(direction)}, ${id} ${raw(direction)}` : sql`${id} ${raw(direction)}`;
}

export function orderAndLimit(mapping: Mapping, { orderBy = {}, limit, offset }: FindOptions): Sql {
  const asked = isSql(orderBy)
    ? [orderBy]
    : Object.entries(typeof orderBy === 'string' ? { [orderBy]: 'asc' } : orderBy).map(([path, direction]) =>
        ordered(mapping.field(path), direction),
      );
  const order = [...asked, ...(mapping.table.primaryKey ? mapping.key.map(({ id }) => id) : [])];
  const window =
    limit === undefined && offset === undefined
      ? raw('')
      : sql` LIMIT ${wholeNumber(limit ?? Number.MAX_SAFE_INTEGER, 'limit')} OFFSET ${wholeNumber(offset ?? 0, 'offset')}`;
  return order.length > 0 ? sql` ORDER BY ${join(order, ', ')}${window}` : window;
}
