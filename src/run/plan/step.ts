import type { Connection, MigrationScript, Preparation } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import type { Direction } from '../../migrations/markers.js';
import type { Action, Migration } from '../../migrations/migration.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { transactionObstacle } from '../../sql/transactions.js';
import type { Database } from '../history/database.js';
import type { RunLock } from '../history/lock.js';
import type { Entry } from './entries.js';
import { assertResumable, traceProgress } from './resume.js';
import { safetyCheck } from './safety.js';

/** One migration in one direction, loaded and checked. */
export interface Step {
  entry: Entry;
  direction: Direction;
  /** Undefined only when a migration that cannot be loaded loses its record. */
  migration?: Migration;
  /** Undefined when only the history changes: a marked migration, or a forced breakpoint. */
  action?: Action;
  /** The group that an up joins. */
  group?: number;
  /** The redo that it is part of. */
  request?: string;
  /** A code down that turns out to be a breakpoint loses its record. */
  force?: boolean;
  preparation?: Preparation;
}

/** A database that this runner has locked. */
export interface Run extends Database {
  lock: RunLock;
  /** Throws for a statement that must not run here. */
  screen?(statement: Statement): void;
}

const UNLOCKED: RunLock = { guard: [], tables: [], release: async () => {} };

/** For a dry run, which takes no lock. */
export function withoutLock(database: Database): Run {
  return { ...database, lock: UNLOCKED };
}

export function statementsOf({ action }: Step): Statement[] {
  return action?.kind === 'sql' ? action.statements : [];
}

function scriptOf({ entry, action, migration }: Step): MigrationScript {
  return {
    file: entry.name,
    statements: action?.kind === 'code' ? undefined : (action?.statements ?? []),
    foreignKeys: !action || (migration?.foreignKeys ?? true),
  };
}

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

/** Finds every fault that can be found before the first statement, and lets the engine prepare each step. */
export async function checkSteps(run: Run, steps: readonly Step[], scope: 'atomic' | 'separate'): Promise<void> {
  const { connection, history } = run;
  if (scope === 'atomic') assertAtomic(steps, connection);
  if (steps.length === 0) return;
  for (const step of steps) statementsOf(step).forEach(safetyCheck(run));
  const preparations = await connection.prepare(steps.map(scriptOf), scope, [history.table, ...run.lock.tables]);
  for (const [i, step] of steps.entries()) {
    step.preparation = preparations[i];
    await assertResumable(run, step);
    await traceProgress(connection, step);
  }
}
