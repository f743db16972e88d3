import type { Dialect } from '../../sql/dialect.js';
import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import type { ConnectOptions, Row } from '../connection.js';
import { initStatements } from '../init-sql.js';

const { quoteName, quoteText } = postgres;

// Text is always sent as UTF-8, so a dump's own encoding must not be declared to the server.
export const SETS_ENCODING = /^SET\s+((SESSION|LOCAL)\s+)?(client_encoding|NAMES)\b/i;
// These verbs leave the connection as it was, short of a trigger that changes it.
const TIDY = new Set(['CREATE', 'ALTER', 'DROP', 'INSERT', 'UPDATE', 'DELETE', 'COMMENT', 'GRANT', 'REVOKE', 'COPY']);

/** Whether a statement may leave something on the connection. */
export function leavesTraces({ verb, text }: Statement): boolean {
  return !TIDY.has(verb) || (verb === 'CREATE' && /temp/i.test(text));
}

/** What a connection is when a run starts, and the SQL that returns to it. */
export interface Baseline {
  version: string;
  product: string;
  /** Behind a pooler, each transaction may get another server connection, which others have used. */
  pooled: boolean;
  /** Undoes what a migration has set. */
  clear: string[];
  /** Applies our settings and the user's. */
  apply: string[];
}

export const FACTS = `SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.version() AS banner,
  pg_catalog.current_setting('server_version') AS version, pg_catalog.current_setting('standard_conforming_strings') AS conforming`;

export function baselineOf(
  facts: Row,
  processID: number,
  { address, lockTimeout, statementTimeout, ownsSession }: ConnectOptions,
): Baseline {
  const cockroach = /CockroachDB/.test(String(facts.banner));
  const version = String(facts.version).split(' ')[0] ?? '';
  return {
    version,
    product: cockroach ? 'CockroachDB' : 'PostgreSQL',
    // A pooler makes up the process id that it tells the client.
    pooled: !cockroach && !ownsSession && facts.pid !== processID,
    // DISCARD ALL would release our lock, and RESET ALL alone keeps the role.
    clear: cockroach
      ? ['RESET ROLE', 'RESET ALL']
      : ['RESET SESSION AUTHORIZATION', 'RESET ROLE', 'RESET ALL', 'CLOSE ALL', 'DISCARD TEMP', 'DEALLOCATE ALL'],
    apply: [
      `SET lock_timeout = ${lockTimeout}`,
      ...(statementTimeout ? [`SET statement_timeout = ${statementTimeout}`] : []),
      // Without it, a killed runner's statement runs on to its end, and holds the lock until then.
      ...(!cockroach && Number.parseInt(version, 10) >= 14 && /linux/i.test(String(facts.banner))
        ? ["SET client_connection_check_interval = '500ms'"]
        : []),
      ...(address.searchPath ? [`SET search_path = ${address.searchPath.map(quoteName).join(', ')}`] : []),
      ...(address.timezone ? [`SET TimeZone = ${quoteText(address.timezone)}`] : []),
      ...initStatements(address, postgres).map(({ text }) => text),
    ],
  };
}

/** Takes on the run's first identity until the transaction ends, whatever role a migration has set. */
export function asStarter({ product }: Baseline, { session, role }: Row): string[] {
  const authorization =
    product === 'PostgreSQL' ? [`SET LOCAL SESSION AUTHORIZATION ${quoteName(String(session))}`] : [];
  return [...authorization, `SET LOCAL ROLE ${quoteName(String(role))}`, 'SET LOCAL statement_timeout = 0'];
}

/** Drops the advisory locks that a migration took. A transaction lock on the same key covers the gap in ours. */
export function dropAdvisoryLocks(own: bigint | undefined): string[] {
  const unlockAll = 'SELECT pg_catalog.pg_advisory_unlock_all()';
  if (own === undefined) return [unlockAll];
  return [`SELECT pg_catalog.pg_advisory_xact_lock(${own})`, unlockAll, `SELECT pg_catalog.pg_advisory_lock(${own})`];
}

export function dialectOf(facts: Row, { product }: Baseline): Dialect {
  const dialect = { ...postgres, rules: { ...postgres.rules, backslashEscapes: facts.conforming === 'off' } };
  if (product === 'PostgreSQL') return dialect;
  // CockroachDB commits the open transaction before a schema change.
  const changesSchema = (verb: string): boolean => ['CREATE', 'ALTER', 'DROP', 'TRUNCATE', 'COMMENT'].includes(verb);
  return { ...dialect, effectOf: (sql, verb) => (changesSchema(verb) ? 'standalone' : postgres.effectOf(sql, verb)) };
}

/** Whether a statement may run a `WHEN OTHERS` handler, which would take our lock timeout for an error to ignore. */
export function maySwallowTimeout({ verb, text }: Statement): boolean {
  if (verb === 'DO') return /\b(others|perform|call)\b/i.test(text);
  return verb === 'CALL' || (verb === 'SELECT' && /^select\s+(\*\s+from\s+)?(?!count\b|pg_)[\w."]+\s*\(/i.test(text));
}
