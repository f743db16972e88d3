import { MilepostError } from '../../../errors.js';
import { singleQuote } from '../../../sql/dialect.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection, Row } from '../../connection.js';
import type { Extent } from '../../schema/catalogue.js';
import { words } from '../../schema/clauses.js';
import { hashOf } from '../../schema/fingerprint.js';
import { keyOf, type SchemaModel, type SchemaObject } from '../../schema/model.js';
import type { MysqlConnection } from '../connection.js';
import { clauses, stringLiteral } from './ddl.js';
import { EVENTS, eventDefinition } from './events.js';
import { rowsOf, showCreate } from './queries.js';

// Definers are left out: they name accounts, which differ from server to server.

const VIEWS = `SELECT TABLE_NAME AS name, TABLE_SCHEMA AS db FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE = 'VIEW'`;
const TRIGGERS = `SELECT TRIGGER_NAME AS name, 'TRIGGER' AS kind, EVENT_OBJECT_TABLE AS owner, ACTION_TIMING AS timing, EVENT_MANIPULATION AS event,
    ACTION_STATEMENT AS body, SQL_MODE AS mode
  FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY EVENT_OBJECT_TABLE, ACTION_TIMING, EVENT_MANIPULATION, ACTION_ORDER`;
const ROUTINES = `SELECT ROUTINE_NAME AS name, ROUTINE_TYPE AS kind, ROUTINE_DEFINITION AS body, IS_DETERMINISTIC AS is_deterministic,
    SQL_DATA_ACCESS AS access, SECURITY_TYPE AS security, ROUTINE_COMMENT AS comment, SQL_MODE AS mode, EXTERNAL_LANGUAGE AS language
  FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()`;
const PARAMETERS = `SELECT SPECIFIC_NAME AS owner, ROUTINE_TYPE AS kind, PARAMETER_MODE AS direction, PARAMETER_NAME AS name, DTD_IDENTIFIER AS type,
    IF(CHARACTER_SET_NAME = @@character_set_database, NULL, CHARACTER_SET_NAME) AS charset
  FROM information_schema.PARAMETERS WHERE SPECIFIC_SCHEMA = DATABASE() ORDER BY ORDINAL_POSITION`;

function referenceTo({ kind, name }: Row): string {
  return `${kind} ${clauses.name(String(name))}`;
}

/**
 * information_schema takes the escapes out of a body's strings, so a body that may have had some is asked for again.
 */
