import { hash } from 'node:crypto';
import { mysql } from '../../sql/dialects/mysql.js';
import { type Assignment, assignmentsOf, dependsOnData } from '../../sql/dialects/mysql-set.js';
import { Lexer } from '../../sql/lexer.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { TokenReader, textOf, tokensOf } from '../../sql/tokens.js';

const USER_VARIABLE = /^@[\w$.\u0080-\uffff]+$|^@(['"`]).+\1$/;

export function userVariablesIn({ text, rules }: Statement): string[] {
  if (!text.includes('@')) return [];
  const lexer = new Lexer(text, rules);
  const names: string[] = [];
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    if (kind === 'variable' && USER_VARIABLE.test(lexer.token)) names.push(lexer.token.toLowerCase());
  }
  return names;
}

/** For a PREPARE from a variable: that variable, and one of ours that keeps the text when that one changes. */
export function keptTextOf(statement: Statement): { source: string; kept: string } | undefined {
  if (statement.verb !== 'PREPARE') return undefined;
  const reader = TokenReader.of(statement);
  const [, , , source, ...rest] = reader.tokens;
  if (!source || rest.length > 0 || !USER_VARIABLE.test(source.text) || !reader.take('PREPARE')) return undefined;
  return {
    source: source.text,
    kept: `@milepost_text_${hash('sha256', reader.identifier().toLowerCase()).slice(0, 8)}`,
  };
}

/**
 * Variables are stored rather than set again, since `SET @id = LAST_INSERT_ID()` or a subquery would now give
 * something else. The format is `<insert id>;<name>,<charset>,<collation>,<value>;…`, names and values in hex.
 */
export function stateSql(statements: readonly Statement[]): string {
  const names = statements.flatMap((each) => userVariablesIn(each).concat(keptTextOf(each)?.kept ?? []));
  const entries = [...new Set(names)].map(
    (name) =>
      `CONCAT_WS(',', '${Buffer.from(name).toString('hex')}', CHARSET(${name}), COLLATION(${name}), HEX(CAST(${name} AS BINARY)))`,
  );
  return `CONCAT_WS(';', ${['LAST_INSERT_ID()', ...entries].join(', ')})`;
}

/** Turns the stored state back into the statements that set it. */
function statementsForState(stored: string | undefined): string[] {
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

function cannotResume(statement: Statement, reason: string): Error {
  const hint =
    'Finish the migration by hand and run `migrate repair` with --as committed, or take back what it did and use --as pending.';
  return errorAt('NEEDS_REPAIR', statement, `it cannot be resumed, since ${reason}.`, hint);
}

/**
 * The part of a SET that a new connection needs again, if there is one. A change to the server is still in force. A
 * user variable that was computed gets its stored value instead.
 */
function sessionPartOf(statement: Statement): Statement[] {
  const all = assignmentsOf(statement);
  const isComputed = ({ tokens }: Assignment): boolean => tokens.some(({ key }) => key === '(' || key === 'NEXT');
  const unstable = all.find((each) => each.scope === 'session' && dependsOnData(each));
  if (unstable) throw cannotResume(statement, `${unstable.name} was computed from data that may have changed since`);
  const kept = all.filter((each) => each.scope === 'session' || (each.scope === 'user' && !isComputed(each)));
  if (kept.length === all.length) return [statement];
  return kept.length > 0 ? [{ ...statement, text: `SET ${kept.map(({ tokens }) => textOf(tokens)).join(', ')}` }] : [];
}

/** A state that an earlier release has stored keeps no texts, so there the PREPARE's own variable has to do. */
function preparedAgain(statement: Statement, earlier: readonly Statement[], values: readonly string[]): Statement {
  const text = keptTextOf(statement);
  if (text && values.some((value) => value.startsWith(`SET ${text.kept} = _`)))
    return { ...statement, text: statement.text.slice(0, -text.source.length) + text.kept };
  const [source] = userVariablesIn(statement);
  const mayChange = (later: Statement): boolean =>
    later.verb !== 'PREPARE' && userVariablesIn(later).includes(source ?? '');
  if (earlier.slice(earlier.indexOf(statement) + 1).some(mayChange))
    throw cannotResume(statement, `${source} may have changed after this statement was prepared`);
  return statement;
}

/** Gives what to send so that a new connection is as `earlier` left the old one. */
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
    else if (reader.take('SET PASSWORD', 'SET DEFAULT', 'SET STATEMENT', 'SET TRANSACTION')) continue;
    else if (reader.take('SET')) settings.push(...sessionPartOf(statement));
    else if (reader.take('USE')) settings.push(statement);
  }
  const values = statementsForState(stored);
  const prepares = [...prepared.values()].map((statement) => preparedAgain(statement, earlier, values));
  return [...values, ...settings, ...values, ...prepares, ...tableLock];
}
