// The renames that a schema file asks for, and those that it seems to mean.

import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { pairBy } from '../engines/schema/transition.js';
import { findTable, type Rename } from '../schema/renames.js';
import { errorAt, type Statement } from '../sql/script.js';
import { tableChanges } from '../sql/table-changes.js';
import { commaSeparated, TokenReader } from '../sql/tokens.js';
import { lineStart } from '../text/position.js';

/** A `-- migrate:renamed-from` comment, and the statement that it is in or that it follows. */
export interface RenameMark {
  statement: Statement;
  offset: number;
  old: string;
}

/**
 * The renames that are still to be done. A mark whose rename has happened is passed over, so it may stay in the file.
 */
export function markedRenames(marks: readonly RenameMark[], current: SchemaModel, wanted: SchemaModel): Rename[] {
  const targets = marks.map(({ statement, offset, old }) => {
    const refuse = (message: string, hint: string): Error => errorAt('MIGRATION_INVALID', statement, message, hint);
    const [change] = tableChanges(statement);
    const table = change?.action === 'create' ? findTable(wanted, change.table) : undefined;
    if (!table)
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
    const reader = TokenReader.of(statement);
    while (!reader.done && reader.key !== '(') reader.at++;
    const at = offset - statement.offset;
    const item =
      at > statement.text.length && !statement.text.includes('\n')
        ? undefined
        : commaSeparated(reader.group()).findLast(([first]) => first && first.start < at);
    const name = item && new TokenReader(item, statement.rules.postgres).identifier();
    const column =
      name === undefined ? undefined : table.columns.find((each) => each.name.toLowerCase() === name.toLowerCase());
    if (item && !column)
      throw refuse(
        'migrate:renamed-from follows something that is not a column.',
        'Only tables and columns can be renamed.',
      );
    const from = TokenReader.of({ text: old, rules: statement.rules }).name();
    if (!column && from.schema !== undefined && table.schema !== undefined && from.schema !== table.schema)
      throw refuse(
        'migrate:renamed-from cannot move a table to another schema.',
        'Move it in a migration of your own.',
      );
    return { table, column, from: from.name, refuse };
  });
  for (const { table, column, from, refuse } of targets) {
    const next = targets.find((other) =>
      column ? other.table === table && other.column?.name === from : !other.column && other.table.name === from,
    );
    const name = (column ?? table).name;
    // Nothing in the two schemas tells whether such a swap has happened.
    if (next?.from === name && from !== name)
      throw refuse(`${from} and ${name} swap their names.`, 'Rename one of them to a third name first.');
  }
  const renames: Rename[] = [];
  const earlier = new Map<Table, Table>();
  const inTwoSteps = 'Generate the rename first, and what takes the old name in a second migration.';
  const ifTaken =
    'Drop the one that is in the way in a migration before this one. If the rename has been made already, remove the mark.';
  const ifAbsent = 'Correct the name in the mark, or remove the mark.';
  for (const { table, from, refuse } of targets.filter(({ column }) => !column)) {
    const inPlace = { ...current, tables: current.tables.filter(({ schema }) => schema === table.schema) };
    const old = findTable(inPlace, { schema: table.schema, name: from });
    const exists = findTable(inPlace, table);
    if (old && exists && !findTable(wanted, old))
      throw refuse(`${from} cannot be renamed to ${table.name}, which exists.`, ifTaken);
    if (!old && !exists && current.tables.length > 0) throw refuse(`there is no table ${from} to rename.`, ifAbsent);
    if (!old || exists) continue;
    if (findTable(wanted, old)) throw refuse(`${from} is renamed, and its name is taken again.`, inTwoSteps);
    earlier.set(table, old);
    renames.push({ table: { schema: old.schema, name: old.name }, to: table.name });
  }
  for (const { table, column, from, refuse } of targets) {
    const has = (owner: Table | undefined, name: string): string | undefined =>
      owner?.columns.find((each) => each.name.toLowerCase() === name.toLowerCase())?.name;
    const before = earlier.get(table) ?? findTable(current, table);
    const old = has(before, from);
    if (!column || !before) continue;
    const exists = before.columns.some(({ name }) => name === column.name);
    if (old !== undefined && exists && !has(table, old))
      throw refuse(`${labelOf(table)}.${from} cannot be renamed to ${column.name}, which exists.`, ifTaken);
    if (old === undefined && !has(before, column.name))
      throw refuse(`${labelOf(table)} has no column ${from} to rename.`, ifAbsent);
    if (old === undefined || exists) continue;
    if (table.columns.some(({ name }) => name === old))
      throw refuse(`${labelOf(table)}.${from} is renamed, and its name is taken again.`, inTwoSteps);
    renames.push({ table: { schema: table.schema, name: table.name }, column: old, to: column.name });
  }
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
