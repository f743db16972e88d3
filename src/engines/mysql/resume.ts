import { mysql } from '../../sql/dialects/mysql.js';
import { Lexer } from '../../sql/lexer.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { commaSeparated, type QualifiedName, TokenReader, tokensOf, unquote } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';

const USER_VARIABLE = /^@[\w$.\u0080-\uffff]+$|^@(['"`]).+\1$/;
const NOT_A_COLUMN =
  /^(INDEX|KEY|CONSTRAINT|PRIMARY|UNIQUE|FOREIGN|CHECK|FULLTEXT|SPATIAL|PARTITION|SYSTEM|PERIOD|VECTOR)$/;

export function userVariablesIn({ text, rules }: Statement): string[] {
  if (!text.includes('@')) return [];
  const lexer = new Lexer(text, rules);
  const names: string[] = [];
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    if (kind === 'variable' && USER_VARIABLE.test(lexer.token)) names.push(lexer.token.toLowerCase());
  }
  return names;
}

/**
 * Variables are stored rather than set again, since `SET @id = LAST_INSERT_ID()` or a subquery would now give
 * something else. The format is `<insert id>;<name>,<charset>,<collation>,<value>;…`, names and values in hex.
 */
export function memory(statements: readonly Statement[]): string {
  const entries = [...new Set(statements.flatMap(userVariablesIn))].map(
    (name) =>
      `CONCAT_WS(',', '${Buffer.from(name).toString('hex')}', CHARSET(${name}), COLLATION(${name}), HEX(CAST(${name} AS BINARY)))`,
  );
  return `CONCAT_WS(';', ${['LAST_INSERT_ID()', ...entries].join(', ')})`;
}

function recall(stored: string | undefined): string[] {
  const [insertId = '', ...entries] = stored?.split(';') ?? [];
  const assignments = entries.flatMap((entry) => {
    const [, hexName = '', charset, collation, hex] = /^([\da-f]+),(\w+),(\w+)(?:,([\dA-F]*))?$/.exec(entry) ?? [];
    const name = Buffer.from(hexName, 'hex').toString();
    if (tokensOf({ text: name, rules: mysql.rules }).length !== 1) return [];
    if (hex === undefined) return [`SET ${name} = NULL`];
    const text = Buffer.from(hex, 'hex').toString('latin1');
    // A number's character set is `binary`.
    if (charset === 'binary')
      return [`SET ${name} = ${/^-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?$/.test(text) ? text : `X'${hex}'`}`];
    return [`SET ${name} = _${charset} X'${hex}' COLLATE ${collation}`];
  });
  return /^\d+$/.test(insertId) ? [...assignments, `DO LAST_INSERT_ID(${insertId})`] : assignments;
}

/** Whether a SET only computes user variables, which the stored values replace. */
function onlyComputes(statement: Statement): boolean {
  const tokens = tokensOf(statement);
  const assignments = commaSeparated(tokens.slice(1));
  return (
    tokens.some(({ key }) => key === '(') && assignments.every(([target]) => USER_VARIABLE.test(target?.text ?? ''))
  );
}

/** What to send so that a new connection is as `earlier` left the old one. */
export function replayOf(earlier: readonly Statement[], stored: string | undefined): (Statement | string)[] {
  const settings: Statement[] = [];
  const prepared = new Map<string, Statement>();
  let tableLock: Statement[] = [];
  for (const statement of earlier) {
    const reader = TokenReader.of(statement, 4);
    if (reader.take('PREPARE')) prepared.set(reader.identifier().toLowerCase(), statement);
    else if (reader.take('DEALLOCATE PREPARE', 'DROP PREPARE')) prepared.delete(reader.identifier().toLowerCase());
    else if (reader.take('LOCK')) tableLock = [statement];
    else if (reader.take('UNLOCK') || statement.effect === 'begin') tableLock = [];
    else if (
      reader.take('SET GLOBAL', 'SET PERSIST', 'SET PASSWORD', 'SET DEFAULT', 'SET STATEMENT', 'SET TRANSACTION')
    )
      continue;
    else if (reader.take('USE') || (reader.take('SET') && !onlyComputes(statement))) settings.push(statement);
  }
  for (const statement of prepared.values()) {
    const [source] = userVariablesIn(statement);
    if (
      source &&
      earlier
        .slice(earlier.indexOf(statement) + 1)
        .some((later) => later.verb !== 'PREPARE' && userVariablesIn(later).includes(source))
    ) {
      const hint =
        'Finish the migration by hand and record it with `migrate repair`, or undo it and record it as pending.';
      throw errorAt(
        'NEEDS_REPAIR',
        statement,
        `it cannot be resumed, since ${source} may have changed after this statement was prepared.`,
        hint,
      );
    }
  }
  const values = recall(stored);
  return [...values, ...settings, ...values, ...prepared.values(), ...tableLock];
}

/** The thing that a statement adds or removes, where its text says so plainly. */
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

/** Whether the catalogue is as the statement would leave it. Undefined where the statement is not that plain. */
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
  if (['LOCK', 'UNLOCK', 'ANALYZE', 'OPTIMIZE', 'CHECK', 'FLUSH'].includes(statement.verb)) return 'again';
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
