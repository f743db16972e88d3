import { isOpaque } from '../../sql/opaque.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { tokensOf } from '../../sql/tokens.js';

/** Whether a statement asks how many rows the one before it changed. */
export function readsRowCount({ text }: Statement): boolean {
  return /\bROW_COUNT\b/i.test(text);
}

/**
 * Our own statements may come between two of a script, and would change what ROW_COUNT() gives. So it is replaced by
 * the count of the script's previous statement, which is undefined if that ran on an earlier connection.
 */
export function withRowCount(statement: Statement, count: number | undefined): Statement {
  // In a body, it tells of that body's own statements.
  if (!readsRowCount(statement) || statement.verb === 'CREATE' || (isOpaque(statement) && statement.verb !== 'CALL'))
    return statement;
  const tokens = tokensOf(statement);
  const calls = tokens.flatMap(({ key, start }, i) =>
    key === 'ROW_COUNT' && tokens[i + 1]?.key === '(' ? { start, end: (tokens[i + 2]?.start ?? start) + 1 } : [],
  );
  if (calls.length > 0 && count === undefined)
    throw errorAt(
      'NEEDS_REPAIR',
      statement,
      'it cannot be resumed, since ROW_COUNT() would tell of a statement of the earlier run.',
      'Write the count in its place.',
    );
  // The text keeps its length, so that an error's position still holds.
  const text = calls.reduce(
    (sql, { start, end }) => sql.slice(0, start) + `(${count})`.padEnd(end - start) + sql.slice(end),
    statement.text,
  );
  return { ...statement, text };
}
