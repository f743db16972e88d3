import { codeOf, messageOf } from '../../errors.js';
import { lineEnd } from '../../text/position.js';
import { type Dialect, singleQuote, transactionEffect } from '../dialect.js';
import { shapeOf, tokensOf, unquote } from '../tokens.js';
import { updateByCase } from '../update-rows.js';
import { compoundTracker, opensCompound } from './mysql-blocks.js';
import { MYSQL_KEYWORDS } from './mysql-keywords.js';
import { changesOnlyServer, effectOfSet, lateTransactionSetting } from './mysql-set.js';

// Whatever is not known to leave the transaction open is taken to commit it: CALL and EXECUTE can hide anything.
const KEEPS_TRANSACTION = new Set(
  'INSERT UPDATE DELETE REPLACE SELECT WITH VALUES TABLE ( DO SHOW EXPLAIN DESCRIBE DESC SAVEPOINT RELEASE'.split(' '),
);
const PLAIN = /^(ROLLBACK .*\bTO|(CREATE (OR REPLACE )?|DROP )TEMPORARY|LOAD (DATA|XML)|SET TRANSACTION|SIGNAL)\b/;
const CLIENT_COMMAND =
  /(?:delimiter|source|system|tee|notee|pager|prompt|connect|charset|quit|exit|use)(?![\w$])|\\./iy;

export const mysql: Dialect = {
  name: 'mysql',
  client: 'mysql',
  rules: { backslashEscapes: true, doubleQuoted: 'string', backticks: true, mysql: true, keywords: MYSQL_KEYWORDS },
  quoteName: (name) => `\`${name.replaceAll('`', '``')}\``,
  quoteText: (text) =>
    /^[ -[\]-~]*$/.test(text) ? singleQuote(text) : `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`,
  partNamesIgnoreCase: true,
  schemasAreDatabases: true,
  temporaryTablesHideOthers: true,
  scansToCompareRows: true,
  enumsCompareAsText: true,
  roundsAverages: true,
  widensFloats: true,
  updateRows: updateByCase,
  defaultRow: '() VALUES ()',

  // INSERT IGNORE would also pass over bad values, and store others in their place.
  onConflict(key, update, anyColumn) {
    const own = mysql.quoteName(key[0] ?? anyColumn);
    const matches = key.map(mysql.quoteName).map((column) => `${column} <=> VALUES(${column})`);
    // Any unique key brings this clause about. For another than the one meant, the sum overflows and fails the
    // statement.
    const guard = key.length > 0 ? `IF(~0 + (NOT (${matches.join(' AND ')})) > 0, ${own}, ${own})` : own;
    return `ON DUPLICATE KEY UPDATE ${[`${own} = ${guard}`, ...update.map(mysql.quoteName).map((column) => `${column} = VALUES(${column})`)].join(', ')}`;
  },

  // The server quotes the expression that overflowed, which tells our sum from one of the user's.
  isOtherConflict: (error) => codeOf(error) === 'ER_DATA_OUT_OF_RANGE' && /~\(?0\)? \+ /.test(messageOf(error)),

  blockTracker: (verb, delimiter) =>
    verb === 'CREATE' || verb === 'ALTER' || opensCompound(verb) ? compoundTracker(verb, delimiter) : undefined,

  clientCommand(text, at) {
    CLIENT_COMMAND.lastIndex = at;
    const name = CLIENT_COMMAND.exec(text)?.[0];
    if (name === undefined) return undefined;
    const end = lineEnd(text, at);
    const line = text.slice(at, end).trim();
    const argument = line.split(/\s+/)[1];
    if (/^use$/i.test(name)) {
      // The client lets the end of the line stand for the terminator.
      return /^use\s+(`[^`]+`|[\w$]+)$/i.test(line) ? { name, end, action: { statement: line } } : undefined;
    }
    if (!/^(delimiter|\\d)$/i.test(name) || argument === undefined) return { name, end, action: 'unsupported' };
    return { name, end, action: { delimiter: argument.replace(/^(['"`])(.+)\1$/, '$2') } };
  },

  rulesAfter(sql, initial) {
    const tokens = tokensOf(sql);
    const at = tokens.findLastIndex(
      (token, i) =>
        /^(@@(session\.)?)?sql_mode$/i.test(token.text) &&
        tokens[i - 1]?.key !== 'GLOBAL' &&
        (tokens[i + 1]?.key === '=' || tokens[i + 1]?.key === ':'),
    );
    if (at < 0) return sql.rules;
    const [value, ...rest] = tokens.slice(at + (tokens[at + 1]?.key === ':' ? 3 : 2));
    if (!value || value.kind === 'variable' || value.key === 'DEFAULT') return initial;
    if (rest[0]?.key !== '(') return rulesForMode(unquote(value));
    const named = rulesForMode(
      rest
        .filter((token) => token.kind === 'string')
        .map(unquote)
        .join(','),
    );
    const adds = value.key !== 'REPLACE';
    return {
      ...sql.rules,
      ...(named.backslashEscapes ? {} : { backslashEscapes: !adds }),
      ...(named.doubleQuoted === 'string' ? {} : { doubleQuoted: adds ? 'name' : 'string' }),
    };
  },

  effectOf(sql, verb) {
    if (KEEPS_TRANSACTION.has(verb)) return 'plain';
    const shape = shapeOf(tokensOf(sql, 5));
    if (PLAIN.test(shape)) return 'plain';
    if (verb === 'SET') return effectOfSet(sql);
    if (/^(USE|PREPARE|DEALLOCATE|DROP PREPARE)\b/.test(shape)) return 'session';
    return transactionEffect(shape) ?? 'standalone';
  },

  keepsTransaction: (sql) => sql.verb === 'SET' && changesOnlyServer(sql),
  needsEarlierCommit: lateTransactionSetting,
  maySetVariables: ({ text }) => text.includes('@'),

  objection(sql, verb) {
    if (verb !== 'SELECT' && verb !== 'DO' && verb !== 'XA') return undefined;
    if (verb === 'XA') return 'would part the changes from their record in the history';
    const releases = tokensOf(sql, 8).some((token) => token.key === 'RELEASE_ALL_LOCKS');
    return releases ? 'would release the lock that keeps other runners out' : undefined;
  },
};

export function rulesForMode(sqlMode: string): Dialect['rules'] {
  return {
    ...mysql.rules,
    backslashEscapes: !/NO_BACKSLASH_ESCAPES/i.test(sqlMode),
    doubleQuoted: /\b(ANSI|ANSI_QUOTES|ORACLE|POSTGRESQL|MSSQL|DB2|MAXDB)\b/i.test(sqlMode) ? 'name' : 'string',
  };
}
