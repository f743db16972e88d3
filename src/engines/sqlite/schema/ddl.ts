import { doubleQuote } from '../../../sql/dialect.js';
import type { Ddl } from '../../schema/catalogue.js';
import { clausesWith, tableBody, words } from '../../schema/clauses.js';
import type { Column, Table } from '../../schema/model.js';

// SQLite's keywords that cannot also serve as a name everywhere.
const RESERVED = new Set(
  `add all alter and as autoincrement between case cast check collate commit constraint create cross current_date current_time
  current_timestamp default deferrable delete distinct drop else escape except exists false foreign from full generated glob group having
  if in index indexed inner insert intersect into is isnull join left like limit match natural not nothing notnull null on or order outer primary
  raise references regexp returning right select set table then to transaction true union unique update using values when where with`.split(
    /\s+/,
  ),
);

export const clauses = clausesWith((name) =>
  /^[a-z_]\w*$/i.test(name) && !RESERVED.has(name.toLowerCase()) ? name : doubleQuote(name),
);

export function columnDefinition(column: Column, { primaryKey, options }: Table): string {
  const { generated, autoIncrement } = column;
  return words(
    clauses.name(column.name),
    column.type,
    autoIncrement &&
      clauses.constraint(
        primaryKey?.name,
        words('PRIMARY KEY', primaryKey?.options, options.autoincrement && 'AUTOINCREMENT'),
      ),
    !column.nullable && (!autoIncrement || column.options !== undefined) && words('NOT NULL', column.options),
    column.default !== null && `DEFAULT ${column.default}`,
    column.collation && `COLLATE ${column.collation}`,
    generated && `GENERATED ALWAYS AS (${generated.expression}) ${generated.stored ? 'STORED' : 'VIRTUAL'}`,
  );
}

/** The table alone, without the indexes that are statements of their own. */
export function tableStatement(table: Table, name = table.name): string {
  const { columns, primaryKey, options } = table;
  if (options.using) return `CREATE VIRTUAL TABLE ${clauses.name(name)} USING ${options.using}`;
  const key = columns.some(({ autoIncrement }) => autoIncrement) ? null : primaryKey;
  const body = tableBody([
    ...columns.map((column) => columnDefinition(column, table)),
    ...(key ? [clauses.constraint(key.name, words(`PRIMARY KEY (${key.keys})`, key.options))] : []),
    ...table.indexes.flatMap((index) => (index.constraint ? clauses.constraint(index.name, index.constraint) : [])),
    ...table.checks.map(clauses.check),
    ...table.foreignKeys.map(clauses.foreignKey),
  ]);
  return words(
    `CREATE TABLE ${clauses.name(name)} ${body}`,
    [options.withoutRowid && 'WITHOUT ROWID', options.strict && 'STRICT'].filter(Boolean).join(', '),
  );
}

export const ddl: Ddl = {
  preamble: () => [],
  createTable: (table) => [
    tableStatement(table),
    ...table.indexes.filter(({ constraint }) => !constraint).map((index) => ddl.createIndex(table, index)),
  ],
  createIndex: (table, { name = '', unique, keys, where }) =>
    words(
      'CREATE',
      unique && 'UNIQUE',
      `INDEX ${clauses.name(name)} ON ${clauses.name(table.name)} (${keys})`,
      where && `WHERE ${where}`,
    ),
  createObject: ({ sql }) => [sql],
  terminated: (statement) => `${statement};`,
};
