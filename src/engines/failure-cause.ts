import type { DatabaseError } from './database-error.js';

/** What made a statement fail. With any cause but `statement`, its text may well be right. */
export type FailureCause = 'statement' | 'rows' | 'timeout' | 'cancel' | 'rights' | 'resources';

/** Each is matched against PostgreSQL's SQLSTATE, the name of MySQL's error, and SQLite's extended code. */
const CODES: [FailureCause, RegExp][] = [
  ['rows', /^(21000|SQLITE_CONSTRAINT.*|SQLITE_MISMATCH|WARN_DATA_TRUNCATED|ER_CHECK_CONSTRAINT_VIOLATED)$/],
  ['rows', /^ER_(TRUNCATED_WRONG_VALUE_FOR_FIELD|SUBQUERY_NO_1_ROW|NO_PARTITION_FOR_GIVEN_VALUE)$/],
  ['timeout', /^(25P04|ER_QUERY_TIMEOUT)$/],
  ['cancel', /^(57014|ER_QUERY_INTERRUPTED)$/],
  ['rights', /^(42501|ER_\w*ACCESS_DENIED_ERROR|ER_BINLOG_CREATE_ROUTINE_NEED_SUPER)$/],
  ['resources', /^(53[1-4]00|SQLITE_(FULL|NOMEM)|ER_(DISK_FULL|RECORD_FILE_FULL|OUTOFMEMORY|OUT_OF_RESOURCES))$/],
];
/** The driver has no name for this error of MariaDB's. */
const MAX_STATEMENT_TIME = 1969;

export function causeOf({ code, message, position, cause }: DatabaseError): FailureCause {
  const { errno, sqlState = code } = (cause ?? {}) as { errno?: number; sqlState?: string };
  // PostgreSQL has one code for a timeout and for a cancel.
  if (errno === MAX_STATEMENT_TIME || (code === '57014' && /timeout/.test(message))) return 'timeout';
  // MySQL gives the SQLSTATE of a violated constraint for an ambiguous column too.
  if (code === 'ER_NON_UNIQ_ERROR') return 'statement';
  // Class 22 is a value that does not fit. If the server points into the statement, that value is a constant there.
  if (/^23...$/.test(sqlState) || (/^22...$/.test(sqlState) && code !== '22023' && position === undefined))
    return 'rows';
  return CODES.find(([, codes]) => codes.test(code))?.[0] ?? 'statement';
}

/** Advice for an error of foreign keys, on an engine where a script can switch them off and the order of rows matters. */
export function adviceOnKeys({ code, message, statement }: DatabaseError): string | undefined {
  const lacksParent = code === 'SQLITE_ERROR' && message.startsWith('no such table: main.');
  return (lacksParent || code === 'SQLITE_CONSTRAINT_FOREIGNKEY') && statement?.verb !== 'DELETE'
    ? 'If rows come before the rows or tables that they refer to, start the file with `PRAGMA foreign_keys = OFF;`.'
    : undefined;
}
