import type { Dialect } from '../../sql/dialect.js';
import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import type { ConnectOptions, Row } from '../connection.js';
import { initStatements } from '../init-sql.js';

const { quoteName, quoteText } = postgres;

// Text is always sent as UTF-8, so a dump's own encoding must not be declared to the server.
const SETS_ENCODING = /^SET\s+((SESSION|LOCAL)\s+)?(client_encoding|NAMES)\b/i;
// pg_dump 17 writes this. An older server has no such limit to lift.
const LIFTS_TRANSACTION_TIMEOUT = /^SET\s+transaction_timeout\s*(=|TO\s)\s*0$/i;
// A statement with one of these verbs changes no setting, short of a trigger that does.
const SETS_NOTHING = new Set([
  'CREATE',
  'ALTER',
  'DROP',
  'INSERT',
  'UPDATE',
  'DELETE',
  'COMMENT',
  'GRANT',
  'REVOKE',
  'COPY',
]);
const LEAVES_LASTING_TRACES =
  /^LOAD\b|\b(setseed|dblink_connect\w*)\s*\(|\bset_config\s*\(\s*'+[^'.]+\.|(^|\b(BEGIN|THEN|ELSE)\s|;)\s*SET\s+((SESSION|LOCAL)\s+)?"?\w+\./i;

/** Our own reads and writes run under these. With row security off, a policy that would hide rows is an error. */
export const OWN_SETTINGS = ['SET LOCAL row_security = off', 'SET LOCAL statement_timeout = 0'];

/** Whether a statement of a migration is not sent to a server of this version. */
export function isPassedOver({ text }: Statement, version: string): boolean {
  return SETS_ENCODING.test(text) || (Number.parseInt(version, 10) < 17 && LIFTS_TRANSACTION_TIMEOUT.test(text));
}

/** Whether a statement may change a setting of the connection, or what a new connection would start with. */
export function mayChangeSettings({ verb, text }: Statement): boolean {
  return !SETS_NOTHING.has(verb) || /^ALTER\s+(DATABASE|ROLE|USER)\b/i.test(text);
}

/**
 * Whether a statement may leave something that no statement takes back: a loaded library, a seed, a link to another
 * server, or a custom setting, which after a RESET is empty rather than absent.
 */
export function leavesLastingTraces(statement: Statement): boolean {
  return !SETS_NOTHING.has(statement.verb) && LEAVES_LASTING_TRACES.test(statement.text);
}

/** What a connection is like when a run starts, and the SQL that brings it back to that. */
export interface StartingState {
  version: string;
  product: string;
  /** Behind a pooler, each transaction may get another connection to the server, which others have used. */
  pooled: boolean;
  /** The server's deadlock_timeout, in milliseconds. */
  deadlockTimeout: number;
  /** The statements that undo what a migration has set. */
  clear: string[];
  /** The statements that apply the user's settings. */
  apply: string[];
}

export const FACTS = `SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.version() AS banner,
  pg_catalog.current_setting('server_version') AS version,
  pg_catalog.current_setting('deadlock_timeout', true) AS deadlock_timeout`;

const UNIT_MS: Record<string, number> = { s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

function millisecondsOf(setting: string): number {
  return Number.parseInt(setting, 10) * (UNIT_MS[setting.replace(/^\d+/, '')] ?? 1);
}

/** This is asked once the user's settings have been applied. */
export const START = `SELECT session_user AS session, current_user AS role,
  pg_catalog.current_setting('standard_conforming_strings') AS conforming,
  pg_catalog.current_setting('default_transaction_read_only') AS read_only`;

export function startingStateOf(
  facts: Row,
  processID: number,
  { address, lockTimeout, statementTimeout, ownsSession }: ConnectOptions,
): StartingState {
  const cockroach = /CockroachDB/.test(String(facts.banner));
  const version = String(facts.version).split(' ')[0] ?? '';
  return {
    version,
    product: cockroach ? 'CockroachDB' : 'PostgreSQL',
    // A pooler makes up the process id that it tells the client.
    pooled: !cockroach && !ownsSession && facts.pid !== processID,
    deadlockTimeout: millisecondsOf(String(facts.deadlock_timeout)),
    // DISCARD ALL would release our lock, and RESET ALL alone keeps the role.
    clear: cockroach
      ? ['RESET ROLE', 'RESET ALL']
      : [
          'RESET SESSION AUTHORIZATION',
          'RESET ROLE',
          'RESET ALL',
          'CLOSE ALL',
          'DISCARD TEMP',
          'DISCARD SEQUENCES',
          'DEALLOCATE ALL',
          'UNLISTEN *',
        ],
    apply: [
      `SET lock_timeout = ${lockTimeout}`,
      // That a name was shortened is only a notice.
      'SET client_min_messages = notice',
      ...(statementTimeout !== undefined ? [`SET statement_timeout = ${statementTimeout}`] : []),
      // Without this, a killed runner's statement runs on to its end, and holds the lock until then.
      ...(!cockroach && Number.parseInt(version, 10) >= 14 && /linux/i.test(String(facts.banner))
        ? ["SET client_connection_check_interval = '500ms'"]
        : []),
      ...(address.searchPath ? [`SET search_path = ${address.searchPath.map(quoteName).join(', ')}`] : []),
      ...(address.timezone ? [`SET TimeZone = ${quoteText(address.timezone)}`] : []),
      ...initStatements(address, postgres).map(({ text }) => text),
    ],
  };
}

/**
 * Gives the statements that take on the run's first identity until the transaction ends, whatever role a migration has
 * set.
 */
export function asRunner({ product }: StartingState, { session, role }: Row): string[] {
  const authorization =
    product === 'PostgreSQL' ? [`SET LOCAL SESSION AUTHORIZATION ${quoteName(String(session))}`] : [];
  return [...authorization, `SET LOCAL ROLE ${quoteName(String(role))}`];
}

export function dialectOf({ product }: StartingState): Dialect {
  if (product === 'PostgreSQL') return postgres;
  // CockroachDB commits the open transaction before a schema change.
  const changesSchema = (verb: string): boolean => ['CREATE', 'ALTER', 'DROP', 'TRUNCATE', 'COMMENT'].includes(verb);
  return { ...postgres, effectOf: (sql, verb) => (changesSchema(verb) ? 'standalone' : postgres.effectOf(sql, verb)) };
}

/** Whether a statement may run a `WHEN OTHERS` handler, which would take our lock timeout for an error to ignore. */
export function maySwallowTimeout({ verb, text }: Statement): boolean {
  if (verb === 'DO') return /\b(others|perform|call)\b/i.test(text);
  return verb === 'CALL' || (verb === 'SELECT' && /^select\s+(\*\s+from\s+)?(?!count\b|pg_)[\w."]+\s*\(/i.test(text));
}
