import type { Statement } from '../../sql/script.js';
import type { Run, Step } from '../plan/step.js';
import type { Recorder } from './recorder.js';

const SLICE = 500;

/** Sends statements in the open transaction, and reports progress. `from` is the index of the first in its script. */
export async function executeAll(
  run: Run,
  step: Step,
  statements: readonly Statement[],
  from: number,
  total: number,
): Promise<void> {
  for (let at = 0; at < statements.length; at += SLICE) {
    run.signal.throwIfAborted();
    if (total > SLICE) run.emit({ type: 'progress', id: step.entry.id, unit: 'statement', done: from + at, total });
    await run.connection.execute(statements.slice(at, at + SLICE), run.signal);
  }
  // A cancelled SLEEP() returns as if it had finished.
  run.signal.throwIfAborted();
}

/** A script's statements without the BEGIN and COMMIT around them, whose place our transaction takes. */
export function unwrapped(statements: readonly Statement[]): Statement[] {
  return statements.filter(({ effect }) => effect !== 'begin' && effect !== 'commit');
}

/** Runs a script as one transaction, with its history row inside. */
export async function runWhole(
  run: Run,
  step: Step,
  recorder: Recorder,
  statements: readonly Statement[],
): Promise<void> {
  const { connection, lock } = run;
  await connection.begin(statements.find(({ effect }) => effect === 'begin'));
  const executed = executeAll(run, step, unwrapped(statements), 0, statements.length);
  // The record needs it, and the server is busy meanwhile.
  if (step.direction === 'up') step.migration?.checksum();
  await executed;
  await recorder.check();
  await connection.commit([...lock.guard, ...recorder.finish('ran')]);
}
