import type { Progress } from '../history/progress.js';
import type { ActiveStep } from './run.js';

/**
 * Checks what a step has done, and commits it together with its record. If the step may have switched off the log that
 * replicas follow, its work is first committed with the progress that `workDone` gives. The record then follows on a
 * fresh connection, so that replicas get it.
 */
export async function finishStep({ run, recorder, preparation }: ActiveStep, workDone?: () => Progress): Promise<void> {
  await preparation.check?.();
  await recorder.assertOtherRowsRemain();
  if (workDone && run.connection.needsResetBeforeRecord) {
    const progress = workDone();
    const isStored = JSON.stringify(progress) === JSON.stringify(recorder.record?.progress);
    await (isStored ? run.history.write([]) : recorder.save(progress));
    await run.connection.reset();
  }
  await recorder.finish('ran');
}
