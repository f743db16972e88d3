import type { Connection } from '../connection.js';

const parsed = new WeakMap<Connection, Map<string, string>>();

/**
 * `verify` reads the schema twice for each migration, and nearly every definition is as it was. So each is parsed once
 * for a connection. `key` must hold all that `parse` goes by. Each caller gets a copy of its own.
 */
export function parseOnce<T>(connection: Connection, key: string, parse: () => T): T {
  const known = parsed.get(connection) ?? new Map<string, string>();
  parsed.set(connection, known);
  const json = known.get(key) ?? JSON.stringify(parse());
  known.set(key, json);
  return JSON.parse(json);
}
