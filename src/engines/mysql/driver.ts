import type { Socket } from 'node:net';
import type Mysql from 'mysql2';
import { messageOf } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf, unquote } from '../../sql/tokens.js';
import type { QueryResult, Row } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { readerFor } from './values.js';

export type Client = Mysql.Connection & { stream: Socket };

/**
 * A lock wait timeout, a deadlock, and a row that changed after the snapshot. The state tells each from a SIGNAL of its
 * number.
 */
const CONTENTION = new Set(['1205 HY000', '1213 40001', '1020 HY000']);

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
  const kind = fatal || !(await isAlive(client)) ? 'connection-lost' : CONTENTION.has(said) ? 'contention' : 'other';
  const message = messageOf(cause);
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

/** Sends statements in one packet, and gives the result of the one at `index`. */
export function fetch(
  client: Client,
  statements: readonly string[],
  { index = 0, timeZone = 'UTC' } = {},
): Promise<QueryResult & { warnings: number }> {
  return new Promise((resolve, reject) => {
    client.query(statements.join(';\n'), (error, all: unknown, allFields: unknown) => {
      if (error) return reject(error);
      // Even one statement can have several results: a procedure answers with its result sets, and then with a status.
      const several = Array.isArray(allFields) && (allFields[0] === undefined || Array.isArray(allFields[0]));
      const result = several ? (all as unknown[])[index] : all;
      const fields = (several ? allFields[index] : allFields) as Mysql.FieldPacket[] | undefined;
      if (!fields) {
        const { affectedRows, insertId, warningStatus } = result as Mysql.ResultSetHeader;
        const id = typeof insertId === 'string' ? BigInt(insertId) : insertId || undefined;
        return resolve({ rows: [], columns: [], affectedRows, insertId: id, warnings: warningStatus });
      }
      const rows = result as Row[];
      try {
        for (const [name, field] of new Map(fields.map((each) => [each.name, each]))) {
          const read = readerFor(field, timeZone);
          if (read) for (const row of rows) if (row[name] !== null) row[name] = read(row[name] as never);
        }
      } catch (unreadable) {
        return reject(new DatabaseError(messageOf(unreadable), 'other', unreadable));
      }
      resolve({ rows, columns: fields.map(({ name }) => name), affectedRows: 0, warnings: 0 });
    });
  });
}

interface PacketFailure {
  cause: unknown;
  /** For each result that came before the failure, the name of its first column, if it has rows. */
  results: (string | undefined)[];
}

/** Sends statements in one packet, which the server finishes even if the client dies. Their rows are discarded. */
export function sendPacket(client: Client, statements: readonly string[]): Promise<PacketFailure | undefined> {
  return new Promise((resolve) => {
    const results: PacketFailure['results'] = [];
    const end = (failure?: PacketFailure): void => {
      client.off('error', fail);
      resolve(failure);
    };
    const fail = (cause: unknown): void => end({ cause, results });
    // A query without a callback is not told when its connection dies, so the connection is listened to.
    client.on('error', fail);
    const query = client.query(statements.join(';\n'));
    query?.on('fields', (fields?: Mysql.FieldPacket[]) => {
      results.push(fields?.[0]?.name);
    });
    query?.on('error', fail).on('end', () => end());
  });
}
