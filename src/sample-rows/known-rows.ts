// Recognises sample rows again after a migration or a trigger may have changed them.
import { labelOf, type Table } from '../engines/schema/model.js';
import { NULL } from '../engines/schema/row-access.js';
import type { SampleRow } from './find-rows.js';
import type { Snapshot, TableRows } from './snapshot.js';

export type Row = SampleRow & { table: Table };
export type Values = Row['values'];

/** A table that triggers write to grows with every migration, so only this many rows of it are kept. */
const MOST_ROWS = 250;

export function valuesIn(found: TableRows | undefined): Values[] {
  return (found?.rows ?? []).map((row) => new Map(found?.table.columns.map(({ name }, i) => [name, row[i] ?? NULL])));
}

/** The values of some columns as one text, without the quotes that only some types have. */
export function keyIn(values: Values, columns: readonly string[]): string {
  return columns.map((name) => (values.get(name) ?? NULL).replace(/^'(.*)'$/s, '$1')).join('\0');
}

/** Gives, for each of the `known` rows, the one of the `found` rows that is most like it. None is given twice. */
export function pairUp(table: Table, known: readonly Values[], found: readonly Values[]): (Values | undefined)[] {
  const weights = table.columns.map(({ name }) => (table.primaryKey?.columns.includes(name) ? 100 : 1));
  const cellsOf = (values: Values): string[] => table.columns.map(({ name }) => keyIn(values, [name]));
  const others = found.map(cellsOf);
  const pairs = known.map(cellsOf).flatMap((cells, i) =>
    others.map((other, j) => ({
      i,
      j,
      score: weights.reduce((sum, weight, c) => sum + (cells[c] === other[c] ? weight : 0), 0),
    })),
  );
  const partners = known.map((): Values | undefined => undefined);
  const taken = new Set<number>();
  for (const { i, j, score } of pairs.sort((a, b) => b.score - a.score)) {
    if (score === 0 || partners[i] || taken.has(j)) continue;
    partners[i] = found[j];
    taken.add(j);
  }
  return partners;
}

/**
 * Gives the `found` rows in the order and with the kinds of the `known` rows that they come from. A row that comes from
 * none is last, and counts as `listed`.
 */
export function withKinds(table: Table, known: readonly Row[], found: readonly Values[]): Row[] {
  const some = found.slice(0, MOST_ROWS);
  const partners = pairUp(
    table,
    known.map(({ values }) => values),
    some,
  );
  const kinds = [
    ...known.flatMap(({ plan }, i) => (partners[i] ? [[plan.kind, partners[i]] as const] : [])),
    ...some.filter((values) => !partners.includes(values)).map((values) => ['listed', values] as const),
  ];
  return kinds.map(([kind, values], index) => ({ table, values, plan: { kind, nth: index, index } }));
}

/**
 * Gives each table's rows without those that migrations have stored, which are in `seeded`. Those may have other ids in
 * each run, so the references to them are changed to the ids in `seeded`.
 */
export function withoutSeeded(snapshot: Snapshot, seeded: Snapshot): Map<string, Values[]> {
  const seeds = new Map<string, [now: Values, seeded: Values][]>();
  const samples = new Map<string, Values[]>();
  for (const [label, found] of snapshot) {
    const [all, stored] = [valuesIn(found), valuesIn(seeded.get(label))];
    const names = found.table.columns.map(({ name }) => name);
    const exact = new Set(stored.map((values) => keyIn(values, names)));
    const rest = all.filter((values) => !exact.delete(keyIn(values, names)));
    const changed = stored.filter((values) => exact.has(keyIn(values, names))).slice(0, MOST_ROWS);
    const partners = pairUp(found.table, changed, rest.slice(-2 * MOST_ROWS));
    seeds.set(
      label,
      partners.flatMap((now, i) => (now ? [[now, changed[i] as Values]] : [])),
    );
    samples.set(
      label,
      rest.filter((values) => !partners.includes(values)),
    );
  }
  for (const [label, { table }] of snapshot)
    for (const { columns, references } of table.foreignKeys)
      for (const values of samples.get(label) ?? []) {
        const key = keyIn(values, columns);
        const parent = seeds.get(labelOf(references))?.find(([now]) => keyIn(now, references.columns) === key)?.[1];
        if (parent)
          for (const [i, name] of columns.entries()) values.set(name, parent.get(references.columns[i] ?? '') ?? NULL);
      }
  return samples;
}
