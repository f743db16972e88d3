import type { Socket } from 'node:net';
import type Mysql from 'mysql2';
import { messageOf } from '../../errors.js';
import { put } from '../../sql/inexact.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf, unquote } from '../../sql/tokens.js';
import type { QueryResult, Row } from '../connection.js';
import { DatabaseError, type FailureKind } from '../database-error.js';
import { readerFor, TYPE } from './values.js';

export type Client = Mysql.Connection & { stream: Socket };

/** The keys are an error's number and its state, which tells it from a SIGNAL of the same number. */
const KINDS: Record<string, FailureKind> = {
  // A lock wait timeout, a deadlock, and a row that changed after the snapshot.
  '1205 HY000': 'contention',
  '1213 40001': 'contention',
  '1020 HY000': 'contention',
  // A temporary table inside a transaction, where GTIDs are enforced.
  '1787 HY000': 'needs-no-transaction',
  '1792 25006': 'read-only',
  '1836 HY000': 'read-only',
};

export function closeClient(client: Client): Promise<void> {
  client.stream.ref();
  return new Promise((resolve) => (client.stream.destroyed ? resolve() : client.end(() => resolve())));
}

/** The server gives no offset, but quotes the text from the fault onwards, or else the name that it objects to. */
function positionOf(statement: Statement, message: string): number | undefined {
  const [, near, line] = /near '(.*)' at line (\d+)$/s.exec(message) ?? [];
  if (near !== undefined) {
    const rest = near.replace(/\.\.\.$/, '');
    const from = statement.text.split('\n', Number(line) - 1).reduce((length, text) => length + text.length + 1, 0);
    // The quoted text runs on into whatever was sent after the statement.
    for (let at = from; at < statement.text.length; at++) {
      const ahead = statement.text.slice(at, at + rest.length);
      if (rest !== '' && rest.startsWith(ahead) && (ahead.length === rest.length || rest[ahead.length] === ';'))
        return at;
    }
    return statement.text.length;
  }
  const name = /'(?:[^'.]*\.)?([^']+)'/.exec(message)?.[1];
  return tokensOf(statement, 10_000).find((token) => unquote(token) === name)?.start;
}

/** An error number can be signalled, and means other things on other vendors' servers, so the connection is asked. */
function isAlive(client: Client): Promise<boolean> {
  return new Promise((resolve) => client.ping((error) => resolve(!error)));
}

export async function translate(client: Client, cause: unknown, statement?: Statement): Promise<DatabaseError> {
  if (cause instanceof DatabaseError) return cause;
  const { errno, sqlState, fatal } = cause as { errno?: number; sqlState?: string; fatal?: boolean };
  const said = `${errno} ${sqlState}`;
  const message = messageOf(cause);
  // Other options of the server also refuse statements with this number.
  const isReadOnly = said === '1290 HY000' && message.includes('read-only');
  const kind =
    fatal || !(await isAlive(client)) ? 'connection-lost' : isReadOnly ? 'read-only' : (KINDS[said] ?? 'other');
  const position = statement && positionOf(statement, message);
  const isSyntaxError = statement !== undefined && said === '1064 42000';
  // The server quotes the text after the fault, which may hold a password or SQL of ours. The caret shows the place
  // instead.
  const error = new DatabaseError(isSyntaxError ? 'You have an error in your SQL syntax.' : message, kind, cause);
  // A fault that lies at no token of the statement is in SQL that the statement built and ran.
  error.unparsed = isSyntaxError && tokensOf(statement).some(({ start }) => start === position);
  error.isDuplicate = errno === 1062;
  return error.at(statement, position);
}

type Result = QueryResult & { warnings: number };

function resultOf(result: unknown, fields: Mysql.FieldPacket[] | undefined, timeZone: string): Result {
  if (!fields) {
    const { affectedRows, insertId, warningStatus } = result as Mysql.ResultSetHeader;
    const id = typeof insertId === 'string' ? BigInt(insertId) : insertId || undefined;
    return { rows: [], columns: [], affectedRows, insertId: id, warnings: warningStatus };
  }
  const rows = result as Row[];
  try {
    for (const [name, field] of new Map(fields.map((each) => [each.name, each]))) {
      const read = readerFor(field, timeZone);
      if (read) for (const row of rows) if (row[name] !== null) put(row, name, read(row[name] as never));
    }
  } catch (unreadable) {
    throw new DatabaseError(messageOf(unreadable), 'other', unreadable);
  }
  return { rows, columns: fields.map(({ name }) => name), affectedRows: 0, warnings: 0 };
}

/** Sends a packet in the text or the binary protocol, and gives each of its results with the columns that it has. */
export function request(
  client: Client,
  options: Mysql.QueryOptions,
  protocol: 'query' | 'execute' = 'query',
): Promise<[unknown, Mysql.FieldPacket[] | undefined][]> {
  return new Promise((resolve, reject) => {
    client[protocol](options, (error: unknown, all: unknown, allFields: unknown) => {
      if (error) return reject(error);
      // Even one statement can have several results: a procedure answers with its result sets, and then with a status.
      const several = Array.isArray(allFields) && (allFields[0] === undefined || Array.isArray(allFields[0]));
      resolve(
        several
          ? (all as unknown[]).map((result, i) => [result, allFields[i]])
          : [[all, allFields as Mysql.FieldPacket[]]],
      );
    });
  });
}

/** Sends statements in one packet, and gives the result of the one at `index`. */
export async function fetch(
  client: Client,
  statements: readonly string[],
  { index = 0, timeZone = 'UTC' } = {},
): Promise<Result> {
  const [result, fields] = (await request(client, { sql: statements.join(';\n') }))[index] ?? [];
  return resultOf(result, fields, timeZone);
}

/** Asks the server for the types of a query's columns, without running it. */
export function describe(client: Client, text: string): Promise<number[]> {
  return new Promise((resolve, reject) => {
    client.prepare(text, (error, prepared) => {
      if (error) return reject(error);
      client.unprepare(text);
      resolve(
        (prepared as unknown as { columns: Mysql.FieldPacket[] }).columns.map(({ columnType }) => Number(columnType)),
      );
    });
  });
}

/**
 * Runs one query whose columns have these types. As text, a FLOAT has only six digits, so it takes the binary protocol.
 */
export async function fetchExactly(
  client: Client,
  text: string,
  types: readonly number[],
  timeZone: string,
): Promise<Result> {
  const isBinary = types.includes(TYPE.float);
  // The driver's own reading of a shape drops its kind and its reference system.
  const typeCast: Mysql.TypeCast = (field, next) => (field.type === 'GEOMETRY' ? field.buffer() : next());
  const options = { sql: text, ...(types.includes(TYPE.geometry) && { typeCast }) };
  try {
    const [result, fields] = (await request(client, options, isBinary ? 'execute' : 'query'))[0] ?? [];
    return resultOf(result, fields, timeZone);
  } finally {
    if (isBinary) client.unprepare(text);
  }
}

/** One row of SHOW WARNINGS. */
export interface Condition {
  Level: string;
  Code: number;
  Message: string;
}

export interface PacketFailure {
  cause: unknown;
  /** For each result that came before the failure, the name of its first column, if it has rows. */
  results: (string | undefined)[];
}

/** Hears of the warnings of the result at `index`. The server lists no more than `max_error_count` of them. */
type WarningListener = (index: number, count: number, listed: Condition[]) => void;

/**
 * Sends statements in one packet, which the server finishes even if the client dies. Their rows are discarded. A SHOW
 * WARNINGS does not count as a result, and its rows go to `onWarnings`.
 */
export function sendPacket(
  client: Client,
  statements: readonly string[],
  onWarnings?: WarningListener,
  onChanged?: (index: number, rows: number) => void,
): Promise<PacketFailure | undefined> {
  return new Promise((resolve) => {
    const results: PacketFailure['results'] = [];
    const warned: Parameters<WarningListener>[] = [];
    let current: 'status' | 'warnings' | 'rows' = 'status';
    const end = (failure?: PacketFailure): void => {
      client.off('error', fail);
      for (const each of warned.splice(0)) onWarnings?.(...each);
      resolve(failure);
    };
    const fail = (cause: unknown): void => end({ cause, results });
    // A query without a callback is not told when its connection dies, so the connection is listened to.
    client.on('error', fail);
    const query = client.query(statements.join(';\n'));
    query?.on('fields', (fields?: Mysql.FieldPacket[]) => {
      current = !fields ? 'status' : fields[0]?.name === 'Level' && fields[2]?.name === 'Message' ? 'warnings' : 'rows';
      if (current !== 'warnings') results.push(fields?.[0]?.name);
    });
    query?.on('result', (row: Mysql.ResultSetHeader) => {
      const [index, , listed] = warned.at(-1) ?? [];
      // The driver asks for the rows that an UPDATE has found, where the client counts those that it has changed.
      if (current === 'status')
        onChanged?.(results.length - 1, /\bChanged:/.test(row.info) ? row.changedRows : row.affectedRows);
      if (current === 'status' && row.warningStatus > 0) warned.push([results.length - 1, row.warningStatus, []]);
      // After a statement without warnings, the list can still be that of an earlier one.
      else if (current === 'warnings' && index === results.length - 1) listed?.push(row as unknown as Condition);
    });
    query?.on('error', fail).on('end', () => end());
  });
}
