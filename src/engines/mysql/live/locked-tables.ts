// Finds the tables that a statement keeps locked, whole or row by row, for a time that grows with their size.
import type { Operation, TableUse } from '../../../sql/statements/operations.js';
import { type QualifiedName, type SqlText, shapeOf, type Token, tokensOf, unquote } from '../../../sql/tokens.js';

/** Gives the columns of each unique key of a table, or undefined for a table that is of no interest. */
type KeysOf = (table: QualifiedName) => string[][] | undefined;

/** The tables in which InnoDB locks every row that the statement visits. */
function tablesWithRowLocks(operation: Operation): TableUse[] {
  if (operation.kind === 'create-table') return operation.contents.isFilled ? operation.contents.reads : [];
  if (operation.kind !== 'query' || (operation.writes.length === 0 && !operation.locksRows)) return [];
  return [...operation.writes.flatMap(({ verb, tables }) => (verb === 'insert' ? [] : tables)), ...operation.reads];
}

function spells(token: Token | undefined, name: string): boolean {
  return token !== undefined && unquote(token).toLowerCase() === name.toLowerCase();
}

/** The places at which a table's column is named, either alone or after that table's name or alias. */
function placesOf(column: string, { name, alias = name }: TableUse, tokens: readonly Token[]): number[] {
  return tokens.flatMap((token, i) =>
    spells(token, column) && (tokens[i - 1]?.key !== '.' || spells(tokens[i - 2], alias)) ? i : [],
  );
}

/** Whether the condition holds a column to given values, or to a range with two ends. */
function isComparedWithValues(column: string, table: TableUse, condition: readonly Token[]): boolean {
  const comparisons = placesOf(column, table, condition).map((at) => shapeOf(condition.slice(at + 1, at + 4)));
  const has = (pattern: RegExp): boolean => comparisons.some((comparison) => pattern.test(comparison));
  return has(/^(= \?( (?!\.)|$)|IN \( \?|BETWEEN)/) || (has(/^>/) && has(/^<(?! >)/));
}

/** Whether the statement has `table.column = other.x`, or the reverse, for one of the other tables. */
function isJoinedTo(others: readonly TableUse[], column: string, table: TableUse, tokens: readonly Token[]): boolean {
  const isOther = (at: number): boolean =>
    tokens[at + 1]?.key === '.' && others.some(({ name, alias = name }) => spells(tokens[at], alias));
  return placesOf(column, table, tokens).some(
    (at) => (tokens[at + 1]?.key === '=' && isOther(at + 2)) || (tokens[at - 3]?.key === '=' && isOther(at - 6)),
  );
}

/** Those of the tables in which a LIMIT or a condition on a unique key keeps the statement to a part of the rows. */
function boundedTables(tables: readonly TableUse[], sql: SqlText, keysOf: KeysOf): readonly TableUse[] {
  const tokens = tokensOf(sql);
  if (shapeOf(tokens.slice(-2)) === 'LIMIT ?') return tables;
  const where = tokens.findIndex(({ key }) => key === 'WHERE');
  const condition = where < 0 ? [] : tokens.slice(where);
  if (condition.some(({ key }) => key === 'OR')) return [];
  const bounded: TableUse[] = [];
  const isBounded = (table: TableUse): boolean =>
    (keysOf(table) ?? []).some((key) =>
      key.every(
        (column) => isComparedWithValues(column, table, condition) || isJoinedTo(bounded, column, table, tokens),
      ),
    );
  // A bounded table also bounds each table that is joined to it by a unique key.
  for (;;) {
    const next = tables.find((table) => !bounded.includes(table) && isBounded(table));
    if (!next) return bounded;
    bounded.push(next);
  }
}

/** The tables that a statement goes through under a lock. It gives only those that `keysOf` knows, and each once. */
export function lockedTables(operation: Operation, sql: SqlText, keysOf: KeysOf): QualifiedName[] {
  if (operation.kind === 'maintain') return operation.verb === 'ANALYZE' ? [] : operation.names.filter(keysOf);
  const tables = tablesWithRowLocks(operation).filter(keysOf);
  if (tables.length === 0) return [];
  const bounded = boundedTables(tables, sql, keysOf);
  const unbounded = tables.filter((table) => !bounded.includes(table));
  return [...new Map(unbounded.map((table) => [table.name, table])).values()];
}
