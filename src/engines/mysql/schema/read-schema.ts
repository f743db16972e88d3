import { mysql } from '../../../sql/dialects/mysql.js';
import type { Connection, Row } from '../../connection.js';
import { words } from '../../schema/clauses.js';
import {
  type Column,
  emptyModel,
  emptyTable,
  type Index,
  normalTypeOf,
  type SchemaModel,
  type Table,
} from '../../schema/model.js';
import { findDependencies } from '../../schema/view-dependencies.js';
import { clauses, stringLiteral } from './ddl.js';
import { mendBody, PARAMETERS, ROUTINES, routineOf, TRIGGERS, triggerOf, VIEWS, viewOf } from './read-objects.js';

// Every column has an alias, since MySQL 8 answers in upper case. No query joins two views: MariaDB would fill the
// second for every database.

const TABLES = `SELECT TABLE_NAME AS name, TABLE_TYPE AS kind, ENGINE AS engine, TABLE_COLLATION AS collation, CREATE_OPTIONS AS options, TABLE_COMMENT AS comment
  FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE NOT IN ('VIEW', 'TEMPORARY')
  UNION ALL SELECT EVENT_NAME, 'EVENT', '', '', '', '' FROM information_schema.EVENTS WHERE EVENT_SCHEMA = DATABASE()`;
const COLUMNS = `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name, COLUMN_TYPE AS type, IS_NULLABLE AS nullable, COLUMN_DEFAULT AS value, EXTRA AS extra,
    COLLATION_NAME AS collation, COLUMN_COMMENT AS comment, GENERATION_EXPRESSION AS expression
  FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() ORDER BY ORDINAL_POSITION`;
const KEY_COLUMNS = `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, COLUMN_NAME AS own, REFERENCED_COLUMN_NAME AS target, REFERENCED_TABLE_NAME AS parent,
    NULLIF(REFERENCED_TABLE_SCHEMA, TABLE_SCHEMA) AS parent_db
  FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY ORDINAL_POSITION`;
const KEY_ACTIONS = `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, DELETE_RULE AS on_delete, UPDATE_RULE AS on_update
  FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE()`;

function indexQuery(isMariadb: boolean): string {
  return `SELECT TABLE_NAME AS owner, INDEX_NAME AS name, NON_UNIQUE AS repeats, COLUMN_NAME AS own, SUB_PART AS prefix, COLLATION AS direction, INDEX_TYPE AS method,
      INDEX_COMMENT AS comment, ${isMariadb ? "NULL AS expression, IF(IGNORED = 'YES', 'IGNORED', '')" : "EXPRESSION AS expression, IF(IS_VISIBLE = 'NO', 'INVISIBLE', '')"} AS hidden
    FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() ORDER BY SEQ_IN_INDEX`;
}

function checkQuery(isMariadb: boolean): string {
  const view = 'information_schema.CHECK_CONSTRAINTS';
  return isMariadb
    ? `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, CHECK_CLAUSE AS expression, LEVEL AS level FROM ${view} WHERE CONSTRAINT_SCHEMA = DATABASE()`
    : `SELECT t.TABLE_NAME AS owner, CONSTRAINT_NAME AS name, CHECK_CLAUSE AS expression, 'Table' AS level FROM ${view}
       JOIN information_schema.TABLE_CONSTRAINTS t USING (CONSTRAINT_SCHEMA, CONSTRAINT_NAME) WHERE CONSTRAINT_SCHEMA = DATABASE() AND t.CONSTRAINT_TYPE = 'CHECK'`;
}

