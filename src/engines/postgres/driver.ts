import { createRequire } from 'node:module';
import type Pg from 'pg';
import { codeOf, messageOf } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import type { NativeCall } from '../../sql/values.js';
import type { QueryResult } from '../connection.js';
import { DatabaseError, type FailureKind } from '../database-error.js';
import { settleRows } from './values.js';

const require = createRequire(import.meta.filename);

function loadDriver(): typeof Pg {
  // Node 20 has no `navigator`. Without one, the driver loads all of `fetch` to learn which runtime it is in.
  const lacksNavigator = !('navigator' in globalThis);
  if (lacksNavigator) Object.assign(globalThis, { navigator: { userAgent: 'Node.js' } });
  // With this variable set for the application, the driver would give its native client, which has another interface.
  const { NODE_PG_FORCE_NATIVE } = process.env;
  delete process.env.NODE_PG_FORCE_NATIVE;
  try {
    return require('pg');
  } finally {
    if (lacksNavigator) Reflect.deleteProperty(globalThis, 'navigator');
    if (NODE_PG_FORCE_NATIVE !== undefined) Object.assign(process.env, { NODE_PG_FORCE_NATIVE });
  }
}

export const pg = loadDriver();

/** The driver's client, with the members that it has but does not declare. */
export type Client = Pg.Client & { processID: number; secretKey: number; ref(): void; unref(): void };

const CANCELLED = '57014';
const KINDS: Record<string, FailureKind> = {
  '55P03': 'contention',
  '40P01': 'contention',
  '40001': 'contention',
  '25006': 'read-only',
  '25001': 'needs-no-transaction',
  '2D000': 'needs-no-transaction',
  '55P04': 'needs-no-transaction',
};

function kindOf({ code = '', routine = '' }: Pg.DatabaseError): FailureKind {
  // PL/pgSQL can raise any code, and the server also gives 25001 for a SET TRANSACTION that comes too late.
  const isSetting = code === '25001' && /^call_\w+_check_hook$/.test(routine);
  return routine === 'exec_stmt_raise' || isSetting ? 'other' : (KINDS[code] ?? 'other');
}

/**
 * No error says reliably that the connection is gone, so the kind is never `connection-lost`. Use `isAlive` for that.
 */
export function translate(cause: unknown): DatabaseError {
  if (cause instanceof DatabaseError) return cause;
  if (!(cause instanceof pg.DatabaseError)) return new DatabaseError(messageOf(cause), 'other', cause);
  const { message, detail, hint, where, code, position } = cause;
  const error = new DatabaseError([message, detail, hint, where].filter(Boolean).join('\n'), kindOf(cause), cause);
  // A syntax error in SQL that a block built and ran has no position in the statement itself.
  return Object.assign(error, { unparsed: code === '42601' && position !== undefined, isDuplicate: code === '23505' });
}

/** Whether the server still answers. It takes an empty query even in a transaction that has failed. */
export function isAlive(client: Client): Promise<boolean> {
  return client.query(';').then(
    () => true,
    (error) => codeOf(error) === CANCELLED,
  );
}

/** The server counts characters from 1, where JavaScript counts UTF-16 units from 0. */
function offsetIn(text: string, cause: unknown): number | undefined {
  const position = cause instanceof pg.DatabaseError ? Number(cause.position) : Number.NaN;
  if (Number.isNaN(position)) return undefined;
  let offset = 0;
  for (let n = 1; n < position && offset < text.length; n++) offset += (text.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1;
  return offset;
}

/** The character that the database's encoding lacks, if that is the error. The server gives only its bytes. */
function lackedCharacter(cause: unknown): string | undefined {
  const bytes = codeOf(cause) === '22P05' ? messageOf(cause).match(/(?<=\b0x)[\da-f]{2}\b/g) : null;
  return bytes ? Buffer.from(bytes.join(''), 'hex').toString() : undefined;
}

const SEPARATOR = ';\n';

/** Translates the error of a batch, and finds the statement that caused it. `lead` is our own SQL before the batch. */
export function blame(cause: unknown, batch: readonly Statement[], completed: number, lead = ''): DatabaseError {
  const lacked = lackedCharacter(cause);
  const holder = lacked ? batch.find(({ text }) => text.includes(lacked)) : undefined;
  if (lacked && holder) return translate(cause).at(holder, holder.text.indexOf(lacked));
  // The server parses the whole batch first, so a syntax error comes before any statement completes.
  let offset = offsetIn(lead + batch.map(({ text }) => text).join(SEPARATOR), cause);
  if (offset !== undefined) offset = Math.max(0, offset - lead.length);
  for (const statement of offset === undefined ? [] : batch) {
    if (offset === undefined || offset <= statement.text.length) return translate(cause).at(statement, offset);
    offset -= statement.text.length + SEPARATOR.length;
  }
  return translate(cause).at(batch[Math.min(completed, batch.length - 1)]);
}

/** Sends statements in one round trip, after some of our own, and discards their rows. It counts them in `progress`. */
export function sendBatch(
  client: Client,
  batch: readonly Statement[],
  own: readonly string[],
  progress: { completed: number },
): Promise<void> {
  const lead = own.map((text) => text + SEPARATOR).join('');
  progress.completed = -own.length;
  const countOne = (): void => {
    progress.completed++;
  };
  client.connection.on('commandComplete', countOne);
  return new Promise<void>((resolve, reject) => {
    const query = new pg.Query(lead + batch.map(({ text }) => text).join(SEPARATOR));
    Object.assign(query, { handleDataRow() {}, handleRowDescription() {} });
    client
      .query(query)
      .on('end', () => resolve())
      .on('error', (cause) => reject(blame(cause, batch, progress.completed, lead)));
  }).finally(() => client.connection.off('commandComplete', countOne));
}

export async function queryNatively(
  client: Client,
  text: string,
  { values, options }: NativeCall,
): Promise<QueryResult> {
  const config = { text, values, types: options?.types ?? pg.types, rowMode: options?.rowMode };
  return { rows: [], columns: [], affectedRows: 0, native: await client.query(config as unknown as Pg.QueryConfig) };
}

export function resultOf({ rows, fields, rowCount, command }: Pg.QueryResult): QueryResult {
  settleRows(rows, fields);
  // The rows are moved out because the driver keeps its result for a while, which makes them costly to garbage-collect.
  return {
    rows: rows.splice(0),
    columns: fields.map(({ name }) => name),
    affectedRows: command === 'SELECT' ? 0 : (rowCount ?? 0),
  };
}
