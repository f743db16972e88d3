import type { Dialect } from '../../sql/dialect.js';
import { mysql, rulesForMode } from '../../sql/dialects/mysql.js';
import type { LexerRules } from '../../sql/lexer.js';
import { type SqlText, TokenReader } from '../../sql/tokens.js';
import type { ConnectOptions } from '../connection.js';
import { initSqlError, initStatements } from '../init-sql.js';
import { type Client, request, translate } from './driver.js';
import { OWN_VARIABLES, type OwnSettings, ownSettingsFor, WITHOUT_LIMITS } from './own-settings.js';

const { quoteText } = mysql;
const LONGEST_WAIT_SECONDS = 365 * 86_400;
// Text is always sent and read as UTF-8, whatever character set a dump declares for its own bytes.
export const STAY_UTF8 = 'SET character_set_client = utf8mb4, character_set_results = utf8mb4';

export interface Server {
  product: string;
  version: string;
  galera: boolean;
  /** The server refuses whatever would break GTID consistency. */
  enforcesGtids: boolean;
  /** The most bytes that one packet may have. */
  largestPacket: number;
}

/** What a connection is like once it has been set up, before any migration has run on it. */
export interface StartingState {
  sqlMode: string;
  rules: LexerRules;
  own: OwnSettings;
  /** The statement that takes on the connection's first role again. A server without roles has none. */
  setRole?: string;
  /**
   * A second login on the connection may not give what a new connection has: the server does not run `init_connect` for
   * it, and MariaDB lets a role outlive it.
   */
  needsOwnConnection: boolean;
}

/**
 * Sends the statements `first`. In the same round trip it asks for those of the variables that the server has, and for
 * the value of an expression.
 */
async function variablesOf(
  client: Client,
  names: readonly string[],
  expression = 'NULL',
  first: readonly string[] = [],
): Promise<[Map<string, string>, unknown]> {
  const show = `SHOW VARIABLES WHERE Variable_name IN (${names.map(quoteText)})`;
  const sql = [...first, WITHOUT_LIMITS.enter, show, `SELECT ${expression}`, WITHOUT_LIMITS.leave].join(';\n');
  const results = await request(client, { sql, rowsAsArray: true });
  const [rows = [], values = []] = results.slice(-3).map(([result]) => result as unknown[][]);
  return [new Map(rows.map(([name, value]) => [String(name), String(value ?? '')])), values[0]?.[0]];
}

export async function serverOf(client: Client): Promise<Server> {
  const [variables] = await variablesOf(client, [
    'version',
    'wsrep_on',
    'enforce_gtid_consistency',
    'max_allowed_packet',
  ]);
  const banner = variables.get('version') ?? '';
  return {
    product: /MariaDB|TiDB/.exec(banner)?.[0] ?? 'MySQL',
    version: (/TiDB-v([\d.]+)/.exec(banner) ?? /^([\d.]+)/.exec(banner))?.[1] ?? banner,
    galera: variables.get('wsrep_on') === 'ON',
    enforcesGtids: variables.get('enforce_gtid_consistency') === 'ON',
    largestPacket: Number(variables.get('max_allowed_packet') ?? Infinity),
  };
}

/** The version as executable comments write it: 8.0.16 is 80016. */
export function versionNumber({ version }: Pick<Server, 'version'>): number {
  const [major = 0, minor = 0, patch = 0] = version.split('.').map(Number);
  return major * 10_000 + minor * 100 + patch;
}

/** Before 8.0.13, a server that enforces GTIDs makes and drops a temporary table only outside any transaction. */
export function needsAutocommitFor(sql: SqlText, server: Server): boolean {
  return (
    server.enforcesGtids &&
    versionNumber(server) < 80_013 &&
    TokenReader.of(sql, 2).take('CREATE TEMPORARY', 'DROP TEMPORARY')
  );
}

