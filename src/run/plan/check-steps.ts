import type { Connection } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import { errorAt } from '../../sql/script.js';
import { transactionObstacle } from '../../sql/transactions.js';
import type { Database } from '../history/database.js';
import { type Scope, type Step, scriptOf, statementsOf } from './step.js';

function assertAtomic(steps: readonly Step[], connection: Connection): void {
  const hint = 'Nothing was changed. Run without --atomic.';
  if (!connection.can.transactionalSchema) {
    throw new MilepostError(
      'NOT_ATOMIC',
      `${connection.product} commits each schema change by itself, so it cannot honour --atomic.`,
      { hint },
    );
  }
  for (const step of steps) {
    const { name, state } = step.entry;
    const reason =
      state === 'partial'
        ? 'has already run in part'
        : step.action?.transaction === false && 'asks to run without a transaction';
    if (reason)
      throw new MilepostError('NOT_ATOMIC', `${name} ${reason}, so --atomic cannot be honoured.`, { file: name, hint });
    const obstacle = transactionObstacle(statementsOf(step), connection.dialect);
    if (obstacle)
      throw errorAt(
        'NOT_ATOMIC',
        obstacle.statement,
        `this statement ${obstacle.reason}, so --atomic cannot be honoured.`,
        hint,
      );
  }
  const dependent = connection.dialect.needsEarlierCommit?.(steps.flatMap(statementsOf));
  if (dependent)
    throw errorAt(
      'NOT_ATOMIC',
      dependent,
      'this statement uses an enum value that an earlier migration must commit first.',
      hint,
    );
}

/** Finds every fault that can be found before the first statement runs, and where each partial migration goes on. */
export async function checkSteps(database: Database, steps: readonly Step[], scope: Scope): Promise<void> {
  const { connection } = database;
  if (scope === 'atomic') assertAtomic(steps, connection);
  if (steps.length === 0) return;
  // These load the statement reader, which a run with nothing pending can do without.
  const [{ safetyCheck }, { planResume }] = await Promise.all([import('./safety.js'), import('./resume.js')]);
  for (const step of steps) statementsOf(step).forEach(safetyCheck(database));
  await connection.checkAhead?.(steps.map(scriptOf), scope);
  for (const step of steps) step.resume = await planResume(connection, step);
}
