import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import { mayChangeSettings } from './session.js';

/*
 * A resumed script repeats its plain SET statements. Whatever it computed, or set inside a block or function, is stored
 * with its progress instead, as a JSON object of settings. History format 1 has only the search path, as plain text.
 */

export type Settings = Record<string, string | null | undefined>;

const { quoteText } = postgres;
/**
 * This setting holds the state for a moment, because our write runs under other settings than the ones to be stored.
 */
const HOLDER = 'milepost.state';
export const STATE_SQL = `pg_catalog.current_setting('${HOLDER}')`;
const CALLS_SET_CONFIG = /^SELECT\s+(pg_catalog\s*\.\s*)?set_config\b/i;
const NAMED_SETTING =
  /\bset_config\s*\(\s*'+([\w.]+)'+([^;]*?,\s*true\s*\))?|\bSET\s+(?:SESSION\s+|(LOCAL)\s+)?([\w.]+)/gi;
/** These come from our own settings, which the user may change before the rerun, or belong to one transaction. */
const NEVER_STORED = '^(transaction_|client_|(lock|statement)_timeout$)';

export function callsSetConfig({ text }: Statement): boolean {
  return CALLS_SET_CONFIG.test(text);
}

/** SQL for the JSON of the settings that these statements may have changed for the rest of the session. */
export function settingsSql(statements: readonly Statement[]): string {
  const changing = statements.filter(mayChangeSettings);
  // The catalogue does not list custom settings or the role, so those are asked for by name.
  const named = new Set(changing.length > 0 ? ['role', 'search_path'] : ['search_path']);
  const local = new Set<string>();
  for (const { text, effect } of changing) {
    for (const [, called, calledLocally, setLocally, set] of text.matchAll(NAMED_SETTING)) {
      const name = String(called ?? set).toLowerCase();
      if (calledLocally || setLocally) local.add(name);
      else if (name.includes('.') && effect !== 'session') named.add(name);
    }
  }
  const list = (names: Set<string>): string => `ARRAY[${[...names].map(quoteText)}]::text[]`;
  const listed = changing.length > 0 ? "UNION SELECT name FROM pg_catalog.pg_settings WHERE source = 'session'" : '';
  return `(SELECT coalesce(pg_catalog.json_object_agg(name, pg_catalog.current_setting(name, true))::text, '{}')
    FROM (SELECT pg_catalog.unnest(${list(named)}) AS name ${listed}) names
    WHERE pg_catalog.lower(name) <> ALL (${list(local)}) AND name !~ '${NEVER_STORED}')`;
}

/** The statement that must come before a write that uses STATE_SQL. */
export function holdState(statements: readonly Statement[]): string {
  return `SELECT pg_catalog.set_config('${HOLDER}', ${settingsSql(statements)}, true)`;
}

/**
 * The statements that lead from one state to another. The role comes last, since it may lack the right to set the
 * others.
 */
export function changesBetween(current: Settings, { role, ...others }: Settings): string[] {
  return Object.entries({ ...others, role }).flatMap(([name, value]) =>
    typeof value === 'string' && value !== current[name]
      ? `SELECT pg_catalog.set_config(${quoteText(name)}, ${quoteText(value)}, false)`
      : [],
  );
}

/** Gives the statements of the script to run again, and the settings that must be in force after them. */
export function replayOf(earlier: readonly Statement[], state: string | undefined): [Statement[], Settings] {
  if (state?.startsWith('{')) return [earlier.filter(({ effect }) => effect === 'session'), JSON.parse(state)];
  return [
    earlier.filter((statement) => statement.effect === 'session' || callsSetConfig(statement)),
    { search_path: state },
  ];
}
