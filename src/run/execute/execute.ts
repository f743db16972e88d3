import { MilepostError } from '../../errors.js';
import { publicError } from '../history/database.js';
import { isGuardFailure } from '../history/lease.js';
import { lockLost } from '../history/lock.js';
import type { Run, Step } from '../plan/step.js';
import { type MigrationRun, type RunResult, summary } from './result.js';
import { backoff, isLockConflict } from './retry.js';
import { StepRun } from './run-step.js';

function announce(run: Run, step: Step): void {
  const { connection, emit, signal } = run;
  const { entry, direction, action } = step;
  const blocking = !connection.can.cancel && action?.kind === 'sql';
  signal.throwIfAborted();
  emit({ type: 'start', direction, id: entry.id, file: entry.name, blocking });
  const done = entry.record?.progress?.direction === direction ? entry.record.progress.done : 0;
  if (done > 0) emit({ type: 'notice', message: `${entry.name} continues at statement ${done + 1}.` });
}

async function executeAlone(run: Run, step: Step): Promise<MigrationRun> {
  const stepRun = new StepRun(run, step, 'separate');
  try {
    await step.preparation?.setUp?.();
    return summary(step, await stepRun.start());
  } catch (error) {
    throw await stepRun.explain(error);
  }
}

async function executeSeparately(
  run: Run,
  steps: readonly Step[],
  finish: (migration: MigrationRun) => void,
): Promise<void> {
  for (const [i, step] of steps.entries()) {
    if (i > 0) await run.connection.reset();
    announce(run, step);
    finish(await executeAlone(run, step));
  }
}

async function executeAtomically(
  run: Run,
  steps: readonly Step[],
  finish: (migration: MigrationRun) => void,
): Promise<void> {
  const { connection, lock } = run;
  const retry = backoff(run, 'The run');
  for (;;) {
    const done: MigrationRun[] = [];
    let stepRun = new StepRun(run, steps[0] as Step, 'atomic');
    let repeatable = true;
    try {
      await steps[0]?.preparation?.setUp?.();
      await connection.begin();
      for (const step of steps) {
        announce(run, step);
        repeatable &&= step.action?.kind !== 'code' || step.migration?.idempotent === true;
        stepRun = new StepRun(run, step, 'atomic');
        done.push(summary(step, await stepRun.start()));
        await connection.reset();
      }
      await connection.commit(lock.guard);
    } catch (error) {
      const explained = await stepRun.explain(error);
      if (!repeatable || !isLockConflict(error)) throw explained;
      await retry(error).catch((stopped) => Promise.reject(stopped === error ? explained : stopped));
      continue;
    }
    done.forEach(finish);
    return;
  }
}

/** Runs the steps, and adds each to `result` as it is committed. An error carries that result. */
export async function executeSteps(
  run: Run,
  steps: readonly Step[],
  scope: 'atomic' | 'separate',
  result: RunResult,
): Promise<void> {
  if (steps.length === 0) return;
  const finish = (migration: MigrationRun): void => {
    result.migrations.push(migration);
    run.emit({ type: 'finish', ...migration });
  };
  try {
    await (scope === 'atomic' ? executeAtomically : executeSeparately)(run, steps, finish);
  } catch (cause) {
    const stopped = run.signal.aborted && !(cause instanceof MilepostError);
    throw Object.assign(stopped ? run.signal.reason : isGuardFailure(cause) ? lockLost() : publicError(cause), {
      result,
    });
  }
}
