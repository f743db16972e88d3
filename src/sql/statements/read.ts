// The one reader of what a statement does.
import { type SqlText, tokensOf } from '../tokens.js';
import { Cursor } from './cursor.js';
import { readObjectStatement } from './objects.js';
import type { Operation } from './operations.js';
import { QUERY_VERBS, readBulkLoad, readQuery } from './queries.js';

const OTHER: Operation = { kind: 'other' };
/** Enough for any statement up to the name of what it creates. The rest is cut into tokens only if it is needed. */
const HEAD = 40;

function readRenames(cursor: Cursor): Operation {
  if (!cursor.take('TABLE', 'TABLES')) return OTHER;
  cursor.take('IF EXISTS');
  const renames = cursor.items(cursor.rest.tokens).map((item) => {
    const from = item.objectName();
    item.skipWait();
    return item.take('TO') ? { from, to: item.objectName() } : undefined;
  });
  return renames.every((rename) => rename !== undefined) ? { kind: 'rename-tables', renames } : OTHER;
}

function readAttach(cursor: Cursor): Operation {
  cursor.take('DATABASE');
  const file = cursor.until(['AS']);
  return cursor.take('AS') ? { kind: 'attach', file, as: cursor.identifier() } : OTHER;
}

function readMaintenance(cursor: Cursor): Operation {
  const { maintenanceVerbs, maintenanceOptions, maintenanceObjects } = cursor.keywords;
  const verb = cursor.takeAny(maintenanceVerbs);
  if (!verb) return OTHER;
  const options = cursor
    .items(cursor.group())
    .flatMap(({ tokens }) => (/^(false|off|0)$/i.test(tokens[1]?.text ?? '') ? [] : (tokens[0]?.key ?? [])));
  options.push(...[cursor.takeAny(maintenanceObjects[verb] ?? []) ?? []].flat());
  for (let word = cursor.takeAny(maintenanceOptions); word; word = cursor.takeAny(maintenanceOptions))
    options.push(word);
  // MariaDB's ANALYZE also runs a query, and shows its plan.
  if (cursor.peek([...QUERY_VERBS, 'FORMAT ='])) return OTHER;
  return { kind: 'maintain', verb, options, names: cursor.objectNames(), rest: cursor.rest };
}

/** Says what a statement does. A query is read only as far as the caller asks, so a dump of inserts costs nothing. */
export function operationOf(sql: SqlText & { verb?: string }): Operation {
  const verb = sql.verb ?? tokensOf(sql, 1)[0]?.key ?? '';
  if (QUERY_VERBS.includes(verb) || verb === '(') return readQuery(sql, verb);
  const cursor = new Cursor(sql, tokensOf(sql, HEAD));
  const phrase = cursor.takeAny([
    'CREATE',
    'ALTER',
    'DROP',
    'RENAME',
    'TRUNCATE',
    'COPY',
    'LOAD DATA',
    'LOAD XML',
    'USE',
    'ATTACH',
  ]);
  switch (phrase) {
    case 'CREATE':
    case 'ALTER':
    case 'DROP':
      return readObjectStatement(cursor, phrase) ?? OTHER;
    case 'RENAME':
      return readRenames(cursor.whole());
    case 'TRUNCATE': {
      const whole = cursor.whole();
      whole.take('TABLE');
      return { kind: 'truncate', tables: whole.objectNames(), cascades: whole.has('CASCADE') };
    }
    case 'COPY':
    case 'LOAD DATA':
    case 'LOAD XML':
      return readBulkLoad(cursor.whole());
    case 'USE':
      return { kind: 'use', database: cursor.identifier() };
    case 'ATTACH':
      return readAttach(cursor.whole());
    default:
      return cursor.peek(sql.rules.keywords.maintenanceVerbs) ? readMaintenance(cursor.whole()) : OTHER;
  }
}
