import type { Together } from './quick-steps.js';
import { type MigrationRun, summary } from './result.js';
import { StepRun } from './run-step.js';
import type { Run, Step } from './step.js';

/** How long other writers may have to wait, and how much work a kill can undo. */
const LONGEST_MS = 50;

/** Runs the first few of these steps in one transaction. After any failure, nothing has changed. */
export async function runUnderOneCommit(run: Run, steps: readonly Step[]): Promise<Together> {
  const { connection, signal } = run;
  const committed: MigrationRun[] = [];
  let alone = steps.length;
  try {
    await connection.begin();
    const deadline = performance.now() + LONGEST_MS;
    if (await connection.allowsSharedCommit?.()) {
      for (const step of steps) {
        signal.throwIfAborted();
        committed.push(summary(step, await new StepRun(run, step, 'atomic').start()));
        if (performance.now() > deadline) break;
      }
      await connection.commit([]);
      return { committed, alone: 0 };
    }
  } catch {
    alone = committed.length + 1;
  }
  await connection.rollback();
  await connection.reset();
  return { committed: [], alone };
}
