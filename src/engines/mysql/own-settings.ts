/**
 * The settings that our own queries and writes run under, whatever the server or a migration has set. They share the
 * migration's connection, so each use saves the values in force and then puts them back.
 */
export interface OwnSettings {
  enter: string;
  leave: string;
}

/** Every server has these, and even the first query needs them. */
const LIMITS = { sql_select_limit: '18446744073709551615', sql_big_selects: '1' };

const FIXED: Record<string, string> = {
  ...LIMITS,
  sql_mode: "'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'",
  sql_safe_updates: '0',
  sql_quote_show_create: '1',
  completion_type: "'NO_CHAIN'",
  max_statement_time: '0',
  max_execution_time: '0',
  // With this on, the fence would fail on the lease's row whenever a heartbeat has renewed it during the transaction.
  innodb_snapshot_isolation: '0',
};

/** These keep the value that they had when the run started. A database that was read-only then must stay untouched. */
const AS_AT_START = ['time_zone', 'transaction_read_only', 'tx_read_only'];

/** Not every server has all of these. */
export const OWN_VARIABLES = [...Object.keys(FIXED), ...AS_AT_START];

function switchTo(values: Record<string, string>): OwnSettings {
  const entries = Object.entries(values);
  return {
    enter: `SET ${entries.map(([name, value], i) => `@milepost_${i} = @@${name}, ${name} = ${value}`).join(', ')}`,
    leave: `SET ${entries.map(([name], i) => `${name} = @milepost_${i}`).join(', ')}`,
  };
}

export const WITHOUT_LIMITS = switchTo(LIMITS);

/** `variables` holds what the server has of OWN_VARIABLES, with each one's value as a literal. */
export function ownSettingsFor(variables: ReadonlyMap<string, string>): OwnSettings {
  // Where a server has both names of this setting, the older one gives a warning.
  const names = OWN_VARIABLES.filter(
    (name) => variables.has(name) && !(name === 'tx_read_only' && variables.has('transaction_read_only')),
  );
  return switchTo(Object.fromEntries(names.map((name) => [name, FIXED[name] ?? String(variables.get(name))])));
}
