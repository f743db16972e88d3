import { canonical } from '../../sql/canonical.js';
import type { Dialect } from '../../sql/dialect.js';
import { tokensOf, unquote } from '../../sql/tokens.js';
import { creationOrder, type Member } from './creation-order.js';
import { type Column, labelOf, type Named, type SchemaModel, type SchemaObject, type Table } from './model.js';
import { widens } from './widening.js';

// This file holds what the engines share in going from one schema to another.

/** One statement of a written migration. */
export interface SchemaChange {
  sql: string;
  /** What data it loses, or may lose. */
  loses?: string[];
  /** What else its reader must know. */
  cautions?: string[];
}

export interface Transition {
  from: SchemaModel;
  to: SchemaModel;
  /** A down gives rows an empty value for a required column that it brings back. An up leaves that to its author. */
  direction: 'up' | 'down';
}

export interface Pairing<T> {
  removed: T[];
  added: T[];
  kept: [from: T, to: T][];
}

export function pairBy<T>(from: readonly T[], to: readonly T[], key: (item: T) => string): Pairing<T> {
  const [before, after] = [new Map(from.map((item) => [key(item), item])), new Set(to.map(key))];
  return {
    removed: from.filter((item) => !after.has(key(item))),
    added: to.filter((item) => !before.has(key(item))),
    kept: to.flatMap((item): [T, T][] => (before.has(key(item)) ? [[before.get(key(item)) as T, item]] : [])),
  };
}

export function plain(...statements: (string | false | undefined)[]): SchemaChange[] {
  return statements.flatMap((sql) => (sql ? { sql } : []));
}

/** Whether SQL names any of these columns. */
export function mentions(sql: string, columns: ReadonlySet<string>, dialect: Dialect): boolean {
  const wanted = new Set([...columns].map((name) => name.toLowerCase()));
  return (
    wanted.size > 0 &&
    tokensOf({ text: sql, rules: dialect.rules }).some(
      (token) => token.kind !== 'string' && wanted.has(unquote(token).toLowerCase()),
    )
  );
}

const EMPTY_VALUES: Partial<Record<Column['normalType'], string>> = {
  boolean: 'FALSE',
  integer: '0',
  decimal: '0',
  float: '0',
  date: "'1970-01-01'",
  time: "'00:00:00'",
  datetime: "'1970-01-01 00:00:00'",
  json: "'null'",
  array: "'{}'",
  uuid: "'00000000-0000-0000-0000-000000000000'",
};

export function needsValue({ nullable, default: value, autoIncrement, generated }: Column): boolean {
  return !nullable && value === null && !autoIncrement && !generated;
}

export function emptyValue({ normalType }: Column): string {
  return EMPTY_VALUES[normalType] ?? "''";
}

/** What an engine does, in its own way, to the values of a column that changes. */
export interface ValueRules {
  widens?(from: Column, to: Column): boolean;
  /** What the engine puts in place of the column's NULLs, where it does not fail on them. */
  inPlaceOfNull?(from: Column, to: Column): string | undefined;
}

/**
 * What a reader must know about a column that goes from one form to another. A form is undefined where the column does
 * not exist.
 */
