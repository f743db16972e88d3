import { MilepostError } from '../../errors.js';
import { publicError } from '../context.js';
import { checkSteps } from '../plan/check-steps.js';
import { type Scope, type Step, scriptOf } from '../plan/step.js';
import { type MigrationRun, type RunResult, summary } from './result.js';
import { isLockConflict, Retries } from './retry.js';
import type { Run } from './run.js';
import { StepRun } from './run-step.js';
import { withServerProgress } from './server-progress.js';

type OnFinish = (migration: MigrationRun) => void;

function announce({ connection, emit, signal }: Run, { entry, direction, action, resume }: Step): void {
  const blocking = !connection.can.cancel && action?.kind === 'sql';
  signal.throwIfAborted();
  emit({ type: 'start', direction, id: entry.id, file: entry.name, blocking });
  if (resume?.done) emit({ type: 'notice', message: `${entry.name} continues at statement ${resume.done + 1}.` });
}

/** Reads a step's file again, because an earlier migration has changed how the server reads strings and names. */
async function reload(run: Run, step: Step): Promise<void> {
  if (!step.action || !step.reload) return;
  step.migration = await step.reload();
  step.action = step.migration[step.direction] ?? step.action;
  await checkSteps(run, [step], 'separate');
}

async function executeSeparately(run: Run, steps: readonly Step[], onFinish: OnFinish): Promise<void> {
  const { connection } = run;
  const plannedDialect = connection.dialect;
  for (const [i, step] of steps.entries()) {
    if (i > 0) await connection.reset();
    if (connection.dialect !== plannedDialect) await reload(run, step);
    announce(run, step);
    const stepRun = new StepRun(run, step, 'separate');
    const outcome = await withServerProgress(run, () => stepRun.start()).catch(async (error) => {
      throw await stepRun.explain(error);
    });
    onFinish(summary(step, outcome));
  }
}

async function executeAtomically(run: Run, steps: readonly Step[], onFinish: OnFinish): Promise<void> {
  const { connection, history } = run;
  const retries = new Retries(run, steps, 'The run');
  for (;;) {
    const done: MigrationRun[] = [];
    let stepRun = new StepRun(run, steps[0] as Step, 'atomic');
    let mayRunAgain = true;
    try {
      const preparation = await connection.prepare(steps.map(scriptOf), history.tables);
      await connection.begin();
      for (const step of steps) {
        if (done.length > 0) await connection.reset();
        announce(run, step);
        mayRunAgain &&= step.action?.kind !== 'code' || step.migration?.idempotent === true;
        stepRun = new StepRun(run, step, 'atomic');
        done.push(summary(step, await (mayRunAgain ? retries.attempt(() => stepRun.start()) : stepRun.start())));
      }
      await preparation.check?.();
      await history.write([]);
    } catch (error) {
      const explained = await stepRun.explain(error);
      if (!mayRunAgain || !isLockConflict(error)) throw explained;
      await retries.pause(error).catch((stopped) => Promise.reject(stopped === error ? explained : stopped));
      continue;
    }
    done.forEach(onFinish);
    return;
  }
}

/** Runs the steps, and adds each to `result` once it is committed. An error carries that result. */
export async function executeSteps(run: Run, steps: readonly Step[], scope: Scope, result: RunResult): Promise<void> {
  if (steps.length === 0) return;
  const onFinish: OnFinish = (migration) => {
    result.migrations.push(migration);
    run.emit({ type: 'finish', ...migration });
  };
  try {
    if (steps.some(({ direction, coveredRows }) => direction === 'up' && coveredRows?.length))
      await run.history.ensureCoverColumn();
    await (scope === 'atomic' ? executeAtomically : executeSeparately)(run, steps, onFinish);
  } catch (cause) {
    const wasStopped = run.signal.aborted && !(cause instanceof MilepostError);
    throw Object.assign(wasStopped ? run.signal.reason : publicError(cause), { result });
  }
}
