import { MilepostError } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection, Row } from '../../connection.js';
import { words } from '../../schema/clauses.js';
import { keyOf, type SchemaObject } from '../../schema/model.js';
import { clauses, stringLiteral } from './ddl.js';

// Definers are left out: they name accounts, which differ from server to server.

export const VIEWS = `SELECT TABLE_NAME AS name, VIEW_DEFINITION AS body, CHECK_OPTION AS checked, SECURITY_TYPE AS security, TABLE_SCHEMA AS db
  FROM information_schema.VIEWS WHERE TABLE_SCHEMA = DATABASE()`;
export const TRIGGERS = `SELECT TRIGGER_NAME AS name, EVENT_OBJECT_TABLE AS owner, ACTION_TIMING AS timing, EVENT_MANIPULATION AS event,
    ACTION_STATEMENT AS body, IF(SQL_MODE = @@sql_mode, NULL, SQL_MODE) AS mode
  FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY EVENT_OBJECT_TABLE, ACTION_TIMING, EVENT_MANIPULATION, ACTION_ORDER`;
export const ROUTINES = `SELECT ROUTINE_NAME AS name, ROUTINE_TYPE AS kind, ROUTINE_DEFINITION AS body, IS_DETERMINISTIC AS is_deterministic,
    SQL_DATA_ACCESS AS access, SECURITY_TYPE AS security, ROUTINE_COMMENT AS comment, IF(SQL_MODE = @@sql_mode, NULL, SQL_MODE) AS mode
  FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()`;
export const PARAMETERS = `SELECT SPECIFIC_NAME AS owner, ROUTINE_TYPE AS kind, PARAMETER_MODE AS direction, PARAMETER_NAME AS name, DTD_IDENTIFIER AS type,
    IF(CHARACTER_SET_NAME = @@character_set_database, NULL, CHARACTER_SET_NAME) AS charset
  FROM information_schema.PARAMETERS WHERE SPECIFIC_SCHEMA = DATABASE() ORDER BY ORDINAL_POSITION`;

function bodyOf({ body, name }: Row): string {
  if (body) return String(body);
  throw new MilepostError('DATABASE_ERROR', `This user may not read the definition of ${name}.`, {
    hint: 'Grant SHOW VIEW for views. Routines are visible to their definer, and to a user with SELECT on mysql.proc or with SHOW_ROUTINE.',
  });
}

/**
 * information_schema takes the escapes out of a body's strings, so a body that may have had some is asked for by
 * itself.
 */
export async function mendBody(connection: Connection, row: Row, kind = String(row.kind)): Promise<void> {
  const body = bodyOf(row);
  if (!(connection.product === 'MariaDB' ? /\\/ : /['"]/).test(body)) return;
  const { rows, columns } = await connection.select(`SHOW CREATE ${kind} ${clauses.name(String(row.name))}`);
  const whole = String(rows[0]?.[columns[2] ?? '']);
  const start = whole.indexOf(
    body.slice(0, body.search(/['"\\]/)),
    whole.search(kind === 'TRIGGER' ? /\bEACH\s+ROW\b/i : /\)/),
  );
  if (start >= 0) row.body = whole.slice(start);
}

/** The server writes the database's name before every table of a view. */
function withoutDatabase(text: string, database: string): string {
  const tokens = tokensOf({ text, rules: mysql.rules });
  let [result, copied] = ['', 0];
  tokens.forEach((token, i) => {
    if (
      token.kind !== 'name' ||
      unquote(token) !== database ||
      tokens[i + 1]?.key !== '.' ||
      tokens[i - 1]?.key === '.'
    )
      return;
    // With two parts only, outside the list of tables, it is a table that has the database's name.
    const inTableList = /^(FROM|JOIN|STRAIGHT_JOIN)$/.test(
      tokens.slice(0, i).findLast(({ key }) => key !== '(')?.key ?? '',
    );
    if (!inTableList && tokens[i + 3]?.key !== '.' && tokens[i + 3]?.key !== '(') return;
    result += text.slice(copied, token.start);
    copied = token.start + token.text.length + 1;
  });
  return result + text.slice(copied);
}

function objectOf(kind: string, row: Row, create: (reference: string) => string): SchemaObject {
  const reference = `${kind} ${clauses.name(String(row.name))}`;
  return {
    name: String(row.name),
    sql: create(reference),
    reference,
    sqlMode: (row.mode ?? undefined) as string | undefined,
    dependsOn: [],
  };
}

export function viewOf(row: Row): SchemaObject {
  const body = withoutDatabase(bodyOf(row), String(row.db));
  return objectOf('VIEW', row, (reference) =>
    words(
      'CREATE',
      row.security === 'INVOKER' && 'SQL SECURITY INVOKER',
      reference,
      'AS',
      body,
      row.checked !== 'NONE' && `WITH ${row.checked} CHECK OPTION`,
    ),
  );
}

/** `before` is the row before it: triggers for one event fire in order. */
export function triggerOf(row: Row, before: Row | undefined): SchemaObject {
  const follows =
    before &&
    ['owner', 'timing', 'event'].every((key) => before[key] === row[key]) &&
    `FOLLOWS ${clauses.name(String(before.name))}`;
  const head = words(`${row.timing} ${row.event} ON ${clauses.name(String(row.owner))} FOR EACH ROW`, follows);
  return {
    ...objectOf('TRIGGER', row, (reference) => `CREATE ${reference} ${head}\n${bodyOf(row)}`),
    table: String(row.owner),
    dependsOn: follows ? [keyOf('trigger', { name: String(before.name), table: String(row.owner) })] : [],
  };
}

export function routineOf(row: Row, allParameters: readonly Row[]): SchemaObject {
  const own = allParameters.filter(({ owner, kind }) => owner === row.name && kind === row.kind);
  const typeOf = ({ type, charset }: Row): string => words(String(type), charset !== null && `CHARSET ${charset}`);
  const parameters = own
    .filter(({ name }) => name !== null)
    .map((each) =>
      words(row.kind === 'PROCEDURE' && String(each.direction), clauses.name(String(each.name)), typeOf(each)),
    );
  const result = own.find(({ name }) => name === null);
  const traits = words(
    result && `RETURNS ${typeOf(result)}`,
    row.is_deterministic === 'YES' && 'DETERMINISTIC',
    row.access !== 'CONTAINS SQL' && String(row.access),
    row.security === 'INVOKER' && 'SQL SECURITY INVOKER',
    row.comment !== '' && `COMMENT ${stringLiteral(String(row.comment))}`,
  );
  const object = objectOf(
    String(row.kind),
    row,
    (reference) => `${words(`CREATE ${reference}(${parameters.join(', ')})`, traits)}\n${bodyOf(row)}`,
  );
  // A function and a procedure may share a name.
  return row.kind === 'FUNCTION' ? { ...object, arguments: '' } : object;
}
