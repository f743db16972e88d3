import { MilepostError } from '../../errors.js';
import type { Migration } from '../../migrations/migration.js';
import { executeSteps } from '../execute/execute.js';
import type { Run } from '../execute/run.js';
import { checkSteps } from '../plan/check-steps.js';
import type { Step } from '../plan/step.js';

export function seedStep(seed: Migration): Step {
  return {
    entry: { id: seed.id, name: seed.file, state: 'pending', position: -1 },
    direction: 'up',
    migration: seed,
    action: seed.up,
  };
}

/** Runs a seed as a migration would run, but stores nothing of it in the history. */
export async function runSeed(run: Run, seed: Migration): Promise<void> {
  const unrecorded: Run = {
    ...run,
    history: run.history.inMemory(),
    emit: (event) => event.type !== 'finish' && run.emit(event),
  };
  const steps = [seedStep(seed)];
  await run.connection.reset();
  await checkSteps(unrecorded, steps, 'separate');
  await executeSteps(unrecorded, steps, 'separate', { dryRun: false, group: null, migrations: [] }).catch((error) => {
    if (error instanceof MilepostError)
      error.hint = 'The migrations were committed, but the seed did not finish. Fix it, and start again.';
    throw Object.assign(error, { result: undefined });
  });
}
