import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { Migration } from '../migrations/migration.js';
import { ancestorsOf, referencedTables } from '../sample-rows/table-order.js';
import { mentionsName } from '../sql/tokens.js';

/** SQL that builds its statements as it runs can reach tables whose names it does not contain. */
const DYNAMIC = /\b(PREPARE|EXECUTE(?!\s+(FUNCTION|PROCEDURE|ON)\b))\b/i;
const JOINS_TEXT = /\|\||\b(\w*concat\w*|format|replace|string_agg)\s*\(/i;

/**
 * The tables that need rows for a trial: those that the migration names or changes, those that it reaches through
 * foreign keys, triggers, views and routines, and the parents of all these. Code can reach any table.
 */
export function reachedTables({ up, down }: Migration, before: SchemaModel, after: SchemaModel): Table[] {
  if (up.kind === 'code' || down?.kind === 'code') return before.tables;
  const texts = new Set([[...up.statements, ...(down?.statements ?? [])].map(({ text }) => text).join('\n')]);
  const later = new Map(after.tables.map((table) => [labelOf(table), JSON.stringify(table)]));
  const reached = new Set(before.tables.filter((table) => later.get(labelOf(table)) !== JSON.stringify(table)));
  const callable = [...before.routines, ...before.views, ...before.materializedViews];
  const types = [...before.enums, ...before.domains, ...before.types, ...before.sequences];
  const follow = (text: string): void => {
    for (const { name, sql } of callable) if (mentionsName(text, name)) texts.add(sql);
    const named = types.filter(({ name }) => mentionsName(text, name));
    const usesNamed = ({ columns }: Table): boolean =>
      named.some(({ name }) => columns.some((column) => mentionsName(`${column.type} ${column.default}`, name)));
    for (const table of before.tables) if (mentionsName(text, table.name) || usesNamed(table)) reached.add(table);
  };
  const addDependants = (table: Table): void => {
    for (const each of [...before.triggers, ...before.rules]) if (each.table === table.name) texts.add(each.sql);
    for (const other of before.tables)
      if (
        other.foreignKeys.some(({ references }) => labelOf(references) === labelOf(table)) ||
        ancestorsOf(other, before).includes(table)
      )
        reached.add(other);
  };
  for (let size = -1; size < reached.size + texts.size; ) {
    size = reached.size + texts.size;
    for (const text of texts) follow(text);
    for (const table of reached) addDependants(table);
  }
  if ([...texts].some((text) => DYNAMIC.test(text) && JOINS_TEXT.test(text))) return before.tables;
  for (const table of reached) {
    const parents = table.foreignKeys.flatMap((key) => referencedTables(key, before));
    // A trigger on a parent may need rows in the tables that it mentions.
    const triggers = before.triggers.filter((each) => each.table === table.name).map(({ sql }) => sql);
    const bodies = callable.filter(({ name }) => triggers.some((sql) => mentionsName(sql, name))).map(({ sql }) => sql);
    const used = before.tables.filter(({ name }) => [...triggers, ...bodies].some((sql) => mentionsName(sql, name)));
    for (const other of [...parents, ...ancestorsOf(table, before), ...used]) reached.add(other);
  }
  return before.tables.filter((table) => reached.has(table));
}
