import type { Effect } from '../dialect.js';
import { commaSeparated, type SqlText, shapeOf, type Token, tokensOf } from '../tokens.js';

/** One of the assignments that a SET statement lists. */
export interface Assignment {
  /** Whether it sets a user variable, a setting of the connection, or one of the whole server. */
  scope: 'user' | 'session' | 'server';
  /** The setting's name in lower case, or the first word of a form such as NAMES or TRANSACTION. */
  name: string;
  tokens: Token[];
}

const SERVER_SCOPE = /^(GLOBAL|PERSIST|PERSIST_ONLY)$/i;
const COMMITS = /^SET (PASSWORD|DEFAULT ROLE|STATEMENT)\b/;
/** The server refuses to change these inside a transaction. Most decide how the connection's writes reach replicas. */
const NEEDS_NO_TRANSACTION =
  /^(autocommit|sql_log_bin|binlog_format|binlog_direct_non_transactional_updates|wsrep_on|gtid_(next|domain_id|seq_no)|skip_(parallel_)?replication)$/;
/** Words that are followed by a parenthesis without being a stored function, which could change rows. */
const NEVER_WRITES = new Set(
  `SELECT FROM WHERE WHEN THEN ELSE CASE AND OR NOT IN ON AS EXISTS IF IFNULL NULLIF COALESCE CAST CONVERT CONCAT CONCAT_WS
  GROUP_CONCAT REPLACE LOWER UPPER TRIM SUBSTRING QUOTE COUNT MIN MAX SUM DATABASE SCHEMA VERSION NOW UUID UNIX_TIMESTAMP
  LAST_INSERT_ID ROW_COUNT FOUND_ROWS`.split(/\s+/),
);

export function assignmentsOf(sql: SqlText): Assignment[] {
  // A keyword such as GLOBAL also applies to the assignments after it that have none of their own.
  let keyword = 'SESSION';
  return commaSeparated(tokensOf(sql).slice(1)).map((tokens) => {
    const hasKeyword = /^(SESSION|LOCAL)$/.test(tokens[0]?.key ?? '') || SERVER_SCOPE.test(tokens[0]?.key ?? '');
    if (hasKeyword) keyword = tokens[0]?.key ?? '';
    const target = tokens[hasKeyword ? 1 : 0]?.text.toLowerCase() ?? '';
    if (/^@[^@]/.test(target)) return { scope: 'user', name: target, tokens };
    const [, prefix = target.startsWith('@@') ? 'SESSION' : keyword, name = ''] =
      /^(?:@@(?:(\w+)\.)?)?(.*)$/s.exec(target) ?? [];
    return { scope: SERVER_SCOPE.test(prefix) ? 'server' : 'session', name: name.replaceAll('`', ''), tokens };
  });
}

function mayWrite({ tokens }: Assignment): boolean {
  const calls = (token: Token, i: number): boolean =>
    (token.kind === 'word' || token.kind === 'name') && tokens[i + 1]?.key === '(' && !NEVER_WRITES.has(token.key);
  return tokens.some(calls) || shapeOf(tokens).includes('NEXT VALUE FOR');
}

/** Whether the same assignment may give another value, or write again, when it runs later. */
export function dependsOnData(assignment: Assignment): boolean {
  return mayWrite(assignment) || assignment.tokens.some(({ key }) => key === 'FROM');
}

function endsTransaction(sql: SqlText, assignments: readonly Assignment[]): boolean {
  return (
    COMMITS.test(shapeOf(tokensOf(sql, 3))) ||
    assignments.some(({ scope, name }) => scope === 'session' && NEEDS_NO_TRANSACTION.test(name))
  );
}

/** Whether a statement sets up only the next transaction. The server refuses such a statement inside one. */
export function configuresNextTransaction(sql: SqlText & { verb?: string }): boolean {
  const isForNext = ({ tokens }: Assignment): boolean =>
    /^(TRANSACTION|@@(transaction|tx)_(isolation|read_only))$/i.test(tokens[0]?.text ?? '');
  return sql.verb === 'SET' && /transaction|tx_/i.test(sql.text) && assignmentsOf(sql).some(isForNext);
}

/** The first SET TRANSACTION that follows a statement which may have started a transaction. */
export function lateTransactionSetting<T extends SqlText & { verb: string }>(statements: readonly T[]): T | undefined {
  const first = statements.findIndex((each) =>
    each.verb === 'SET' ? assignmentsOf(each).some(dependsOnData) : each.verb !== 'USE',
  );
  return first < 0 ? undefined : statements.find((each, i) => i > first && configuresNextTransaction(each));
}

export function changesOnlyServer(sql: SqlText): boolean {
  const assignments = assignmentsOf(sql);
  return assignments.some(({ scope }) => scope === 'server') && !endsTransaction(sql, assignments);
}

/** Only a SET that does nothing outside the connection is `session`, because those are sent again after a failure. */
export function effectOfSet(sql: SqlText): Effect {
  const assignments = assignmentsOf(sql);
  if (endsTransaction(sql, assignments) || assignments.some(({ scope }) => scope === 'server')) return 'standalone';
  return assignments.every(({ scope }) => scope === 'user') && assignments.some(mayWrite) ? 'plain' : 'session';
}
