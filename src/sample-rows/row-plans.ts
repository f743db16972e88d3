// Plans the sample rows of a table, and lists the values to try in each column in order of preference.
import { type Literals, NULL, type RowAccess } from '../engines/schema/row-access.js';
import { EXTREMES, type Extreme, extremeText, isExtreme } from './extreme-values.js';
import { literalFor, valuesFor, valuesNear } from './sample-values.js';
import type { Field, TableShape } from './table-shape.js';
import type { EdgeCase } from './value-spec.js';

export interface RowPlan {
  /** The row's number in its table. Values are derived from it, so that rows differ from each other. */
  index: number;
  kind:
    | 'plain'
    /**
     * The row repeats the first row as far as the unique keys allow. An `upper-case` row has its texts in upper case.
     */
    | 'duplicate'
    | 'upper-case'
    /** The row has NULL in all nullable columns, or in some of them. */
    | 'nulls'
    | 'some-nulls'
    /** The row's values decrease from the first column to the last, whereas those of other rows increase. */
    | 'mirrored'
    /** The row has one of each column's `listed` values, or refers to a row that a migration has stored. */
    | 'listed'
    /** The row has values that the migration searches for. */
    | 'searched'
    /** The row is an ordinary one that comes last, so that it is the one to which no child refers. */
    | 'childless'
    | EdgeCase
    | Extreme;
  /** The row's number among the rows of the same kind. */
  nth: number;
}

const MOST_DUPLICATES = 3;
const MOST_LISTED = 100;
const MOST_SEARCHED = 8;
/**
 * Each value that the migration searches for gets two rows with all booleans true and two with all booleans false,
 * because a condition often tests a flag as well.
 */
const ROWS_PER_SEARCHED = 4;

function longest(lists: readonly (readonly unknown[])[], limit: number): number {
  return Math.min(limit, Math.max(0, ...lists.map(({ length }) => length)));
}

export function plansFor(shape: TableShape): RowPlan[] {
  const { fields, uniqueKeys, seededParents, table } = shape;
  const extremes = EXTREMES.filter(
    (kind) => shape.hasExtremes && fields.some((field) => !field.holdsOnlyListed && extremeText(kind, table, field)),
  );
  const nullable = fields.filter((field) => field.nullable).length;
  const counts: [RowPlan['kind'], number][] = [
    ['plain', 2],
    // Each duplicate differs from the first row in another column of a unique key, so that a migration which narrows
    // the key meets a collision.
    ['duplicate', Math.max(1, longest(uniqueKeys, MOST_DUPLICATES))],
    ['upper-case', 1],
    ['nulls', nullable > 0 ? 2 : 0],
    ['some-nulls', nullable > 1 ? 2 * Math.ceil(Math.log2(nullable)) : 0],
    ['zero', 1],
    ['odd', 1],
    ['padded', 1],
    ['large', 1],
    ['mirrored', 1],
    ['listed', longest([...fields.map(({ listed }) => listed), ...seededParents], MOST_LISTED)],
    [
      'searched',
      ROWS_PER_SEARCHED *
        longest(
          fields.map(({ searched }) => searched),
          MOST_SEARCHED,
        ),
    ],
    ['childless', 1],
    ...extremes.map((kind): [Extreme, number] => [kind, 1]),
  ];
  return counts
    .flatMap(([kind, count]) => Array.from({ length: count }, (_, nth) => ({ kind, nth })))
    .map((plan, i) => ({ ...plan, index: shape.firstIndex + i }))
    .slice(0, shape.room);
}

function bare(literal: string): string {
  return literal.replace(/^E?'(.*)'$/s, '$1');
}

/** Whether `samples` allows these values in these columns. */
export function isAllowed({ fields }: TableShape, columns: readonly string[], values: Literals): boolean {
  return columns.every((column, i) => {
    const field = fields.find(({ name }) => name === column);
    return (
      !field?.holdsOnlyListed || field.listed.some(({ text }) => text === bare(values[i] ?? '').replaceAll("''", "'"))
    );
  });
}

/**
 * Returns a column that `samples` calls unique, and in which `values` repeats another row. Case and trailing spaces are
 * ignored, as many collations ignore them.
 */
