import { sqlite } from '../../../sql/dialects/sqlite.js';
import { tokensOf } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { emptyModel, membersOf, normalTypeOf, type SchemaModel, type Table } from '../../schema/model.js';
import { parseOnce } from '../../schema/parse-once.js';
import { findDependencies } from '../../schema/view-dependencies.js';
import { clauses } from './ddl.js';
import { parseIndex, parseTable } from './parse-table.js';

interface Stored {
  type: string;
  name: string;
  owner: string;
  sql: string;
}

const OBJECTS = `SELECT type, name, tbl_name AS owner, sql FROM main.sqlite_schema
  WHERE sql IS NOT NULL AND name NOT LIKE 'sqlite!_%' ESCAPE '!'
    AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow') ORDER BY rowid`;
// A table whose module is not loaded cannot be asked for its columns.
const VIRTUAL_COLUMNS = `SELECT t.name AS owner, c.name, c.type FROM main.sqlite_schema t, pragma_table_info(t.name) c
  WHERE t.sql LIKE 'CREATE VIRTUAL %' AND (t.sql LIKE '%USING fts%' OR t.sql LIKE '%USING rtree%')`;

/** The stored text may end in a comment, which would swallow a terminator. */
function withoutTrailingComment(text: string): string {
  const last = tokensOf({ text, rules: sqlite.rules }).at(-1);
  return last ? text.slice(0, last.start + last.text.length) : text;
}

/** Names are the same in any case, so each reference is given the spelling of what it refers to. */
function resolveNames(table: Table, tables: Map<string, Table>): void {
  const spelled = (owner: Table | undefined, names: string[]): string[] =>
    names.map(
      (name) => owner?.columns.find((column) => column.name.toLowerCase() === name.toLowerCase())?.name ?? name,
    );
  for (const part of [table.primaryKey, ...table.indexes, ...table.foreignKeys])
    if (part) part.columns = spelled(table, part.columns);
  for (const key of table.foreignKeys) {
    const { name, columns } = key.references;
    const parent = tables.get(name.toLowerCase());
    key.references = {
      name: parent?.name ?? name,
      columns: spelled(parent, columns.length > 0 ? columns : (parent?.primaryKey?.columns ?? [])),
    };
  }
}

export async function readSchema(connection: Connection): Promise<SchemaModel> {
  const stored = (await connection.select(OBJECTS)).rows as unknown as Stored[];
  const model = emptyModel('sqlite');
  model.tables = stored
    .filter(({ type }) => type === 'table')
    .map(({ name, sql }) => parseOnce(connection, sql, () => parseTable(name, sql)));
  const tables = new Map(model.tables.map((table) => [table.name.toLowerCase(), table]));
  for (const { owner, name, type } of (await connection.select(VIRTUAL_COLUMNS)).rows as unknown as Stored[]) {
    tables.get(owner.toLowerCase())?.columns.push({
      name,
      type,
      normalType: normalTypeOf(type),
      nullable: true,
      default: null,
      autoIncrement: false,
    });
  }
  for (const { type, name, owner, sql } of stored) {
    if (type === 'index')
      tables.get(owner.toLowerCase())?.indexes.push(parseOnce(connection, sql, () => parseIndex(name, sql)));
    if (type !== 'view' && type !== 'trigger') continue;
    const object = {
      name,
      sql: withoutTrailingComment(sql),
      reference: `${type.toUpperCase()} ${clauses.name(name)}`,
      dependsOn: [],
    };
    if (type === 'view') model.views.push(object);
    else model.triggers.push({ ...object, table: tables.get(owner.toLowerCase())?.name ?? owner });
  }
  for (const table of model.tables) resolveNames(table, tables);
  findDependencies(model, sqlite.rules);
  return model;
}

export async function typedStatements(
  connection: Connection,
  model: SchemaModel,
): Promise<Record<'tables' | 'others', string[]>> {
  const names = new Set(
    [...membersOf(model), ...model.tables.flatMap(({ indexes }) => indexes)].map(({ name }) => name),
  );
  const stored = ((await connection.select(OBJECTS)).rows as unknown as Stored[]).filter(({ name }) => names.has(name));
  const sqlOf = (some: Stored[]): string[] => some.map(({ sql }) => withoutTrailingComment(sql));
  return {
    tables: sqlOf(stored.filter(({ type }) => type === 'table')),
    others: sqlOf(stored.filter(({ type }) => type !== 'table')),
  };
}
