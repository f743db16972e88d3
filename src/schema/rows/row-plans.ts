// Which rows a table is offered, and for each column the values to try, the most wanted first.
import { NULL, type RowAccess } from '../../engines/schema/row-access.js';
import { type Edge, literalFor, valuesFor, valuesNear } from './sample-values.js';
import type { Field, TableShape } from './table-shape.js';

export interface RowPlan {
  /** Its number, which makes its values differ from those of other rows. */
  index: number;
  /** A `twin` repeats the first row as far as the keys allow, and a `cased` one does so in upper case. */
  kind: 'plain' | 'twin' | 'cased' | 'nulls' | 'listed' | Edge;
  /** Its number among the rows of its kind. */
  nth: number;
}

const MOST_TWINS = 3;
const MOST_LISTED = 100;

export function plansFor({ fields, uniqueKeys }: TableShape): RowPlan[] {
  const most = (lengths: number[], limit: number): number => Math.min(limit, Math.max(0, ...lengths));
  const counts: [RowPlan['kind'], number][] = [
    ['plain', 2],
    // With each column of a key varied in turn, some two rows agree in all the others.
    [
      'twin',
      Math.max(
        1,
        most(
          uniqueKeys.map((key) => key.length),
          MOST_TWINS,
        ),
      ),
    ],
    ['cased', 1],
    ['nulls', fields.some(({ nullable }) => nullable) ? 2 : 0],
    ['zero', 1],
    ['odd', 1],
    ['padded', 1],
    ['large', 1],
    [
      'listed',
      most(
        fields.map(({ listed }) => listed.length),
        MOST_LISTED,
      ),
    ],
  ];
  return counts
    .flatMap(([kind, count]) => Array.from({ length: count }, (_, nth) => ({ kind, nth })))
    .map((plan, index) => ({ ...plan, index }));
}

/** Whether a row must have the first row's value in this column. */
export function repeats({ uniqueKeys }: TableShape, { kind, nth }: RowPlan, column: string): boolean {
  if (kind !== 'twin' && kind !== 'cased') return false;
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
export function wishesFor(
  shape: TableShape,
  field: Field,
  plan: RowPlan,
  first: string | undefined,
  access: RowAccess,
): string[] {
  const { kind, nth, index } = plan;
  if (kind === 'cased' && field.normalType === 'text' && first?.startsWith("'")) return [first.toUpperCase()];
  if (first !== undefined && repeats(shape, plan, field.name)) return [first];
  if (kind === 'nulls') return field.nullable && !field.isCounter ? [NULL] : [];
  if (kind === 'listed') return field.listed.slice(nth, nth + 1).map((constant) => literalFor(field, constant, access));
  if (kind === 'plain' || kind === 'twin' || kind === 'cased' || (field.isCounter && kind !== 'large')) return [];
  return valuesFor(field, index, access).edges[kind] ?? [];
}
