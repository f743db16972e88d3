// Which rows a table is offered, and for each column the values to try, the most wanted first.
import { NULL, type RowAccess } from '../engines/schema/row-access.js';
import { type EdgeCase, literalFor, valuesFor, valuesNear } from './sample-values.js';
import type { Field, TableShape } from './table-shape.js';

export interface RowPlan {
  /** Its number, which makes its values differ from those of other rows. */
  index: number;
  kind:
    | 'plain'
    /** It repeats the first row as far as the keys allow. A `cased` one does so in upper case. */
    | 'duplicate'
    | 'upper-case'
    /** It has NULL in every column that allows it, or in some of them. */
    | 'nulls'
    | 'some-nulls'
    /** Its values fall from left to right, where those of other rows rise. */
    | 'mirrored'
    /** It has one of each column's listed values, or refers to a row that a migration has stored. */
    | 'listed'
    /** It has values that the migration looks for. */
    | 'searched'
    | EdgeCase;
  /** Its number among the rows of its kind. */
  nth: number;
}

const MOST_DUPLICATES = 3;
const MOST_LISTED = 100;
const MOST_SEARCHED = 8;
/** A sought value is in two like rows with every boolean true, and in two with every boolean false. */
const ROWS_PER_SEARCHED = 4;

function longest(lists: readonly (readonly unknown[])[], limit: number): number {
  return Math.min(limit, Math.max(0, ...lists.map(({ length }) => length)));
}

export function plansFor({ fields, uniqueKeys, seededParents }: TableShape): RowPlan[] {
  const nullable = fields.filter((field) => field.nullable).length;
  const counts: [RowPlan['kind'], number][] = [
    ['plain', 2],
    // With each column of a key varied in turn, some two rows agree in all the others.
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
  ];
  return counts
    .flatMap(([kind, count]) => Array.from({ length: count }, (_, nth) => ({ kind, nth })))
    .map((plan, index) => ({ ...plan, index }));
}

/** Each bit of a column's number makes it NULL in one row and not in another, so any two columns differ in some row. */
export function wantsNull({ fields }: TableShape, { kind, nth }: RowPlan, column: string): boolean {
  const number = fields.filter(({ nullable }) => nullable).findIndex(({ name }) => name === column);
  return number >= 0 && (kind === 'nulls' || (kind === 'some-nulls' && ((number >> (nth >> 1)) & 1) === (nth & 1)));
}

/** Whether a row must have the first row's value in this column, unless it wants another. */
export function repeatsFirstRow({ uniqueKeys }: TableShape, { kind, nth }: RowPlan, column: string): boolean {
  if (!['duplicate', 'upper-case', 'nulls', 'searched'].includes(kind)) return false;
  const shortest = uniqueKeys.toSorted((a, b) => a.length - b.length);
  const varied = new Set<string | undefined>();
  for (const key of shortest) if (!key.some((each) => varied.has(each))) varied.add(key.at(-1 - (nth % key.length)));
  return !varied.has(column);
}

/** The values that are of no special interest, but may pass the column's checks. */
export function fallbacksFor(field: Field, { index }: RowPlan, access: RowAccess): string[] {
  const { usual, others } = valuesFor(field, index, access);
  const listed = field.listed.map((_, i, all) =>
    literalFor(field, all[(i + index) % all.length] as Field['listed'][number], access),
  );
  return [
    usual,
    ...listed,
    ...valuesNear(field, index, field.constants, access),
    ...others,
    ...(field.nullable ? [NULL] : []),
  ];
}

/** The values for which the row is there. `first` is the first row's value. */
export function preferredValuesFor(
  shape: TableShape,
  field: Field,
  plan: RowPlan,
  first: string | undefined,
  access: RowAccess,
): string[] {
  const { kind, nth, index } = plan;
  const { searched, normalType } = field;
  const wanted = kind === 'searched' ? searched[Math.floor(nth / ROWS_PER_SEARCHED) % searched.length] : undefined;
  if (wanted) return [literalFor(field, wanted, access)];
  if (kind === 'searched' && normalType === 'boolean') return [nth % ROWS_PER_SEARCHED < 2 ? 'TRUE' : 'FALSE'];
  if (wantsNull(shape, plan, field.name) && !field.isCounter) return [NULL];
  if (kind === 'upper-case' && normalType === 'text' && first?.startsWith("'")) return [first.toUpperCase()];
  if (first !== undefined && repeatsFirstRow(shape, plan, field.name)) return [first];
  if (kind === 'listed') return field.listed.slice(nth, nth + 1).map((constant) => literalFor(field, constant, access));
  if (kind === 'mirrored' && !field.isId)
    return [valuesFor({ ...field, position: shape.fields.length - field.position }, index, access).usual];
  const isEdge = kind === 'zero' || kind === 'odd' || kind === 'padded' || kind === 'large';
  return isEdge && (!field.isCounter || kind === 'large') ? (valuesFor(field, index, access).edges[kind] ?? []) : [];
}
