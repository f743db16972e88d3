import { MilepostError } from '../../errors.js';
import { readSection, type Section } from '../../migrations/sections.js';
import { isSql } from '../../sql/tag.js';
import type { ActiveStep } from './run.js';

const LOOKS_LIKE_SQL =
  /^\s*(--|\/\*|(CREATE|ALTER|DROP|INSERT|UPDATE|DELETE|TRUNCATE|REPLACE|RENAME|WITH|GRANT|SET|CALL|DO)\s)/i;

/** Reads what code has returned without sending a query: SQL to run, a sign that a down is a breakpoint, or neither. */
export function readReturned({ run, step }: ActiveStep, returned: unknown): Section | 'breakpoint' | undefined {
  if (isSql(returned))
    throw new MilepostError('MIGRATION_FAILED', 'It returns a sql`…` fragment. Pass that to db.execute().');
  if (Array.isArray(returned) && returned.some((item) => typeof item === 'string' || isSql(item))) {
    throw new MilepostError(
      'MIGRATION_FAILED',
      'It returns an array. Return the SQL as one string, or pass each query to db.execute().',
    );
  }
  const { direction, entry } = step;
  const script =
    typeof returned === 'string'
      ? readSection({ text: returned, file: entry.name, moduleSource: '' }, run.connection.dialect, direction)
      : undefined;
  const isEmpty = returned === null || returned === false || script?.statements.length === 0;
  return direction === 'down' && isEmpty ? 'breakpoint' : script;
}

/**
 * What code returns after it has sent a query does not count. A query's own result is often returned by accident, so
 * this warns only of a value that the author seems to have meant.
 */
export function warnOfIgnoredValue({ run, step }: ActiveStep, returned: unknown, hasWritten: boolean): void {
  const { direction, entry } = step;
  const warn = (what: string): void =>
    run.emit({ type: 'warning', message: `The ${direction} of ${entry.name} sent a query, so ${what}` });
  if (isSql(returned) || (typeof returned === 'string' && LOOKS_LIKE_SQL.test(returned)))
    warn('the SQL that it returned was NOT run. Pass it to db.execute().');
  if (direction === 'down' && (returned === null || returned === false) && !hasWritten)
    warn(`the ${returned} that it returned does not make it a breakpoint. To stop a rollback, throw an error.`);
}