export function repeatsUnique(
  { fields }: TableShape,
  values: ReadonlyMap<string, string>,
  others: readonly ReadonlyMap<string, string>[],
): string | undefined {
  const comparable = (row: ReadonlyMap<string, string>, name: string): string | undefined => {
    const literal = row.get(name) ?? NULL;
    return literal === NULL ? undefined : bare(literal).toLowerCase().trimEnd();
  };
  return fields.find(({ name, isDeclaredUnique }) => {
    const own = isDeclaredUnique ? comparable(values, name) : undefined;
    return own !== undefined && others.some((other) => comparable(other, name) === own);
  })?.name;
}

/**
 * Whether a row should have NULL in this column. The `some-nulls` rows follow the bits of the column's number, so that
 * for any two nullable columns there is a row in which only one is NULL.
 */
export function wantsNull({ fields }: TableShape, { kind, nth }: RowPlan, column: string): boolean {
  const number = fields.filter(({ nullable }) => nullable).findIndex(({ name }) => name === column);
  return number >= 0 && (kind === 'nulls' || (kind === 'some-nulls' && ((number >> (nth >> 1)) & 1) === (nth & 1)));
}

/** Whether a row should copy this column from the first row. One column of each unique key is not copied. */
export function repeatsFirstRow({ uniqueKeys }: TableShape, { kind, nth }: RowPlan, column: string): boolean {
  if (!['duplicate', 'upper-case', 'nulls', 'searched'].includes(kind)) return false;
  const shortest = uniqueKeys.toSorted((a, b) => a.length - b.length);
  const varied = new Set<string | undefined>();
  for (const key of shortest) if (!key.some((each) => varied.has(each))) varied.add(key.at(-1 - (nth % key.length)));
  return !varied.has(column);
}

/** Returns the values to try when a row has no preferred value for a column, or the engine refuses it. */
export function fallbacksFor(field: Field, { index }: RowPlan, access: RowAccess): string[] {
  const { usual, others } = valuesFor(field, index, access);
  const listed = field.listed.map((_, i, all) =>
    literalFor(field, all[(i + index) % all.length] as Field['listed'][number], access),
  );
  if (field.holdsOnlyListed) return [...listed, ...(field.nullable ? [NULL] : [])];
  return [
    usual,
    ...listed,
    ...valuesNear(field, index, field.constants, access),
    ...others,
    ...(field.nullable ? [NULL] : []),
  ];
}

/** Returns the values that a row's plan asks for in this column. `first` is the column's value in the first row. */
export function preferredValuesFor(
  shape: TableShape,
  field: Field,
  plan: RowPlan,
  first: string | undefined,
  access: RowAccess,
): string[] {
  const { kind, nth } = plan;
  const { searched, normalType, holdsOnlyListed } = field;
  const wanted = kind === 'searched' ? searched[Math.floor(nth / ROWS_PER_SEARCHED) % searched.length] : undefined;
  if (wanted) return [literalFor(field, wanted, access)];
  if (kind === 'searched' && normalType === 'boolean' && !holdsOnlyListed)
    return [nth % ROWS_PER_SEARCHED < 2 ? 'TRUE' : 'FALSE'];
  if (wantsNull(shape, plan, field.name) && !field.isCounter) return [NULL];
  const isFreeText = normalType === 'text' && !field.format && !holdsOnlyListed && !field.isDeclaredUnique;
  if (kind === 'upper-case' && isFreeText && first?.startsWith("'")) return [first.toUpperCase()];
  if (first !== undefined && repeatsFirstRow(shape, plan, field.name)) return [first];
  if (kind === 'listed') return field.listed.slice(nth, nth + 1).map((constant) => literalFor(field, constant, access));
  return holdsOnlyListed ? [] : unusualValuesFor(shape, field, plan, access);
}

function unusualValuesFor(shape: TableShape, field: Field, { kind, index }: RowPlan, access: RowAccess): string[] {
  if (isExtreme(kind)) return [extremeText(kind, shape.table, field) ?? []].flat().map(access.text);
  if (kind === 'mirrored' && !field.isId)
    return [valuesFor({ ...field, position: shape.fields.length - field.position }, index, access).usual];
  const isEdge = kind === 'zero' || kind === 'odd' || kind === 'padded' || kind === 'large';
  return isEdge && (!field.isCounter || kind === 'large') ? (valuesFor(field, index, access).edges[kind] ?? []) : [];
}