/** MySQL 8 puts a backslash before each quote of a stored expression. */
function expressionOf(value: unknown, isMariadb: boolean): string {
  return isMariadb ? String(value) : String(value).replace(/\\(['\\])/g, '$1');
}

function defaultOf({ value, extra, type }: Row, isMariadb: boolean): string | null {
  if (value === null || (isMariadb && value === 'NULL')) return null;
  const text = String(value);
  // MariaDB gives SQL; MySQL 8 gives the bare value, or an expression without its parentheses.
  if (isMariadb || /^current_timestamp/i.test(text) || /^(bit|\w*binary)/.test(String(type))) return text;
  return String(extra).includes('DEFAULT_GENERATED') ? `(${expressionOf(text, false)})` : stringLiteral(text);
}

function columnOf(row: Row, isMariadb: boolean): Column {
  const [type, extra] = [String(row.type), String(row.extra)];
  const onUpdate = /on update ([^\s,]+)/i.exec(extra)?.[1];
  return {
    name: String(row.name),
    type,
    normalType: normalTypeOf(type),
    nullable: row.nullable === 'YES',
    default: defaultOf(row, isMariadb),
    autoIncrement: extra.includes('auto_increment'),
    generated: row.expression
      ? { expression: expressionOf(row.expression, isMariadb), stored: extra.includes('STORED') }
      : undefined,
    collation: (row.collation ?? undefined) as string | undefined,
    comment: String(row.comment) || undefined,
    options: words(onUpdate && `ON UPDATE ${onUpdate}`, extra.includes('INVISIBLE') && 'INVISIBLE') || undefined,
  };
}

function addIndexPart(table: Table, row: Row, isMariadb: boolean): void {
  const method = String(row.method).toLowerCase();
  let index: Pick<Index, 'columns' | 'keys'> | null | undefined =
    row.name === 'PRIMARY' ? table.primaryKey : table.indexes.find(({ name }) => name === row.name);
  if (!index && row.name === 'PRIMARY') index = table.primaryKey = { columns: [], keys: '' };
  if (!index) {
    const options =
      words(row.comment !== '' && `COMMENT ${stringLiteral(String(row.comment))}`, String(row.hidden)) || undefined;
    const made: Index = {
      name: String(row.name),
      columns: [],
      keys: '',
      unique: Number(row.repeats) === 0,
      method: method === 'btree' ? undefined : method,
      options,
    };
    table.indexes.push(made);
    index = made;
  }
  const column = row.own === null ? `(${expressionOf(row.expression, isMariadb)})` : String(row.own);
  const prefix = row.prefix !== null && method !== 'spatial' ? `(${row.prefix})` : '';
  index.columns.push(column);
  index.keys += `${index.keys && ', '}${words(row.own === null ? column : clauses.name(column) + prefix, row.direction === 'D' && 'DESC')}`;
}

function addCheck(table: Table, row: Row, isMariadb: boolean): void {
  const expression = expressionOf(row.expression, isMariadb);
  // A column's check keeps its first name when the column is renamed.
  const mentioned = table.columns.filter(({ name }) => expression.includes(clauses.name(name)));
  const column = row.level === 'Column' ? (mentioned.find(({ name }) => name === row.name) ?? mentioned[0]) : undefined;
  if (!column) table.checks.push({ name: String(row.name), expression });
  // That is all that MariaDB's JSON is.
  else if (
    column.type === 'longtext' &&
    column.collation === 'utf8mb4_bin' &&
    expression === `json_valid(${clauses.name(column.name)})`
  ) {
    Object.assign(column, { type: 'json', normalType: 'json', collation: undefined });
  } else column.options = words(column.options, `CHECK (${expression})`);
}

function addTable(model: SchemaModel, row: Row): void {
  const name = String(row.name);
  if (row.kind === 'SEQUENCE' || row.kind === 'EVENT') model.notCovered.push(`${row.kind.toLowerCase()} ${name}`);
  else {
    const given = [...String(row.options ?? '').matchAll(/`?(\w+)`?=(\S+)/g)].map(([, key = '', value]) => [
      key.toLowerCase(),
      value,
    ]);
    const options = { engine: String(row.engine), collation: String(row.collation), ...Object.fromEntries(given) };
    model.tables.push({ ...emptyTable({ name }), options, comment: String(row.comment) || undefined });
    if (/partitioned/.test(String(row.options))) model.notCovered.push(`the partitioning of ${name}`);
    if (row.kind === 'SYSTEM VERSIONED') model.notCovered.push(`the system versioning of ${name}`);
  }
}

export async function readSchema(connection: Connection): Promise<SchemaModel> {
  const isMariadb = connection.product === 'MariaDB';
  const model = emptyModel('mysql');
  // MySQL 8 sends some of these columns as bytes.
  const rows = async (query: string): Promise<Row[]> =>
    (await connection.select(query)).rows.map((row) =>
      Object.fromEntries(
        Object.entries(row).map(([key, value]) => [key, Buffer.isBuffer(value) ? value.toString() : value]),
      ),
    );
  for (const row of await rows(TABLES)) addTable(model, row);
  const tables = new Map<unknown, Table>(model.tables.map((table) => [table.name, table]));
  const each = async (query: string, add: (table: Table, row: Row) => unknown): Promise<void> => {
    for (const row of await rows(query)) if (tables.has(row.owner)) add(tables.get(row.owner) as Table, row);
  };
  // InnoDB treats RESTRICT and NO ACTION alike.
  const action = (rule: unknown): string => (rule === 'RESTRICT' ? 'NO ACTION' : String(rule));
  await each(COLUMNS, (table, row) => table.columns.push(columnOf(row, isMariadb)));
  await each(indexQuery(isMariadb), (table, row) => addIndexPart(table, row, isMariadb));
  await each(checkQuery(isMariadb), (table, row) => addCheck(table, row, isMariadb));
  await each(KEY_ACTIONS, (table, { name, on_delete, on_update }) =>
    table.foreignKeys.push({
      name: String(name),
      columns: [],
      references: { name: '', columns: [] },
      onDelete: action(on_delete),
      onUpdate: action(on_update),
    }),
  );
  await each(KEY_COLUMNS, (table, row) => {
    const key = table.foreignKeys.find(({ name }) => name === row.name);
    if (!key) return;
    key.columns.push(String(row.own));
    key.references = {
      schema: (row.parent_db ?? undefined) as string | undefined,
      name: String(row.parent),
      columns: [...key.references.columns, String(row.target)],
    };
  });
  model.views = (await rows(VIEWS)).map(viewOf);
  const [triggers, routines, parameters] = [await rows(TRIGGERS), await rows(ROUTINES), await rows(PARAMETERS)];
  for (const row of triggers) await mendBody(connection, row, 'TRIGGER');
  for (const row of routines) await mendBody(connection, row);
  model.triggers = triggers.map((row, i) => triggerOf(row, triggers[i - 1]));
  model.routines = routines.map((row) => routineOf(row, parameters));
  findDependencies(model, mysql.rules);
  return model;
}
