import { postgres } from '../../sql/dialects/postgres.js';
import type { Backend } from './backend.js';

/** What ALTER DATABASE and ALTER ROLE have set for new connections, by the name of each setting. */
export type Defaults = ReadonlyMap<string, string>;

// The order is that of precedence, weakest first: for all roles and databases, for the database, for the role, for
// both.
const DEFAULTS = `SELECT pg_catalog.unnest(setconfig) AS setting FROM (
  SELECT setconfig FROM pg_catalog.pg_db_role_setting
  WHERE setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))
    AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = session_user))
  ORDER BY setrole <> 0, setdatabase <> 0) levels`;

export async function readDefaults(backend: Backend): Promise<Defaults> {
  const { rows } = await backend.send([DEFAULTS]);
  return new Map(rows.map(({ setting }) => String(setting).split(/=(.*)/s, 2) as [string, string]));
}

export function changedNames(before: Defaults, after: Defaults): string[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter((name) => before.get(name) !== after.get(name));
}

/**
 * SQL that gives an open connection a default that was set after it was made. As in a new one, the URL's `options` win.
 */
export function adoptDefault(name: string, value: string): string {
  const { quoteText } = postgres;
  return `SELECT pg_catalog.set_config(${quoteText(name)}, ${quoteText(value)}, false)
    WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_settings WHERE name = ${quoteText(name)} AND source = 'client')`;
}
