// Compares the rows that a database has now with those that it had earlier.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type Column, labelOf, type Table } from '../engines/schema/model.js';
import type { Counter, Literals } from '../engines/schema/row-access.js';
import { count } from '../text/phrases.js';
import type { RowExample } from '../text/row-example.js';
import type { Snapshot, TableRows } from './snapshot.js';

export interface RowChange {
  table: string;
  /** The column whose value changed. It is absent if whole rows were lost or added. */
  column?: string;
  message: string;
  example?: RowExample;
}

const GAINED = 'has gained';
const LONGEST_SHOWN = 40;
const FEW_COLUMNS = 4;
/**
 * When a sequence supplies only part of a column's value, as in 'INV-' || nextval(…), the rows do not show how far it
 * has counted. It is assumed to have reached this number.
 */
const ASSUMED_LAST_NUMBER = 7041n;

function abbreviated(literal: string): string {
  const characters = [...literal];
  if (characters.length <= LONGEST_SHOWN) return literal;
  return `${characters.slice(0, 24).join('')}…' (${/^(X'|E'\\\\x)/.test(literal) ? `${(characters.length - (literal[0] === 'X' ? 3 : 6)) / 2} bytes` : `${characters.length - 2} characters`})`;
}

export function exampleOf(table: Table, values: ReadonlyMap<string, string>, columns: readonly string[]): RowExample {
  const names = new Set([...(table.primaryKey?.columns ?? []), ...columns]);
  return {
    table: labelOf(table),
    row: Object.fromEntries([...values].map(([name, literal]) => [name, abbreviated(literal)])),
    columns: [...values.keys()].filter((name, i) => names.has(name) || (columns.length === 0 && i < FEW_COLUMNS)),
  };
}

export function hasGainedRows({ table, message }: RowChange): boolean {
  return message.startsWith(`${table} ${GAINED} `);
}

export function withoutColumns(found: TableRows, isLeftOut: (column: Column, index: number) => boolean): TableRows {
  const leftOut = found.table.columns.map(isLeftOut);
  const kept = <T>(items: readonly T[]): T[] => items.filter((_, i) => !leftOut[i]);
  return { ...found, table: { ...found.table, columns: kept(found.table.columns) }, rows: found.rows.map(kept) };
}

function valuesOf({ columns }: Table, row: Literals): Map<string, string> {
  return new Map(columns.flatMap(({ name }, i) => (name === '' ? [] : [[name, row[i] as string]])));
}

/**
 * Removes from a literal what a change of type alters without altering the value, such as quotes and trailing zeros.
 */
function comparableValue(literal: string, { normalType, type }: Column): string {
  const unquoted = literal.replace(/^'(.*)'$/s, '$1');
  const bare = /^(date|time)/.test(normalType) ? unquoted.replace(/\+00$/, '') : unquoted;
  if (literal === 'NULL' || bare === 'NULL') return literal;
  if (/^(real|float)\b/i.test(type) && Number.isFinite(Number(bare))) return String(Math.fround(Number(bare)));
  if (normalType === 'date') return bare.replace(/ 00:00:00(\.0+)?$/, '');
  return /^(integer|decimal|float|time|datetime)$/.test(normalType)
    ? bare.replace(/(\.\d*?)0*(?=$|\+)/, (_, kept) => (kept === '.' ? '' : kept))
    : bare;
}

function indexesMissingFrom(items: readonly string[][], others: readonly string[][]): number[] {
  const counts = new Map<string, number>();
  for (const key of others.map((each) => each.join('\0'))) counts.set(key, (counts.get(key) ?? 0) + 1);
  return items.flatMap((item, i) => {
    const key = item.join('\0');
    const left = counts.get(key) ?? 0;
    counts.set(key, left - 1);
    return left > 0 ? [] : i;
  });
}

