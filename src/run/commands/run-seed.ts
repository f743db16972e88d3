import { MilepostError } from '../../errors.js';
import type { Migration } from '../../migrations/migration.js';
import type { Statement } from '../../sql/script.js';
import { operationOf } from '../../sql/statements/read.js';
import { tableWritesOf } from '../../sql/statements/table-writes.js';
import { TokenReader } from '../../sql/tokens.js';
import { executeSteps } from '../execute/execute.js';
import { withoutAdviceToGoOn } from '../execute/failure.js';
import type { Run } from '../execute/run.js';
import type { Database } from '../history/database.js';
import { checkSteps } from '../plan/check-steps.js';
import type { Step } from '../plan/step.js';

const NOTHING_LEFT = 'Nothing of this seed was applied.';

/** Whether a statement is part of how a dump loads the rows of the history, or those of the lease. */
function loadsHistory({ history: { table } }: Database, statement: Statement): boolean {
  const { verb, text } = statement;
  if (!text.slice(0, 300).includes(table.name)) return false;
  const reader = TokenReader.of(statement, 8);
  const isLoading =
    verb === 'ALTER'
      ? /\b(DIS|EN)ABLE\s+(KEYS|TRIGGER)\b/i.test(text)
      : !['CREATE', 'DROP', 'TRUNCATE', 'RENAME'].includes(verb);
  const written = reader.take('LOCK TABLES')
    ? [reader.name()]
    : tableWritesOf(operationOf(statement)).map((write) => write.table);
  return (
    isLoading &&
    written.some(
      ({ schema = table.schema, name }) => schema === table.schema && [table.name, `${table.name}_lock`].includes(name),
    )
  );
}

/** A data-only dump has the history's rows too. The migrations have just written those, so they are left out. */
export function seedStep(database: Database, seed: Migration): Step {
  const { up } = seed;
  return {
    entry: { id: seed.id, name: seed.file, state: 'pending', position: -1 },
    direction: 'up',
    migration: seed,
    action:
      up.kind === 'sql' ? { ...up, statements: up.statements.filter((each) => !loadsHistory(database, each)) } : up,
  };
}

/** Runs a seed as a migration would run, but stores nothing of it in the history. */
export async function runSeed(run: Run, seed: Migration): Promise<void> {
  const unrecorded: Run = {
    ...run,
    history: run.history.inMemory(),
    emit: (event) => event.type !== 'finish' && run.emit(event),
  };
  const steps = [{ ...seedStep(run, seed), adviceIfNothingLeft: NOTHING_LEFT }];
  await run.connection.reset();
  await checkSteps(unrecorded, steps, 'separate');
  await executeSteps(unrecorded, steps, 'separate', { dryRun: false, group: null, migrations: [] }).catch((error) => {
    if (error instanceof MilepostError) {
      const state = error.hint?.includes(NOTHING_LEFT)
        ? NOTHING_LEFT
        : 'Part of its work may stay, and a seed always starts from its top.';
      const next = error.code === 'INTERRUPTED' ? 'Run' : 'Fix the cause, and run';
      error.hint = [...withoutAdviceToGoOn(error.hint), `${state} ${next} the seed again.`].join('\n');
    }
    throw Object.assign(error, { result: undefined });
  });
}
