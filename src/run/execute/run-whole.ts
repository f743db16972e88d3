import type { Statement } from '../../sql/script.js';
import { finishStep } from './finish-step.js';
import type { ActiveStep } from './run.js';

const STATEMENTS_PER_PROGRESS_EVENT = 500;

/** Sends statements in the open transaction, and reports progress. `from` is the index of the first in its script. */
export async function executeAll(
  { run, step }: ActiveStep,
  statements: readonly Statement[],
  from: number,
  total: number,
): Promise<void> {
  for (let at = 0; at < statements.length; at += STATEMENTS_PER_PROGRESS_EVENT) {
    run.signal.throwIfAborted();
    if (total > STATEMENTS_PER_PROGRESS_EVENT)
      run.emit({ type: 'progress', id: step.entry.id, unit: 'statement', done: from + at, total });
    await run.connection.execute(statements.slice(at, at + STATEMENTS_PER_PROGRESS_EVENT), run.signal);
  }
  // MySQL's SLEEP() returns without an error when it is cancelled, so the signal is checked once more.
  run.signal.throwIfAborted();
}

/** A script's statements without the BEGIN and COMMIT around them, whose place our transaction takes. */
export function withoutTransactionControl(statements: readonly Statement[]): Statement[] {
  return statements.filter(({ effect }) => effect !== 'begin' && effect !== 'commit');
}

/** Runs a script as one transaction, with its history row inside. */
export async function runWhole(active: ActiveStep, statements: readonly Statement[]): Promise<void> {
  const { run, step } = active;
  await run.connection.begin(statements.find(({ effect }) => effect === 'begin'));
  const executed = executeAll(active, withoutTransactionControl(statements), 0, statements.length);
  // Compute the checksum now, while the server runs the statements.
  if (step.direction === 'up') step.migration?.checksum();
  await executed;
  await finishStep(active);
}
