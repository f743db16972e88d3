import { mysql } from '../../../sql/dialects/mysql.js';
import type { Batching } from '../../schema/live-changes.js';

const KINDS_OF_TIME = {
  TIMESTAMP: ['NOW', 'CURRENT_TIMESTAMP', 'LOCALTIME', 'LOCALTIMESTAMP', 'UTC_TIMESTAMP'],
  DATE: ['CURDATE', 'CURRENT_DATE', 'UTC_DATE'],
  TIME: ['CURTIME', 'CURRENT_TIME', 'UTC_TIME'],
};

/** Text is written in hex, which means the same in every SQL mode. */
function literalOf(name: string, type: string): string {
  if (/^((tiny|small|medium|big)?int|decimal|year)\b/.test(type)) return `CAST(${name} AS CHAR)`;
  if (/^(\w*binary|\w*blob)\b/.test(type)) return `CONCAT('x''', HEX(${name}), '''')`;
  if (/^(\w*char|\w*text)\b/.test(type)) return `CONCAT('_utf8mb4 x''', HEX(CONVERT(${name} USING utf8mb4)), '''')`;
  return `CONCAT('''', CAST(${name} AS CHAR), '''')`;
}

export const batching: Batching = {
  async keyOf(query, table) {
    const types = new Map((await query(`SHOW COLUMNS FROM ${table}`)).map(({ Field, Type }) => [Field, String(Type)]));
    const key = (await query(`SHOW KEYS FROM ${table} WHERE Key_name = 'PRIMARY'`)).map(({ Column_name: name }) => ({
      name: mysql.quoteName(String(name)),
      type: types.get(name) ?? '',
    }));
    if (key.length === 0 || !key.every(({ type }) => batching.takesKeyType(type))) return undefined;
    return key.map(({ name, type }) => ({ name, literal: literalOf(name, type) }));
  },
  // An enum or a set sorts by its numbers, but compares with a literal as text. A timestamp is read in local
  // time, in which an hour comes twice when summer time ends.
  takesKeyType: (type) => !/^(float|double|real|enum|set|bit|timestamp|geometry|point)\b/i.test(type),
  clockFunctions: {
    ...Object.fromEntries(
      Object.entries(KINDS_OF_TIME).flatMap(([kind, names]) =>
        names.map((name) => [name, (call: string) => `CONCAT('${kind} ''', ${call}, '''')`]),
      ),
    ),
    UNIX_TIMESTAMP: (call) => `CAST(${call} AS CHAR)`,
  },
  clockWords: Object.values(KINDS_OF_TIME)
    .flat()
    .filter((name) => !/^(NOW|CURDATE|CURTIME)$/.test(name)),
};
