import { mysql } from '../../sql/dialects/mysql.js';
import { assignmentsOf } from '../../sql/dialects/mysql-set.js';
import type { Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { commaSeparated, type QualifiedName, TokenReader, unquote } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';

// This file asks the catalogue what became of a statement whose end was never recorded.

const NOT_A_COLUMN =
  /^(INDEX|KEY|CONSTRAINT|PRIMARY|UNIQUE|FOREIGN|CHECK|FULLTEXT|SPATIAL|PARTITION|SYSTEM|PERIOD|VECTOR)$/;

function isSafeToRepeat(statement: Statement): boolean {
  if (statement.verb !== 'SET')
    return ['LOCK', 'UNLOCK', 'ANALYZE', 'OPTIMIZE', 'CHECK', 'FLUSH'].includes(statement.verb);
  return assignmentsOf(statement).every(({ scope, name }) => scope !== 'server' && name !== 'statement');
}

/** Finds the table, column or index that a statement adds or removes, if its text names just one. */
function objectOf(
  statement: Statement,
): { adds: boolean; view: string; table: QualifiedName; part?: string } | undefined {
  const reader = TokenReader.of(statement);
  if (reader.take('CREATE INDEX', 'CREATE UNIQUE INDEX', 'CREATE FULLTEXT INDEX', 'DROP INDEX')) {
    reader.take('IF NOT EXISTS', 'IF EXISTS');
    const part = `INDEX_NAME = ${mysql.quoteText(reader.identifier())}`;
    return reader.seek('ON')
      ? { adds: statement.verb === 'CREATE', view: 'STATISTICS', table: reader.name(), part }
      : undefined;
  }
  const [change, ...more] = tableChanges(statement);
  if (!change || more.length > 0) return undefined;
  const { action, table } = change;
  if (action === 'create' || action === 'drop') return { adds: action === 'create', view: 'TABLES', table };
  if (!reader.take('ALTER TABLE') || !reader.name()) return undefined;
  const adds = reader.take('ADD');
  if (!adds && (!reader.take('DROP') || reader.tokens.some(({ key }) => key === ','))) return undefined;
  const isIndex = reader.take('UNIQUE INDEX', 'UNIQUE KEY', 'INDEX', 'KEY');
  if (!isIndex && !reader.take('COLUMN') && NOT_A_COLUMN.test(reader.key)) return undefined;
  reader.take('IF NOT EXISTS', 'IF EXISTS');
  if (reader.key === '(' || reader.key === 'USING') return undefined;
  const part = `${isIndex ? 'INDEX' : 'COLUMN'}_NAME = ${mysql.quoteText(reader.identifier())}`;
  return { adds, view: isIndex ? 'STATISTICS' : 'COLUMNS', table, part };
}

/** Whether the catalogue is as the statement would leave it. Gives undefined if the statement's text does not say. */
async function showsResult(connection: Connection, statement: Statement): Promise<boolean | undefined> {
  const object = objectOf(statement);
  if (!object) return undefined;
  const { adds, view, table, part = 'TRUE' } = object;
  const { rows } = await connection.select(`
    SELECT 1 FROM information_schema.${view}
    WHERE TABLE_SCHEMA = ${table.schema ? mysql.quoteText(table.schema) : 'DATABASE()'} AND TABLE_NAME = ${mysql.quoteText(table.name)} AND ${part}`);
  return rows.length > 0 === adds;
}

/**
 * A statement whose result is plainly not there did not run. The reverse proves nothing: the result may have been
 * there before, and then the statement failed.
 */
export async function outcomeOf(connection: Connection, statement: Statement): Promise<'again' | 'unknown'> {
  if (isSafeToRepeat(statement)) return 'again';
  return (await showsResult(connection, statement)) === false ? 'again' : 'unknown';
}

/** A table counts only if it has the statement's columns, since someone else may have taken its name. */
export async function hasCreated(connection: Connection, statement: Statement): Promise<boolean> {
  if (!(await showsResult(connection, statement))) return false;
  const reader = TokenReader.of(statement);
  if (!reader.take('CREATE TABLE')) return true;
  const { rows } = await connection.select(`SHOW COLUMNS FROM ${mysql.quoteName(reader.identifier())}`);
  const declared = commaSeparated(reader.group()).flatMap(([first]) =>
    !first || NOT_A_COLUMN.test(first.key) ? [] : unquote(first),
  );
  // `my_row_id` is the key that MySQL 8 can add by itself.
  const names = (all: unknown[]): string => JSON.stringify(all.filter((name) => name !== 'my_row_id'));
  return names(rows.map(({ Field }) => Field)) === names(declared);
}
