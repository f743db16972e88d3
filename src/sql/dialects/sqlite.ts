import { lineEnd } from '../../text/position.js';
import {
  type BlockTracker,
  type Dialect,
  doubleQuote,
  singleQuote,
  standardOnConflict,
  transactionEffect,
} from '../dialect.js';
import { type SqlText, shapeOf, TokenReader, tokensOf } from '../tokens.js';
import { updateFromRows } from '../update-rows.js';
import { SQLITE_KEYWORDS } from './sqlite-keywords.js';

const OUTSIDE_TRANSACTION = new Set([
  'journal_mode',
  'wal_checkpoint',
  'synchronous',
  'temp_store',
  'auto_vacuum',
  'page_size',
]);
/** SQLite has RAISE in triggers only, so each connection is given this. */
export const FAIL_FUNCTION = 'milepost_fail';
const STORED_IN_FILE = new Set(['user_version', 'application_id', 'schema_version', 'optimize', 'incremental_vacuum']);

interface Pragma {
  name: string;
  /** In lower case; undefined when the pragma is only read. */
  value?: string;
}

export function pragmaOf(sql: SqlText): Pragma | undefined {
  const reader = TokenReader.of(sql, 8);
  if (!reader.take('PRAGMA')) return undefined;
  const name = reader.name().name.toLowerCase();
  return { name, value: reader.take('=', '(') ? reader.identifier().toLowerCase() : undefined };
}

/** A trigger ends at `; END ;`. Counting BEGIN and END would not do, since `end` is a legal column name. */
function triggerTracker(): BlockTracker {
  let head = '';
  let previous = '';
  let closed = false;
  return (_kind, key) => {
    if (head.length < 30) head += `${key} `;
    const inside = key === ';' && !closed && /^CREATE (TEMP |TEMPORARY )?TRIGGER /.test(head);
    closed = previous === ';' && key === 'END';
    previous = key;
    return inside;
  };
}

export const sqlite: Dialect = {
  name: 'sqlite',
  client: 'sqlite3',
  rules: { backslashEscapes: false, doubleQuoted: 'name', backticks: true, brackets: true, keywords: SQLITE_KEYWORDS },
  endsAtNul: true,
  namesIgnoreCase: true,
  resolvesNamesLate: true,
  partNamesIgnoreCase: true,
  quoteName: doubleQuote,
  quoteText: singleQuote,
  typesAreAffinities: true,
  instantCall: "strftime('%Y-%m-%d %H:%M:%f', ",
  failFunction: FAIL_FUNCTION,
  updateRows: updateFromRows,
  defaultRow: 'DEFAULT VALUES',
  onConflict: standardOnConflict,
  blockTracker: (verb) => (verb === 'CREATE' ? triggerTracker() : undefined),

  clientCommand(text, at) {
    if (text[at] !== '.' && text[at] !== '#') return undefined;
    const end = lineEnd(text, at);
    const [name = ''] = text.slice(at, end).split(/\s/);
    // The shell takes a line that starts with # as a comment.
    return { name, end, action: text[at] === '#' ? 'skip' : 'unsupported' };
  },

  effectOf(sql, verb) {
    if (verb === 'INSERT' || verb === 'CREATE') return 'plain';
    if (verb === 'VACUUM' || verb === 'DETACH') return 'standalone';
    if (verb === 'ATTACH') return 'session';
    const pragma = pragmaOf(sql);
    if (!pragma) return transactionEffect(shapeOf(tokensOf(sql, 5))) ?? 'plain';
    if (OUTSIDE_TRANSACTION.has(pragma.name)) return 'standalone';
    return STORED_IN_FILE.has(pragma.name) ? 'plain' : 'session';
  },
};
