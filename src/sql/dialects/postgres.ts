import { lineEnd } from '../../text/position.js';
import {
  type BlockTracker,
  type Dialect,
  doubleQuote,
  singleQuote,
  standardOnConflict,
  transactionEffect,
} from '../dialect.js';
import { type SqlText, shapeOf, TokenReader, tokensOf, unquote } from '../tokens.js';
import { updateFromTypedRows } from '../update-rows.js';
import { POSTGRES_KEYWORDS } from './postgres-keywords.js';

const OUTSIDE_TRANSACTION = new RegExp(
  `^(${[
    '(CREATE (UNIQUE )?|DROP )INDEX CONCURRENTLY',
    'REINDEX .*\\b(CONCURRENTLY|SCHEMA|DATABASE|SYSTEM)',
    'VACUUM',
    'CLUSTER( VERBOSE)?$',
    '(CREATE|DROP) (DATABASE|TABLESPACE|SUBSCRIPTION)',
    'ALTER SYSTEM',
    'ALTER DATABASE \\S+ SET TABLESPACE',
    'ALTER SUBSCRIPTION \\S+ (REFRESH|SET|ADD|DROP) PUBLICATION',
    'ALTER TABLE .* DETACH PARTITION .* CONCURRENTLY',
  ].join('|')})\\b`,
);
// A set_config() counts only with constants, since computing its value again could write again or give another one.
const SESSION =
  /^(SET|RESET|PREPARE|DEALLOCATE|LISTEN|UNLISTEN|LOAD|DISCARD)\b|^SELECT (PG_CATALOG \. )?SET_CONFIG \( \? , \? , FALSE \)$/;
const ONLY_FOR_TRANSACTION = /^SET (LOCAL|CONSTRAINTS|TRANSACTION)\b/;

/** As in psql, a semicolon ends nothing inside parentheses (a rule's actions) or a `BEGIN ATOMIC` body. */
function bodyTracker(): BlockTracker {
  let parentheses = 0;
  let insideBody = false;
  let previous = '';
  return (_kind, key) => {
    if (key === '(') parentheses++;
    else if (key === ')') parentheses--;
    else if (key === 'ATOMIC' && previous === 'BEGIN' && parentheses === 0) insideBody = true;
    else if (key === 'END' && (previous === ';' || previous === 'ATOMIC')) insideBody = false;
    previous = key;
    return insideBody || parentheses > 0;
  };
}

/** Whether a `DO` block ends transactions itself. */
function commitsInside(sql: SqlText): boolean {
  return tokensOf(sql)
    .filter((token) => token.kind === 'string')
    .some((body) =>
      /(;|BEGIN|THEN|ELSE|LOOP) (COMMIT|ROLLBACK)\b/.test(shapeOf(tokensOf({ text: unquote(body), rules: sql.rules }))),
    );
}

function addedEnumValue(sql: SqlText): string | undefined {
  const reader = TokenReader.of(sql, 16);
  if (!reader.take('ALTER TYPE') || !reader.seek('ADD VALUE')) return undefined;
  reader.take('IF NOT EXISTS');
  return reader.identifier();
}

export const postgres: Dialect = {
  name: 'postgres',
  client: 'psql',
  rules: { backslashEscapes: false, doubleQuoted: 'name', postgres: true, keywords: POSTGRES_KEYWORDS },
  endsAtNul: true,
  quoteName: doubleQuote,
  quoteText: (text) => (text.includes('\\') ? `E${singleQuote(text.replaceAll('\\', '\\\\'))}` : singleQuote(text)),
  updateRows: updateFromTypedRows,
  defaultRow: 'DEFAULT VALUES',
  onConflict: standardOnConflict,
  blockTracker: (verb) => (verb === 'CREATE' ? bodyTracker() : undefined),

  clientCommand(text, at) {
    if (text[at] !== '\\') return undefined;
    const end = lineEnd(text, at);
    const [name = ''] = text.slice(at, end).split(/\s/);
    // pg_dump wraps its output in this pair, which only restricts psql's own commands.
    return { name, end, action: name === '\\restrict' || name === '\\unrestrict' ? 'skip' : 'unsupported' };
  },

  takesInlineData: (sql, verb) => verb === 'COPY' && / FROM STDIN\b/.test(shapeOf(tokensOf(sql))),

  rulesAfter(sql, initial) {
    const reader = TokenReader.of(sql, 6);
    if (reader.take('RESET ALL', 'RESET STANDARD_CONFORMING_STRINGS')) return initial;
    if (!reader.seek('STANDARD_CONFORMING_STRINGS') || !reader.take('=', 'TO')) return sql.rules;
    if (reader.take('DEFAULT')) return initial;
    return { ...sql.rules, backslashEscapes: /^(off|false|no|0)$/i.test(reader.identifier()) };
  },

  effectOf(sql, verb) {
    if (verb === 'INSERT' || verb === 'UPDATE' || verb === 'DELETE') return 'plain';
    if (verb === 'DO') return commitsInside(sql) ? 'standalone' : 'plain';
    const shape = shapeOf(tokensOf(sql, verb === 'CREATE' ? 4 : 24));
    if (OUTSIDE_TRANSACTION.test(shape)) return 'standalone';
    if (SESSION.test(shape) && !ONLY_FOR_TRANSACTION.test(shape)) return 'session';
    return transactionEffect(shape) ?? 'plain';
  },

  // A value added to an enum cannot be used in the transaction that added it.
  needsEarlierCommit(statements) {
    const added = new Set<string>();
    return statements.find((statement) => {
      const value = statement.verb === 'ALTER' ? addedEnumValue(statement) : undefined;
      if (value !== undefined) added.add(value);
      if (value !== undefined || added.size === 0) return false;
      return tokensOf(statement).some((token) => token.kind === 'string' && added.has(unquote(token)));
    });
  },

  objection(sql, verb) {
    if (verb !== 'DISCARD' && verb !== 'SELECT' && verb !== 'PREPARE') return undefined;
    const shape = shapeOf(tokensOf(sql, 8));
    if (/^DISCARD ALL|\bPG_ADVISORY_UNLOCK_ALL\b/.test(shape))
      return 'would release the lock that keeps other runners out';
    return /^PREPARE TRANSACTION/.test(shape) ? 'would part the changes from their record in the history' : undefined;
  },
};
