import type { Dialect } from './dialect.js';
import { errorAt, type Statement } from './script.js';

interface Obstacle {
  statement: Statement;
  /** Completes "This statement …". */
  reason: string;
}

export function controlsTransaction({ effect }: Statement): boolean {
  return effect === 'begin' || effect === 'commit' || effect === 'rollback';
}

/** The first thing that keeps a script from running as one transaction. A BEGIN and COMMIT around it all do not. */
export function transactionObstacle(statements: readonly Statement[], dialect: Dialect): Obstacle | undefined {
  const standalone = statements.find(({ effect }) => effect === 'standalone');
  if (standalone) return { statement: standalone, reason: 'cannot run inside a transaction' };
  const work = statements.filter(({ effect }) => effect !== 'session');
  const wrapped = work[0]?.effect === 'begin' && work.at(-1)?.effect === 'commit';
  const control = (wrapped ? work.slice(1, -1) : work).find(controlsTransaction);
  if (control) return { statement: control, reason: 'starts or ends a transaction part-way through the migration' };
  const dependent = dialect.needsEarlierCommit?.(statements);
  return dependent && { statement: dependent, reason: 'needs the statements before it to be committed first' };
}

/** Refuses a BEGIN that nothing ends: a client would discard what follows it, and a runner would commit it. */
export function assertTransactionsEnd(statements: readonly Statement[]): void {
  // A script that starts with COMMIT was written to step out of a runner's transaction, and back in at the end.
  if (statements.find(controlsTransaction)?.effect === 'commit') return;
  const last = statements.findLast((statement) => controlsTransaction(statement) || statement.effect === 'standalone');
  if (last?.effect !== 'begin') return;
  throw errorAt(
    'MIGRATION_INVALID',
    last,
    'this transaction is never committed.',
    'Add COMMIT, or remove this statement.',
  );
}
