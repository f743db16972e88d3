import { mysql } from '../../sql/dialects/mysql.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf } from '../../sql/tokens.js';
import type { ConnectOptions, TableRef } from '../connection.js';
import { initSqlError, initStatements } from '../init-sql.js';
import { type Client, fetch, sendPacket, translate } from './driver.js';
import { userVariablesIn } from './resume.js';

const { quoteText } = mysql;
// Text is always sent and read as UTF-8, whatever character set a dump declares for its own bytes.
const STAY_UTF8 = 'SET character_set_client = utf8mb4, character_set_results = utf8mb4';
const TIDY = new Set(['CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE', 'INSERT', 'UPDATE', 'DELETE', 'REPLACE']);

export interface Server {
  product: string;
  version: string;
  galera: boolean;
}

export async function serverOf(client: Client): Promise<Server> {
  const { rows } = await fetch(client, "SHOW VARIABLES WHERE Variable_name IN ('version', 'wsrep_on')");
  const variable = (name: string): string => String(rows.find((row) => row.Variable_name === name)?.Value);
  const banner = variable('version');
  return {
    product: /MariaDB|TiDB/.exec(banner)?.[0] ?? 'MySQL',
    version: (/TiDB-v([\d.]+)/.exec(banner) ?? /^([\d.]+)/.exec(banner))?.[1] ?? banner,
    galera: variable('wsrep_on') === 'ON',
  };
}

/** Applies our settings and the user's to a new connection, and gives its sql_mode. */
export async function setUp(
  client: Client,
  server: Server,
  { address, lockTimeout, statementTimeout }: ConnectOptions,
): Promise<string> {
  const limit =
    server.product === 'MariaDB'
      ? `max_statement_time = ${statementTimeout / 1000}`
      : `max_execution_time = ${statementTimeout}`;
  const failure = await sendPacket(client, [
    // The driver's collation is not the server's, and routines and views would store it.
    `SET NAMES ${quoteText(address.charset ?? 'utf8mb4')}`,
    'SET autocommit = 1',
    ...(lockTimeout ? [`SET lock_wait_timeout = ${Math.ceil(lockTimeout / 1000)}`] : []),
    ...(statementTimeout ? [`SET ${limit}`] : []),
    // Otherwise this node may answer before it has applied what another has committed.
    ...(server.galera ? ['SET wsrep_sync_wait = 15'] : []),
    ...(address.timezone
      ? [`SET time_zone = ${quoteText(address.timezone === 'UTC' ? '+00:00' : address.timezone)}`]
      : []),
    ...(address.sqlMode === undefined ? [] : [`SET sql_mode = ${quoteText(address.sqlMode)}`]),
    ...initStatements(address, mysql).map(({ text }) => text),
    STAY_UTF8,
  ]);
  if (failure) throw translate(failure.cause).kind === 'connection-lost' ? failure.cause : initSqlError(failure.cause);
  return String((await fetch(client, 'SELECT @@sql_mode AS mode')).rows[0]?.mode);
}

/** Whether a statement may leave something on the connection. */
export function leavesTraces(statement: Statement): boolean {
  const { verb, text, effect } = statement;
  if (!TIDY.has(verb)) return true;
  return (verb === 'CREATE' && effect === 'plain') || (text.includes(':=') && userVariablesIn(statement).length > 0);
}

function withoutDefiner(statement: Statement): string {
  const tokens = tokensOf(statement, 12);
  const at = tokens.findIndex(({ key }, i) => key === 'DEFINER' && tokens[i + 1]?.key === '=');
  const [user, host] = [tokens[at + 2], tokens[at + 3]];
  if (at < 0 || !user || host?.kind !== 'variable') return statement.text;
  return `${statement.text.slice(0, user.start)}CURRENT_USER${statement.text.slice(host.start + host.text.length)}`;
}

/** Under LOCK TABLES, only the tables that it names can be written. */
function withOwnTables(statement: Statement, ownTables: readonly TableRef[]): string {
  const [, word] = tokensOf(statement, 2);
  if (!word?.key.startsWith('TABLE')) return statement.text;
  const cut = word.start + word.text.length;
  return `${statement.text.slice(0, cut)} ${ownTables.map(({ sql }) => `${sql} WRITE, `).join('')}${statement.text.slice(cut)}`;
}

/** A script's statement as it is sent, between whatever keeps the bookkeeping possible and true. */
export function wireForm(
  statement: Statement,
  ownTables: readonly TableRef[],
  { address, lockTimeout }: ConnectOptions,
): [before: string[], text: string, after: string[]] {
  const { verb, text, effect } = statement;
  if (address.confined && verb === 'CREATE') return [[], withoutDefiner(statement), []];
  if (verb === 'SET') return [[], text, effect === 'standalone' ? [STAY_UTF8, 'SET autocommit = 0'] : [STAY_UTF8]];
  if (verb === 'LOCK') return [[], withOwnTables(statement, ownTables), []];
  if (effect !== 'standalone' || !isOpaque(statement)) return [[], text, []];
  // A handler in the body would take our timeout for an error of its own, and go on without the change.
  const lifted = `IF(@@lock_wait_timeout = ${Math.ceil(lockTimeout / 1000)}, @@global.lock_wait_timeout, @@lock_wait_timeout)`;
  return [
    [`SET @milepost_wait = @@lock_wait_timeout, lock_wait_timeout = ${lifted}`],
    text,
    ['SET lock_wait_timeout = @milepost_wait'],
  ];
}
