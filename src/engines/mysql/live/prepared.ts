// Finds the statement that an EXECUTE runs. The server fixes the text at the PREPARE, so it is read there.
import { mysql } from '../../../sql/dialects/mysql.js';
import { assignmentsOf } from '../../../sql/dialects/mysql-set.js';
import { type Statement, withText } from '../../../sql/script.js';
import { type Token, TokenReader, textOf, tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { keptTextOf, userVariablesIn } from '../resume.js';
import { rowsOf } from '../schema/queries.js';

/** The name that a PREPARE gives, or that an EXECUTE refers to. */
function nameIn(statement: Statement): string | undefined {
  const reader = TokenReader.of(statement, 4);
  if (reader.take('EXECUTE IMMEDIATE') && reader.at < reader.tokens.length) return undefined;
  reader.at = 0;
  return reader.take('PREPARE', 'EXECUTE') ? reader.identifier().toLowerCase() : undefined;
}

/** Whether a statement holds the expression for a text, as a PREPARE and an EXECUTE IMMEDIATE do. */
export function givesText(statement: Statement): boolean {
  return statement.verb === 'PREPARE' || (statement.verb === 'EXECUTE' && nameIn(statement) === undefined);
}

/** The statement that gives an EXECUTE its text: the last PREPARE of that name, or the EXECUTE IMMEDIATE itself. */
export function originOf(execute: Statement, earlier: readonly Statement[]): Statement | undefined {
  if (givesText(execute)) return execute;
  const name = nameIn(execute);
  return earlier.findLast((each) => each.verb === 'PREPARE' && nameIn(each) === name);
}

function expressionOf(origin: Statement): readonly Token[] {
  const reader = TokenReader.of(origin);
  return reader.take('EXECUTE IMMEDIATE') ? reader.upTo('USING') : reader.tokens.slice(3);
}

/** The USING clause of an EXECUTE, or an empty text. */
export function usingOf(execute: Statement): string {
  const reader = TokenReader.of(execute);
  reader.upTo('USING');
  return execute.text.slice(reader.tokens[reader.at]?.start ?? execute.text.length);
}

/** A string with escapes is left to the server, since its value depends on the SQL mode. */
function literalIn([token, ...rest]: readonly Token[]): string | undefined {
  return token?.kind === 'string' && rest.length === 0 && /^['"][^\\]*$/.test(token.text) ? unquote(token) : undefined;
}

/** The text, if it is a literal, or a variable that was set to one and that nothing can have changed since. */
export function textKnownAhead(origin: Statement, statements: readonly Statement[]): string | undefined {
  const expression = expressionOf(origin);
  if (expression.length > 1 || expression[0]?.kind !== 'variable') return literalIn(expression);
  const name = expression[0].text.toLowerCase();
  const setter = statements
    .slice(0, statements.indexOf(origin))
    .findLast((each) => each.effect !== 'session' || (each.verb === 'SET' && userVariablesIn(each).includes(name)));
  const [only, ...others] = setter?.verb === 'SET' ? assignmentsOf(setter) : [];
  if (only?.name !== name || others.length > 0) return undefined;
  return literalIn(only.tokens.slice(only.tokens[1]?.key === ':' ? 3 : 2));
}

/** Asks the migration's own connection for the text. It is undefined where the server would reject the expression. */
export async function textNow(connection: Connection, origin: Statement): Promise<string | undefined> {
  const expression = expressionOf(origin);
  const isVariable = expression.length === 1 && expression[0]?.kind === 'variable';
  const variable = isVariable ? textOf(expression) : '@milepost_text';
  try {
    // Our own queries run in our SQL mode, and the expression must be read in the migration's.
    if (!isVariable) await connection.execute([withText(origin, `SET ${variable} = ${textOf(expression)}`, 'session')]);
    const [row] = await rowsOf(connection, `SELECT CONVERT(${variable} USING utf8mb4) AS text`);
    return row?.text === null ? undefined : String(row?.text);
  } catch (error) {
    if (error instanceof DatabaseError && error.kind === 'other') return undefined;
    throw error;
  }
}

/** The text of a PREPARE that a resumed run has sent again. */
export async function textOnResuming(connection: Connection, prepare: Statement): Promise<string | undefined> {
  const kept = keptTextOf(prepare)?.kept;
  return textNow(connection, kept ? withText(prepare, `PREPARE kept FROM ${kept}`, 'session') : prepare);
}

/** The text as a statement, in the place of its EXECUTE. */
export function preparedStatement(execute: Statement, text: string): Statement {
  const tokens = tokensOf({ text, rules: execute.rules });
  const last = tokens.findLast(({ key }) => key !== ';');
  const end = last ? last.start + last.text.length : 0;
  // A comment at the end would swallow a clause that is added. One whose content the server runs keeps its close.
  const close = /^\s*\*\//.exec(text.slice(end))?.[0] ?? '';
  return withText(execute, text.slice(0, end) + close, 'standalone');
}

/**
 * What to send so that `text` runs in a statement's place. Parameters need an EXECUTE, and so does a text that the
 * server has not yet accepted as one statement.
 */
export function inPlaceOf(written: Statement, text: string): string {
  const isKept = written.verb === 'EXECUTE' && (givesText(written) || usingOf(written) !== '');
  return isKept ? `EXECUTE IMMEDIATE ${mysql.quoteText(text)} ${usingOf(written)}`.trim() : text;
}