/** Whether a statement is nothing but executable comments that this server passes over. It would be a syntax error. */
export function isForOtherServers({ text }: SqlText, server: Server): boolean {
  if (!text.startsWith('/*')) return false;
  const isMariadb = server.product === 'MariaDB';
  const rest = text.replace(/\/\*(M?)!(\d*).*?\*\//gs, (comment, onlyMariadb: string, digits: string) => {
    // MariaDB passes over whatever is marked for MySQL 5.7 or later.
    const isForeign = onlyMariadb ? !isMariadb : isMariadb && Number(digits) >= 50_700 && Number(digits) <= 99_999;
    return isForeign || Number(digits) > versionNumber(server) ? '' : comment;
  });
  return rest.trim() === '';
}

export function dialectOf(server: Server): Dialect {
  if (server.product === 'MariaDB') return mysql;
  return {
    ...mysql,
    castsJsonToCompare: true,
    effectOf: (sql, verb) => (needsAutocommitFor(sql, server) ? 'standalone' : mysql.effectOf(sql, verb)),
    // Inside a transaction such a statement fails, as it does in the client, rather than commit that transaction.
    keepsTransaction: (sql) => needsAutocommitFor(sql, server) || mysql.keepsTransaction?.(sql) === true,
  };
}

/** The statements that apply the user's settings to a new connection. */
function settingsOf(server: Server, { address, lockTimeout, statementTimeout }: ConnectOptions): string[] {
  const limit =
    server.product === 'MariaDB'
      ? `max_statement_time = ${Number(statementTimeout) / 1000}`
      : `max_execution_time = ${statementTimeout}`;
  return [
    // The driver starts with a collation that is not the server's, and routines and views would store that.
    `SET NAMES ${quoteText(address.charset ?? 'utf8mb4')}`,
    // That a number was rounded or a key shortened is only a note.
    'SET autocommit = 1, sql_notes = 1',
    `SET lock_wait_timeout = ${lockTimeout ? Math.ceil(lockTimeout / 1000) : LONGEST_WAIT_SECONDS}`,
    ...(statementTimeout !== undefined ? [`SET ${limit}`] : []),
    // Without this, a Galera node may answer before it has applied what another node has committed.
    ...(server.galera ? ['SET wsrep_sync_wait = 15'] : []),
    ...(address.timezone
      ? [`SET time_zone = ${quoteText(address.timezone === 'UTC' ? '+00:00' : address.timezone)}`]
      : []),
    ...(address.sqlMode === undefined ? [] : [`SET sql_mode = ${quoteText(address.sqlMode)}`]),
    ...initStatements(address, mysql)
      .filter((each) => !isForOtherServers(each, server))
      .map(({ text }) => text),
    STAY_UTF8,
  ];
}

/** Applies the user's settings to a new connection, in one round trip with the statements `first`. */
export async function setUp(
  client: Client,
  server: Server,
  options: ConnectOptions,
  first: readonly string[] = [],
): Promise<StartingState> {
  const { product, version } = server;
  const hasRoles = product !== 'MySQL' || Number.parseInt(version, 10) >= 8;
  const [variables, role] = await variablesOf(
    client,
    [...OWN_VARIABLES, 'init_connect'],
    hasRoles ? 'CURRENT_ROLE()' : 'NULL',
    [...first, ...settingsOf(server, options)],
  ).catch(async (cause) => {
    throw (await translate(client, cause)).kind === 'connection-lost' ? cause : initSqlError(cause);
  });
  const sqlMode = variables.get('sql_mode') ?? '';
  const startingState = {
    sqlMode,
    rules: rulesForMode(sqlMode),
    needsOwnConnection: Boolean(variables.get('init_connect')) || (role ?? 'NONE') !== 'NONE',
    own: ownSettingsFor(new Map([...variables].map(([name, value]) => [name, quoteText(value)]))),
  };
  if (!hasRoles) return startingState;
  // MariaDB gives a bare name or NULL. MySQL gives a list of quoted names or NONE.
  return {
    ...startingState,
    setRole: `SET ROLE ${product === 'MariaDB' && role ? mysql.quoteName(String(role)) : role || 'NONE'}`,
  };
}