async function mendBodies(connection: Connection, rows: readonly Row[]): Promise<void> {
  const doubtful = rows.filter(({ body }) => (connection.product === 'MariaDB' ? /\\/ : /['"]/).test(String(body)));
  const shown = await showCreate(connection, doubtful.map(referenceTo), 'as-utf8');
  for (const [i, row] of doubtful.entries()) {
    const [body, answer] = [String(row.body), shown[i]];
    if (!Array.isArray(answer)) throw answer;
    const whole = String(answer[row.kind === 'EVENT' ? 3 : 2]);
    const start = whole.indexOf(
      body.slice(0, body.search(/['"\\]/)),
      whole.search(row.kind === 'TRIGGER' ? /\bEACH\s+ROW\b/i : row.kind === 'EVENT' ? /\sDO\s/ : /\)/),
    );
    if (start >= 0) row.body = whole.slice(start);
  }
  // Oracle's MySQL may have stored the semicolon that parted the statement from the next one in its packet.
  for (const row of rows) row.body = String(row.body).replace(/;\s*$/, '');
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

function objectOf(row: Row, create: (reference: string) => string): SchemaObject {
  const reference = referenceTo(row);
  return {
    name: String(row.name),
    sql: create(reference),
    reference,
    sqlMode: row.mode as string | undefined,
    dependsOn: [],
  };
}

/** `definition` is what SHOW CREATE VIEW prints, which on MySQL 8 may have a list of columns after the name. */
export function viewOf(name: string, definition: string, database: string): SchemaObject {
  const [, algorithm, security, rest = ''] =
    /^CREATE ALGORITHM=(\w+) .*? ?SQL SECURITY (\w+) VIEW (?:`(?:[^`]|``)*`\.?)+ (.*)$/s.exec(definition) ?? [];
  const head = words(
    'CREATE',
    algorithm !== 'UNDEFINED' && `ALGORITHM=${algorithm}`,
    security === 'INVOKER' && 'SQL SECURITY INVOKER',
  );
  return objectOf({ kind: 'VIEW', name }, (reference) =>
    rest ? `${head} ${reference} ${withoutDatabase(rest, database)}` : definition,
  );
}

/** `before` is the row before it: triggers for one event fire in order. */
function triggerOf(row: Row, before: Row | undefined): SchemaObject {
  const follows =
    before &&
    ['owner', 'timing', 'event'].every((key) => before[key] === row[key]) &&
    `FOLLOWS ${clauses.name(String(before.name))}`;
  const head = words(`${row.timing} ${row.event} ON ${clauses.name(String(row.owner))} FOR EACH ROW`, follows);
  return {
    ...objectOf(row, (reference) => `CREATE ${reference} ${head}\n${row.body}`),
    table: String(row.owner),
    dependsOn: follows ? [keyOf('trigger', { name: String(before.name), table: String(row.owner) })] : [],
  };
}

function routineOf(row: Row, allParameters: readonly Row[]): SchemaObject {
  const own = allParameters.filter(({ owner, kind }) => owner === row.name && kind === row.kind);
  const typeOf = ({ type, charset }: Row): string => words(String(type), charset !== null && `CHARSET ${charset}`);
  const parameters = own
    .filter(({ name }) => name !== null)
    .map((each) =>
      words(row.kind === 'PROCEDURE' && String(each.direction), clauses.name(String(each.name)), typeOf(each)),
    );
  const result = own.find(({ name }) => name === null);
  const quote = /NO_BACKSLASH_ESCAPES/.test(String(row.mode)) ? singleQuote : stringLiteral;
  const traits = words(
    result && `RETURNS ${typeOf(result)}`,
    row.is_deterministic === 'YES' && 'DETERMINISTIC',
    row.access !== 'CONTAINS SQL' && String(row.access),
    row.security === 'INVOKER' && 'SQL SECURITY INVOKER',
    row.comment !== '' && `COMMENT ${quote(String(row.comment))}`,
  );
  const object = objectOf(
    row,
    (reference) => `${words(`CREATE ${reference}(${parameters.join(', ')})`, traits)}\n${row.body}`,
  );
  // A function and a procedure may share a name.
  return row.kind === 'FUNCTION' ? { ...object, arguments: '' } : object;
}

/** Adds the views, triggers, routines and events to the model. */
export async function readObjects(connection: Connection, model: SchemaModel, extent: Extent): Promise<void> {
  const unreadable = (kind: unknown, name: unknown): void => {
    if (extent === 'all') {
      throw new MilepostError('DATABASE_ERROR', `This user may not read the definition of ${name}.`, {
        hint: 'Grant SHOW VIEW and SELECT for views. Routines are visible to their definer, and to a user with SELECT on mysql.proc or with SHOW_ROUTINE.',
      });
    }
    model.notCovered.push(`${String(kind).toLowerCase()} ${name}, which this user may not read`);
  };
  const views = await rowsOf(connection, VIEWS);
  const shown = await showCreate(
    connection,
    views.map(({ name }) => referenceTo({ kind: 'VIEW', name })),
    'as-utf8',
  );
  for (const [i, { name, db }] of views.entries()) {
    const answer = shown[i];
    if (Array.isArray(answer)) model.views.push(viewOf(String(name), String(answer[1]), String(db)));
    else if (/DENIED|NO_EXPLAIN/.test(String(answer?.code))) unreadable('view', name);
    else throw answer;
  }
  // A script that has backslashes turns NO_BACKSLASH_ESCAPES off, so that mode is always spelled out.
  const { sqlMode, dialect } = connection as MysqlConnection;
  const usualMode = dialect.rules.backslashEscapes ? sqlMode : undefined;
  const stored: Row[] = [];
  for (const row of [
    ...(await rowsOf(connection, TRIGGERS)),
    ...(await rowsOf(connection, ROUTINES)),
    ...(await rowsOf(connection, EVENTS)),
  ]) {
    if (!row.body) unreadable(row.kind, row.name);
    else if (!/^(TRIGGER|PROCEDURE|FUNCTION|EVENT)$/.test(String(row.kind)) || (row.language ?? 'SQL') !== 'SQL')
      model.fingerprints.push({
        kind: String(row.kind).toLowerCase(),
        name: String(row.name),
        hash: hashOf(String(row.body)),
      });
    else stored.push({ ...row, mode: row.mode === usualMode ? undefined : row.mode });
  }
  await mendBodies(connection, stored);
  const triggers = stored.filter(({ kind }) => kind === 'TRIGGER');
  const parameters = await rowsOf(connection, PARAMETERS);
  model.triggers = triggers.map((row, i) => triggerOf(row, triggers[i - 1]));
  model.routines = stored
    .filter(({ kind }) => kind === 'FUNCTION' || kind === 'PROCEDURE')
    .map((row) => routineOf(row, parameters));
  for (const row of stored.filter(({ kind }) => kind === 'EVENT')) {
    const { text, readings } = eventDefinition(row);
    model.events.push({ ...objectOf(row, (reference) => `CREATE ${reference} ${text}`), readings });
  }
}