export function notesOn(
  table: Named,
  from: Column | undefined,
  to: Column | undefined,
  rules: ValueRules = {},
): Required<Omit<SchemaChange, 'sql'>> {
  const name = `${labelOf(table)}.${(from ?? to)?.name}`;
  const held = from !== undefined && !from.generated;
  const charset = (column: Column): string | undefined =>
    /^[a-z\d]+(?=_\w+_?(ci|cs|bin)$|_bin$)/.exec(column.collation ?? '')?.[0];
  const recoded = from && to && charset(from) !== charset(to) && charset(to) !== undefined && charset(to) !== 'utf8mb4';
  const filler = held && to && !to.generated && rules.inPlaceOfNull?.(from, to);
  const loses = [
    filler && `each NULL in ${name}, which becomes ${filler}`,
    held && (!to || to.generated) && `the values of ${name}`,
    held &&
      to &&
      from.type.toLowerCase() !== to.type.toLowerCase() &&
      !(rules.widens ?? widens)(from, to) &&
      `whatever in ${name} does not fit ${to.type}`,
    held && recoded && `whatever in ${name} has no place in its new character set`,
  ];
  const cautions = [
    !from && to && needsValue(to) && `${name} is NOT NULL without a default, so existing rows have no value for it`,
    from?.nullable && to && !to.nullable && !filler && `${name} becomes NOT NULL, which fails if it holds a NULL`,
  ];
  const given = (notes: unknown[]): string[] => notes.filter((note) => typeof note === 'string');
  return { loses: given(loses), cautions: given(cautions) };
}

/** The notes on all of a table's columns. */
export function notesOnAll(
  table: Named,
  { removed, added, kept }: Pairing<Column>,
  rules: ValueRules,
): Required<Omit<SchemaChange, 'sql'>> {
  const all = [
    ...removed.map((column) => notesOn(table, column, undefined)),
    ...added.map((column) => notesOn(table, undefined, column)),
    ...kept.map(([from, to]) => notesOn(table, from, to, rules)),
  ];
  return { loses: all.flatMap(({ loses }) => loses), cautions: all.flatMap(({ cautions }) => cautions) };
}

export function dropsRows(sql: string, tables: readonly Table[]): SchemaChange {
  return { sql, loses: tables.map((table) => `the rows of ${labelOf(table)}`) };
}

/** Drops an object with IF EXISTS, since the repeatable migration that makes it may not have run yet. */
export function dropObject({ reference }: SchemaObject): SchemaChange {
  return { sql: `DROP ${reference.replace(/^(MATERIALIZED )?[A-Z]+/, '$& IF EXISTS')}` };
}

/** Gives the keys in `start`, and those of all members that depend on one of them, directly or not. */
export function withDependants(start: Iterable<string>, members: readonly Member[]): Set<string> {
  const keys = new Set(start);
  // Each member comes after what it needs.
  for (const { key, kind, object } of members)
    if (kind !== 'table' && object.dependsOn.some((needed) => keys.has(needed))) keys.add(key);
  return keys;
}

/** For an engine whose objects cannot be altered, this chooses which to drop first and which to create last. */
export function replacedObjects(
  { from, to }: Transition,
  disturbed: readonly string[],
  dialect: Dialect,
): [drop: SchemaObject[], create: SchemaObject[]] {
  const [before, after] = [from, to].map((model) =>
    creationOrder(model).filter((member) => member.kind !== 'table'),
  ) as [Member[], Member[]];
  const { removed, added, kept } = pairBy(before, after, ({ key }) => key);
  const isSame = (a: SchemaObject, b: SchemaObject): boolean =>
    a.owner === b.owner &&
    a.sqlMode === b.sqlMode &&
    (canonical(a.sql, dialect) === canonical(b.sql, dialect) ||
      Boolean(a.readings?.some((each) => b.readings?.includes(each))));
  const changed = kept.filter(([a, b]) => !isSame(a.object as SchemaObject, b.object as SchemaObject)).map(([a]) => a);
  const going = withDependants([...disturbed, ...[...removed, ...changed].map(({ key }) => key)], before);
  const objects = (members: Member[]): SchemaObject[] => members.map(({ object }) => object as SchemaObject);
  return [
    objects(before.filter(({ key }) => going.has(key)).reverse()),
    objects(after.filter((member) => going.has(member.key) || added.includes(member))),
  ];
}

/** Drops an object that is created again further on. */
export function dropForNow(object: SchemaObject): SchemaChange {
  return {
    ...dropObject(object),
    cautions: [
      `${object.reference} is made again with the rights that the migrations gave it. Repeat any that were granted elsewhere`,
    ],
  };
}
