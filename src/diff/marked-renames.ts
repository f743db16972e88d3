// The renames that a schema file asks for, and those that it seems to mean.

import { type Column, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { pairBy } from '../engines/schema/transition.js';
import { findTable, type Rename } from '../schema/renames.js';
import { errorAt, type Statement } from '../sql/script.js';
import type { TableContents } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { TokenReader, tokensOf } from '../sql/tokens.js';
import { lineStart } from '../text/position.js';

/** A `-- migrate:renamed-from` comment, and the statement that it is in or that it follows. */
export interface RenameMark {
  statement: Statement;
  offset: number;
  old: string;
}

/** The table, or the column of it, that a mark gives an old name. */
interface Target {
  table: Table;
  column?: Column;
  from: string;
  refuse(message: string, hint: string): Error;
}

const IN_TWO_STEPS = 'Generate the rename first, and what takes the old name in a second migration.';
const IF_TAKEN =
  'Drop the one that is in the way in a migration before this one. If the rename has been made already, remove the mark.';
const IF_ABSENT = 'Correct the name in the mark, or remove the mark.';

/** The last item of a CREATE TABLE that starts before a place in it. Only a column's definition has `column`. */
function itemBefore(
  statement: Statement,
  { columns, constraints }: TableContents,
  at: number,
): { column?: string } | undefined {
  // A mark after a statement of one line is about the table.
  if (at > statement.text.length && !statement.text.includes('\n')) return undefined;
  const column = columns.findLast(({ source }) => (source.tokens[0]?.start ?? at) < at);
  if (!column) return constraints.some(({ definition }) => (definition.tokens[0]?.start ?? at) < at) ? {} : undefined;
  const end = column.source.tokens.at(-1)?.start ?? at;
  const [separator, next] = tokensOf(statement).filter(({ start }) => start > end && start < at);
  return separator?.key === ',' && next ? {} : { column: column.name };
}

function targetOf({ statement, offset, old }: RenameMark, wanted: SchemaModel): Target {
  const refuse = (message: string, hint: string): Error => errorAt('MIGRATION_INVALID', statement, message, hint);
  const operation = operationOf(statement);
  const table = operation.kind === 'create-table' ? findTable(wanted, operation.table) : undefined;
  if (operation.kind !== 'create-table' || !table)
    throw refuse(
      'migrate:renamed-from stands outside CREATE TABLE.',
      "Put it after a column, or after a table's first line.",
    );
  const { text } = statement.script;
  // It could mean the line above or the line below.
  if (text.slice(lineStart(text, offset), offset).trim() === '')
    throw refuse(
      'migrate:renamed-from stands alone on its line.',
      'Put it at the end of the line of the column or table that it is about.',
    );
  const item = itemBefore(statement, operation.contents, offset - statement.offset);
  const column = table.columns.find(({ name }) => name.toLowerCase() === item?.column?.toLowerCase());
  if (item && !column)
    throw refuse(
      'migrate:renamed-from follows something that is not a column.',
      'Only tables and columns can be renamed.',
    );
  const from = TokenReader.of({ text: old, rules: statement.rules }).name();
  if (!column && from.schema !== undefined && table.schema !== undefined && from.schema !== table.schema)
    throw refuse('migrate:renamed-from cannot move a table to another schema.', 'Move it in a migration of your own.');
  return { table, column, from: from.name, refuse };
}

function assertNoSwap(targets: readonly Target[]): void {
  for (const { table, column, from, refuse } of targets) {
    const next = targets.find((other) =>
      column ? other.table === table && other.column?.name === from : !other.column && other.table.name === from,
    );
    const name = (column ?? table).name;
    // Nothing in the two schemas tells whether such a swap has happened.
    if (next?.from === name && from !== name)
      throw refuse(`${from} and ${name} swap their names.`, 'Rename one of them to a third name first.');
  }
}

/** The table that still has to get the target's name, if one has to. */
function tableToRename({ table, from, refuse }: Target, current: SchemaModel, wanted: SchemaModel): Table | undefined {
  const inPlace = { ...current, tables: current.tables.filter(({ schema }) => schema === table.schema) };
  const old = findTable(inPlace, { schema: table.schema, name: from });
  const exists = findTable(inPlace, table);
  if (old && exists && !findTable(wanted, old))
    throw refuse(`${from} cannot be renamed to ${table.name}, which exists.`, IF_TAKEN);
  if (!old && !exists && current.tables.length > 0) throw refuse(`there is no table ${from} to rename.`, IF_ABSENT);
  if (!old || exists) return undefined;
  if (findTable(wanted, old)) throw refuse(`${from} is renamed, and its name is taken again.`, IN_TWO_STEPS);
  return old;
}

function columnRenames({ table, column, from, refuse }: Target, before: Table | undefined): Rename[] {
  if (!column || !before) return [];
  const has = (owner: Table, name: string): string | undefined =>
    owner.columns.find((each) => each.name.toLowerCase() === name.toLowerCase())?.name;
  const old = has(before, from);
  const exists = before.columns.some(({ name }) => name === column.name);
  if (old !== undefined && exists && !has(table, old))
    throw refuse(`${labelOf(table)}.${from} cannot be renamed to ${column.name}, which exists.`, IF_TAKEN);
  if (old === undefined && !has(before, column.name))
    throw refuse(`${labelOf(table)} has no column ${from} to rename.`, IF_ABSENT);
  if (old === undefined || exists) return [];
  if (table.columns.some(({ name }) => name === old))
    throw refuse(`${labelOf(table)}.${from} is renamed, and its name is taken again.`, IN_TWO_STEPS);
  return [{ table: { schema: table.schema, name: table.name }, column: old, to: column.name }];
}

/**
 * The renames that are still to be done. A mark whose rename has happened is passed over, so it may stay in the file.
 */
export function markedRenames(marks: readonly RenameMark[], current: SchemaModel, wanted: SchemaModel): Rename[] {
  const targets = marks.map((mark) => targetOf(mark, wanted));
  assertNoSwap(targets);
  const earlier = new Map<Table, Table>();
  const renames: Rename[] = [];
  for (const target of targets.filter(({ column }) => !column)) {
    const old = tableToRename(target, current, wanted);
    if (!old) continue;
    earlier.set(target.table, old);
    renames.push({ table: { schema: old.schema, name: old.name }, to: target.table.name });
  }
  for (const target of targets)
    renames.push(...columnRenames(target, earlier.get(target.table) ?? findTable(current, target.table)));
  return renames;
}

/** Warnings for each drop and add that look like a rename, which would keep the data. */
export function lookalikes(from: SchemaModel, to: SchemaModel): string[] {
  const warning = (gone: string, come: string, name: string): string =>
    `${gone} is dropped and ${come} is added. If that is a rename, write \`-- migrate:renamed-from ${name}\` after it to keep the data.`;
  const tables = pairBy(from.tables, to.tables, labelOf);
  const shape = ({ columns }: Table): string =>
    columns
      .map(({ name }) => name)
      .sort()
      .join();
  return [
    ...pairBy(tables.removed, tables.added, shape).kept.map(([a, b]) => warning(labelOf(a), labelOf(b), a.name)),
    ...tables.kept.flatMap(([old, table]) => {
      const { removed, added } = pairBy(old.columns, table.columns, ({ name }) => name);
      return pairBy(removed, added, ({ normalType }) => normalType).kept.map(([a, b]) =>
        warning(`${labelOf(table)}.${a.name}`, b.name, a.name),
      );
    }),
  ];
}