/** Returns how a table's rows have changed. Only the columns that exist both before and after are compared. */
export function changesIn(before: TableRows, after: TableRows): RowChange[] {
  const table = labelOf(before.table);
  const pairs = before.table.columns.flatMap((column, from) => {
    const to = after.table.columns.findIndex(({ name }) => name === column.name);
    const later = after.table.columns[to];
    return later && !later.generated ? { column, from, to, isRetyped: later.type !== column.type } : [];
  });
  const compared = ({ rows }: TableRows, side: 'from' | 'to'): string[][] =>
    rows.map((row) =>
      pairs.map((pair) =>
        pair.isRetyped ? comparableValue(row[pair[side]] as string, pair.column) : (row[pair[side]] as string),
      ),
    );
  const [old, fresh] = [compared(before, 'from'), compared(after, 'to')];
  // A row with ordinary values makes the clearest example.
  const edgeValueCount = (i: number): number =>
    before.rows[i]?.filter((literal) => /^(''|NULL|0|-.*|.{40,})$/s.test(literal)).length ?? 0;
  const [gone, appeared] = [
    indexesMissingFrom(old, fresh).sort((a, b) => edgeValueCount(a) - edgeValueCount(b)),
    indexesMissingFrom(fresh, old),
  ];
  const rowChange = (side: TableRows, row: number | undefined, message: string): RowChange[] => [
    { table, message, example: exampleOf(side.table, valuesOf(side.table, side.rows[row ?? 0] ?? []), []) },
  ];
  const surplus = fresh.length - old.length;
  const changes = new Map<string, RowChange>();
  const unmatched = new Set(appeared);
  const weights = pairs.map(({ column }) => (before.table.primaryKey?.columns.includes(column.name) ? 100 : 1));
  const similarity = (i: number, j: number): number =>
    weights.reduce((sum, weight, c) => sum + (old[i]?.[c] === fresh[j]?.[c] ? weight : 0), 0);
  const closest = (i: number): number =>
    [...unmatched].reduce((best, j) => (similarity(i, j) > similarity(i, best) ? j : best));
  // A row that resembles none of the later rows is more likely to have been lost than changed, so it sorts first.
  const leastSimilarFirst = (some: number[], score: (row: number) => number): number[] =>
    some.slice(0, 200).sort((a, b) => score(a) - score(b));
  if (surplus < 0) {
    const [lost] = leastSimilarFirst(gone, (i) => (appeared.length > 0 ? similarity(i, closest(i)) : 0));
    return rowChange(before, lost, `${table} has lost ${-surplus} of ${count(old.length, 'row')}`);
  }
  for (const i of gone.slice(0, 200)) {
    const j = closest(i);
    unmatched.delete(j);
    pairs.forEach(({ column: { name }, from, to }, c) => {
      if (old[i]?.[c] === fresh[j]?.[c] || changes.has(name)) return;
      const [was, is] = [before.rows[i]?.[from], after.rows[j]?.[to]].map((literal) => abbreviated(literal ?? ''));
      const example = exampleOf(before.table, valuesOf(before.table, before.rows[i] ?? []), [name]);
      changes.set(name, { table, column: name, message: `${table}.${name} is ${is}, was ${was}`, example });
    });
  }
  const added = surplus > 0 ? rowChange(after, [...unmatched][0], `${table} ${GAINED} ${count(surplus, 'row')}`) : [];
  return [...changes.values(), ...added];
}

/** Returns the differences between two snapshots of the same schema. */
export function changesBetween(before: Snapshot, after: Snapshot): RowChange[] {
  return [...before].flatMap(([label, rows]) => {
    const later = after.get(label);
    if (rows.unreadable || !later) return [];
    return later.unreadable
      ? { table: label, message: `${label} cannot be read: ${later.unreadable}` }
      : changesIn(rows, later);
  });
}

export interface LaggingCounter {
  counter: Counter;
  highest: bigint;
  change: RowChange;
}

/**
 * Returns the id counters that are behind the stored ids, so that a later insert would collide with an existing row.
 */
export async function laggingCounters(connection: Connection, snapshot: Snapshot): Promise<LaggingCounter[]> {
  const { rows: access } = await catalogueFor(connection.dialect.name);
  const counters = await access.counters(
    connection,
    [...snapshot.values()].map(({ table }) => table),
  );
  return counters.flatMap((counter): LaggingCounter[] => {
    const { column, next } = counter;
    const { table, rows = [] } = snapshot.get(labelOf(counter.table)) ?? {};
    const at = table?.columns.findIndex(({ name }) => name === column) ?? -1;
    const idOf = (row: Literals): bigint =>
      counter.isPart ? ASSUMED_LAST_NUMBER : BigInt(/^'?(\d+)'?$/.exec(row[at] ?? '')?.[1] ?? next - 1n);
    const ahead = rows.filter((row) => idOf(row) >= next).sort((a, b) => Number(idOf(a) - idOf(b)));
    const [first, last] = [ahead[0], ahead.at(-1)];
    if (!table || !first || !last) return [];
    const label = labelOf(table);
    const message = counter.isPart
      ? `the counter of ${label}.${column} starts again at ${next}`
      : `the next id of ${label}.${column} is ${next}, and will collide with ${idOf(first)}`;
    const example = exampleOf(table, valuesOf(table, first), [column]);
    return [{ counter, highest: idOf(last), change: { table: label, column, message, example } }];
  });
}
