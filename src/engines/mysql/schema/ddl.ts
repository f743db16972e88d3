import { singleQuote } from '../../../sql/dialect.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import type { Ddl } from '../../schema/catalogue.js';
import { clausesWith, tableBody, words } from '../../schema/clauses.js';
import type { Column, Index, PrimaryKey, Table } from '../../schema/model.js';
import { versionNumber } from '../session.js';

// Each release reserves new words, so every name is quoted.
export const clauses = clausesWith(mysql.quoteName);

/** DDL takes a plain literal where a query would also take hex. */
export function stringLiteral(text: string): string {
  return singleQuote(text.replaceAll('\\', '\\\\'));
}

function collationClause(collation: string, equals = ' '): string {
  return `CHARACTER SET${equals}${collation.split('_')[0]} COLLATE${equals}${collation}`;
}

export function columnDefinition(column: Column, table: Table): string {
  const { collation, generated, nullable, comment } = column;
  const [, attributes, check] = /^(.*?) ?(CHECK \(.*)?$/s.exec(column.options ?? '') ?? [];
  return words(
    clauses.name(column.name),
    column.type,
    collation !== undefined && collation !== table.options.collation && collationClause(collation),
    generated && `GENERATED ALWAYS AS (${generated.expression}) ${generated.stored ? 'STORED' : 'VIRTUAL'}`,
    // On older servers a TIMESTAMP is NOT NULL unless it says otherwise.
    nullable ? column.type.startsWith('timestamp') && !generated && 'NULL' : 'NOT NULL',
    column.default !== null && `DEFAULT ${column.default}`,
    column.autoIncrement && 'AUTO_INCREMENT',
    attributes,
    comment !== undefined && `COMMENT ${stringLiteral(comment)}`,
    check,
  );
}

export function primaryKeyClause({ keys, options }: PrimaryKey): string {
  return words(`PRIMARY KEY (${keys})`, options);
}

export function indexClause({ name = '', unique, method, keys, options }: Index): string {
  const kind = method === 'fulltext' || method === 'spatial' ? method.toUpperCase() : unique && 'UNIQUE';
  return words(kind, `KEY ${clauses.name(name)} (${keys})`, options);
}

export function optionClause(key: string, value: string): string {
  return key === 'collation' ? `DEFAULT ${collationClause(value, '=')}` : `${key.toUpperCase()}=${value}`;
}

export const ddl: Ddl = {
  preamble: () => [],
  leavesGrantsBehind: true,
  stringSettings: (script, { backslashEscapes }) =>
    !backslashEscapes && script.includes('\\')
      ? ["SET sql_mode = REPLACE(@@sql_mode, 'NO_BACKSLASH_ESCAPES', '')"]
      : [],
  renameColumn(table, from, to, connection) {
    const column = table.columns.find(({ name }) => name.toLowerCase() === from.toLowerCase());
    const hasRename =
      versionNumber(connection) >= (connection.product === 'MariaDB' ? 100_502 : 80_000) ||
      connection.product === 'TiDB';
    return column && !hasRename
      ? `CHANGE COLUMN ${clauses.name(from)} ${columnDefinition({ ...column, name: to }, table)}`
      : undefined;
  },
  createTable(table) {
    const body = tableBody([
      ...table.columns.map((column) => columnDefinition(column, table)),
      ...(table.primaryKey ? [primaryKeyClause(table.primaryKey)] : []),
      ...table.indexes.map(indexClause),
      ...table.checks.map(clauses.check),
    ]);
    const { partitioning, ...plainOptions } = table.options;
    const options = Object.entries(plainOptions).map(([key, value]) => optionClause(key, value));
    return [
      words(
        `CREATE TABLE ${clauses.name(table.name)} ${body}`,
        ...options,
        table.comment !== undefined && `COMMENT=${stringLiteral(table.comment)}`,
        partitioning,
      ),
    ];
  },
  addForeignKey: (table, key) => `ALTER TABLE ${clauses.name(table.name)} ADD ${clauses.foreignKey(key)}`,
  createIndex: (table, index) => `ALTER TABLE ${clauses.name(table.name)} ADD ${indexClause(index)}`,
  createObject({ sql, sqlMode, owner }) {
    const create =
      owner === undefined ? sql : sql.replace(/^CREATE( ALGORITHM=\w+)?/, (head) => `${head} DEFINER=${owner}`);
    return sqlMode === undefined
      ? [create]
      : [`SET @usual_mode = @@sql_mode, sql_mode = ${stringLiteral(sqlMode)}`, create, 'SET sql_mode = @usual_mode'];
  },
  terminated: (statement) =>
    /^CREATE (DEFINER=(`([^`]|``)*`@?)+ )?(PROCEDURE|FUNCTION|TRIGGER|EVENT) /.test(statement) &&
    statement.includes(';')
      ? `DELIMITER ;;\n${statement};;\nDELIMITER ;`
      : `${statement};`,
};
