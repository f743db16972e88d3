import { isDeepStrictEqual } from 'node:util';
import { withoutGeneratedKey } from '../engines/schema/generated-key.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { canonical } from '../sql/canonical.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { type Facet, type Item, itemsOf } from './facets.js';

export interface Difference {
  /** `table`, `column`, `index`, `view` and so on. */
  kind: string;
  object: string;
  /** Null on the side that does not have the object. */
  expected: string | null;
  actual: string | null;
  message: string;
}

/** How a message refers to the expected side. */
interface Wording {
  /** Such as "was". */
  expected: string;
  extra: string;
}

function summary({ facets, kind }: Item): string {
  return (
    Object.values(facets)
      .flatMap(({ text }) => text ?? [])
      .join(', ') || `a ${kind}`
  );
}

function differenceOf(item: Item, expected: string | null, actual: string | null, predicate: string): Difference {
  const { kind, object } = item;
  return {
    kind,
    object,
    expected,
    actual,
    message: `${kind} ${kind === 'primary key' ? 'of ' : ''}${object} ${predicate}`,
  };
}

/** Tables that are equal in every field need no closer look, and between two migrations most are. */
function withoutEqualTables(a: SchemaModel, b: SchemaModel): [SchemaModel, SchemaModel] {
  const others = new Map(b.tables.map((table) => [labelOf(table), table]));
  const equal = new Set(a.tables.filter((table) => isDeepStrictEqual(table, others.get(labelOf(table)))).map(labelOf));
  const rest = (model: SchemaModel, counterparts: typeof others): SchemaModel => ({
    ...model,
    tables: model.tables
      .filter((table) => !equal.has(labelOf(table)))
      .map((table) => withoutGeneratedKey(table, counterparts.get(labelOf(table)))),
  });
  return [rest(a, others), rest(b, new Map(a.tables.map((table) => [labelOf(table), table])))];
}

/**
 * Lists how `actual` differs. The order of columns, counters and spelling are no differences. `respelled` is `actual`
 * as the server of `expected` prints it, where that is another version.
 */
export function compareModels(
  expected: SchemaModel,
  actual: SchemaModel,
  wording: Wording,
  respelled?: SchemaModel,
): Difference[] {
  const dialect = DIALECTS[expected.engine];
  const essence = (sql: string): string => canonical(sql, dialect);
  const fold = (name: string): string => (dialect.namesIgnoreCase ? name.toLowerCase() : name);
  const [wanted, found] = withoutEqualTables(expected, actual).map((model) => itemsOf(model, essence, fold)) as [
    Map<string, Item>,
    Map<string, Item>,
  ];
  const reprinted = respelled && itemsOf(respelled, essence, fold);
  const isSame = (a?: Facet, b?: Facet): boolean =>
    a?.text === b?.text ||
    (a?.sql !== undefined && b?.sql !== undefined && essence(a.sql) === essence(b.sql)) ||
    Boolean(a?.readings?.some((reading) => b?.readings?.includes(reading)));
  for (const [own, other] of [
    [wanted, found],
    [found, wanted],
  ] as const) {
    for (const [key, item] of own)
      if (item.isImplied && !other.has(key) && (!item.parent || other.has(item.parent)))
        other.set(key, { ...item, facets: {} });
  }
  const differences: Difference[] = [];
  const detail = (item: Item): string => (item.parent && !item.facets.definition ? ` (${summary(item)})` : '');
  for (const [key, want] of wanted) {
    const have = found.get(key);
    if (!have) {
      // A missing table says it all for its parts.
      if (!want.parent || !wanted.has(want.parent) || found.has(want.parent))
        differences.push(differenceOf(want, summary(want), null, `is missing${detail(want)}`));
      continue;
    }
    const names = [...new Set([...Object.keys(want.facets), ...Object.keys(have.facets)])].filter(
      (name) =>
        !isSame(want.facets[name], have.facets[name]) &&
        !(
          have.facets[name]?.sql !== undefined &&
          want.facets[name]?.sql !== undefined &&
          isSame(want.facets[name], reprinted?.get(key)?.facets[name])
        ),
    );
    if (names.length === 0) continue;
    const said = (own: Item, other: Item): string =>
      names.map((name) => own.facets[name]?.text ?? (own.facets[name] ?? other.facets[name])?.absent).join(' and ');
    const [before, now] = [said(want, have), said(have, want)];
    const isLong = names.some((name) => want.facets[name]?.long);
    differences.push(
      differenceOf(have, before, now, isLong ? 'has another definition' : `is ${now}, ${wording.expected} ${before}`),
    );
  }
  for (const [key, have] of found) {
    if (wanted.has(key) || (have.parent && found.has(have.parent) && !wanted.has(have.parent))) continue;
    differences.push(differenceOf(have, null, summary(have), wording.extra + detail(have)));
  }
  return differences;
}
