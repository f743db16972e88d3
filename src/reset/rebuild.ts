// The part of `reset` that changes the database.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import { runSeed } from '../run/commands/run-seed.js';
import { publicError } from '../run/context.js';
import { executeSteps } from '../run/execute/execute.js';
import { withoutAdviceToGoOn } from '../run/execute/failure.js';
import type { RunResult } from '../run/execute/result.js';
import type { Run } from '../run/execute/run.js';
import type { Database } from '../run/history/database.js';
import { History } from '../run/history/history.js';
import { reachTracker } from '../run/plan/other-databases.js';
import type { Step } from '../run/plan/step.js';
import type { Statement } from '../sql/script.js';
import { empty } from './emptying.js';
import { assertKeepsRows } from './kept-objects.js';
import { assertHarmlessOutside } from './outside.js';
import { isAboutRoleOrSchema, replacing, sparingRolesAndSchemas } from './passing-over.js';
import { type Rebuild, tryRebuild } from './trial.js';

export interface Plan extends Rebuild {
  migrations: Step[];
  seed?: Migration;
}

/** SQLite's queries never give the event loop a turn, so a signal that came meanwhile has not been handled yet. */
export async function assertNotInterrupted({ signal }: Database): Promise<void> {
  await nextTurn();
  await nextTurn();
  signal.throwIfAborted();
}

/** Passes over what outlives a reset, and checks each statement of code, which no plan could see. */
function guarded(run: Run, { emptying, steps, findKept }: Plan, isTried: (file: string) => boolean): Run {
  const spare = sparingRolesAndSchemas(run.connection, emptying.keptSchemas);
  const trackers = new Map<string, ReturnType<typeof reachTracker>>();
  const codeFiles = new Set(steps.flatMap(({ action, entry }) => (action?.kind === 'code' ? entry.name : [])));
  const concerns = (statement: Statement): boolean =>
    codeFiles.has(statement.script.file) || isAboutRoleOrSchema(statement);
  const connection = replacing(run.connection, concerns, async (statement) => {
    const { file } = statement.script;
    if (codeFiles.has(file)) {
      const track = trackers.get(file) ?? reachTracker(run);
      trackers.set(file, track);
      const reaches = track(statement);
      await assertHarmlessOutside(run, reaches);
      for (const reach of isTried(file) ? [] : reaches) await assertKeepsRows(run, reach, findKept(reach));
    }
    return isAboutRoleOrSchema(statement) ? spare(statement) : statement;
  });
  // The history sends the statements that run outside a transaction, so it needs this connection too.
  const { migrationsTable, timezone } = run.config;
  const history = new History(connection, run.history.table, migrationsTable, timezone, run.emit);
  history.lease = run.history.lease;
  return { ...run, connection, history };
}

function afterEmptying(cause: unknown, result: RunResult, state: string): MilepostError {
  const error = publicError(cause);
  const own = withoutAdviceToGoOn(error.hint);
  const next = error.code === 'INTERRUPTED' ? 'Run' : 'Fix the cause, and run';
  error.hint = [...own, `${state} ${next} \`migrate reset\` again.`].join('\n');
  return Object.assign(error, { result });
}

/** Tries the rebuild, empties the database and builds it again. It adds each committed migration to `result`. */
export async function rebuild(unguarded: Run, plan: Plan, result: RunResult): Promise<void> {
  const tried = await tryRebuild(
    guarded(unguarded, plan, () => true),
    plan,
  );
  await assertNotInterrupted(unguarded);
  const run = guarded(unguarded, plan, (file) => tried.has(file));
  const fail = (cause: unknown, state: string): never => {
    const wasStopped = run.signal.aborted && !(cause instanceof MilepostError);
    throw afterEmptying(wasStopped ? run.signal.reason : cause, result, state);
  };
  await empty(unguarded, plan.emptying).catch((cause) =>
    run.connection.can.transactionalSchema ? Promise.reject(cause) : fail(cause, 'The database was emptied in part.'),
  );
  let state = 'The database was emptied, and is not fully built again.';
  try {
    await run.history.read();
    await run.history.ensure();
    await executeSteps(run, plan.migrations, 'separate', result);
    state = 'The database was emptied and the migrations were committed, but the seed did not finish.';
    if (plan.seed) await runSeed(run, plan.seed);
  } catch (cause) {
    fail(cause, state);
  }
}
