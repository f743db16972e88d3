// Tries the rebuild in a transaction that is rolled back, so that `reset` learns of a failure before it drops anything.
import { DatabaseError } from '../engines/database-error.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type Table } from '../engines/schema/model.js';
import type { RowAccess } from '../engines/schema/row-access.js';
import { MilepostError } from '../errors.js';
import { explainFailure } from '../run/execute/failure.js';
import type { Run } from '../run/execute/run.js';
import { StepRun } from '../run/execute/run-step.js';
import { reachesOf } from '../run/plan/other-databases.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import type { Statement } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import { type Emptying, withEverythingDropped } from './emptying.js';
import { assertKeepsRows, CONFLICT_ADVICE, type FindKept, KEPT_ROWS_ADVICE } from './kept-objects.js';
import { textsOf } from './schemas.js';

/** No rollback takes these back, so they must not run twice. */
const CANNOT_BE_UNDONE = /^(ATTACH|COPY)\b|\b(dblink\w*|\w+_replication_slot|lo_export|setval)\s*\(/i;
/** Which rows such a statement meets depends on other tables or on variables. */
const DEPENDS_ON_OTHERS = /\b(SELECT|JOIN|USING)\b|\bSET\b.*\bFROM\b|[\s=(]@/is;
/**
 * The SQLSTATEs that one long transaction causes by itself: those of its state, a full lock table, a new enum value, and
 * trigger events that still wait.
 */
const OF_ONE_TRANSACTION = /^(25...|2D000|53200|55P04|55006)$/;

export interface Rebuild {
  emptying: Emptying;
  /** The migrations, and then the seed. */
  steps: Step[];
  findKept: FindKept;
}

class Trial {
  /** The files whose code has run to its end. */
  readonly triedCode = new Set<string>();
  /** Nothing was left out so far, so whatever fails here would fail in the rebuild too. */
  isExact = true;

  constructor(
    private readonly run: Run,
    private readonly watched: readonly Table[],
    private readonly findKept: FindKept,
    private readonly hasForeignKeys: boolean,
  ) {}

  private isAboutKept(text: string): boolean {
    return this.watched.some(({ name }) => mentionsName(text, name));
  }

  /** `text` is the SQL or the code that `work` runs. Says whether it succeeded, and throws if the rebuild would not. */
  private async attempt(step: Step, text: string, work: () => Promise<unknown>): Promise<boolean> {
    const { connection, signal } = this.run;
    await connection.administer('SAVEPOINT milepost_trial');
    try {
      await work();
      await connection.administer('RELEASE SAVEPOINT milepost_trial');
      return true;
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof MilepostError && error.code === 'UNSAFE_MIGRATION') throw error;
      if (error instanceof DatabaseError) this.judge(step, error.statement?.text ?? text, error);
      await connection.administer('ROLLBACK TO SAVEPOINT milepost_trial');
      this.isExact = false;
      return false;
    }
  }

  private judge(step: Step, text: string, error: DatabaseError): void {
    if (error.kind === 'connection-lost') throw error;
    if (error.kind !== 'other' || OF_ONE_TRANSACTION.test(error.code)) return;
    const isConflict = error.isDuplicate || /already exists|duplicate|unique constraint/i.test(error.message);
    const meetsKept = isConflict && this.isAboutKept(text);
    // Without foreign keys a delete does not cascade, and a row that stays can then break a constraint.
    const isCertain = this.isExact && (this.hasForeignKeys || !/constraint/i.test(error.message));
    if (!meetsKept && !isCertain) return;
    const failure = explainFailure(this.run, step, error, { left: 'nothing' });
    const isBecauseOfKept = this.isAboutKept(text) || (isConflict && this.watched.length > 0);
    const advice = isConflict || isBecauseOfKept ? CONFLICT_ADVICE : 'Fix the cause, and run `migrate reset` again.';
    throw new MilepostError(isBecauseOfKept ? 'UNSAFE_MIGRATION' : 'MIGRATION_FAILED', failure.message, {
      ...failure,
      hint: `Nothing was changed: this happened in a trial of the rebuild. ${advice}`,
      cause: failure.cause,
    });
  }

  /**
   * Tries each statement by itself, so that one that fails for a reason of the trial's does not hide the others. Where
   * the trial cannot show what a statement of the step does to a kept table, its text decides.
   */
  async tryEach(step: Step, statements: readonly Statement[]): Promise<void> {
    const { run } = this;
    const shown = new Set<Statement>();
    this.isExact = false;
    for (const statement of statements) {
      const hasRun = await this.attempt(step, statement.text, () => run.connection.execute([statement], run.signal));
      if (hasRun && !DEPENDS_ON_OTHERS.test(statement.text)) shown.add(statement);
    }
    for (const reach of reachesOf(run, [step]))
      if (!shown.has(reach.statement)) await assertKeepsRows(run, reach, this.findKept(reach));
  }

  async tryStep(step: Step): Promise<void> {
    const { run } = this;
    const { action } = step;
    if (action?.kind === 'code') {
      // Code may act outside the database, so it runs twice only where a kept table is at stake.
      const isDue = action.transaction && this.isAboutKept(action.text);
      if (isDue && (await this.attempt(step, action.text, () => new StepRun(run, { ...step }, 'atomic').start())))
        this.triedCode.add(step.entry.name);
      else this.isExact = false;
      return;
    }
    const isOwnRollback = statementsOf(step).some(({ effect }) => effect === 'rollback');
    const all = statementsOf(step).filter(({ effect }) => effect !== 'begin' && effect !== 'commit');
    const statements = all.filter(
      ({ effect, verb, text, data }) =>
        !isOwnRollback &&
        effect !== 'standalone' &&
        (verb === 'INSERT' || data !== undefined || !CANNOT_BE_UNDONE.test(text)),
    );
    if (statements.length < all.length) this.isExact = false;
    const hasRun = this.isExact && (await this.attempt(step, '', () => run.connection.execute(statements, run.signal)));
    // After a gap, the rest is only of use for what it shows of the kept tables.
    if (!hasRun && this.watched.length > 0) await this.tryEach(step, statements);
  }
}

/** Reads the rows of tables, and gives a function that throws if one of those rows has since changed or gone. */
async function watchRows(
  { connection }: Run,
  access: RowAccess,
  tables: readonly Table[],
): Promise<() => Promise<void>> {
  const read = (table: Table): Promise<string[] | undefined> =>
    access.read(connection, [table]).then(
      ([rows = []]) => rows.map((row) => JSON.stringify(row)),
      () => undefined,
    );
  const before = new Map<Table, string[]>();
  for (const table of tables) before.set(table, (await read(table)) ?? []);
  return async () => {
    for (const [table, rows] of before) {
      const after = new Set(rows.length > 0 ? await read(table) : []);
      if (rows.every((row) => after.has(row))) continue;
      throw new MilepostError(
        'UNSAFE_MIGRATION',
        `The rebuild would delete or change rows of ${labelOf(table)}, which reset keeps.`,
        { hint: KEPT_ROWS_ADVICE },
      );
    }
  };
}

/** Gives a function that throws if a role that `texts` name has since gone. Inside a block, no DROP is passed over. */
async function watchRoles({ connection }: Run, texts: readonly string[]): Promise<() => Promise<void>> {
  const { roles } = (await catalogueFor(connection.dialect.name)).databases;
  const before = (await roles?.list?.(connection)) ?? new Map<string, string>();
  return async () => {
    const after = await roles?.list?.(connection);
    const gone = [...before].find(
      ([id, name]) => after?.get(id) !== name && texts.some((text) => mentionsName(text, name)),
    );
    if (!gone) return;
    throw new MilepostError('UNSAFE_MIGRATION', `The rebuild would drop or rename the role ${gone[1]}.`, {
      hint: 'Nothing was changed. If that role may go, drop it yourself first.',
    });
  };
}

/** Where a schema change commits by itself, only the statements that write rows of kept tables can be tried. */
async function tryRowsOnly(
  run: Run,
  trial: Trial,
  { steps, findKept }: Rebuild,
  check: () => Promise<void>,
): Promise<void> {
  const { connection, history } = run;
  const { writesAreFinal } = await connection.prepare([{ file: '', foreignKeys: true }], history.tables);
  try {
    await connection.begin();
    for (const step of steps) {
      const writes = reachesOf(run, [step]).filter(findKept);
      const tried = writes.filter(({ statement }) => !writesAreFinal && statement.effect === 'plain');
      await trial.tryEach(step, [...new Set(tried.map(({ statement }) => statement))]);
    }
    await check();
  } finally {
    await connection.rollback();
    await connection.reset();
  }
}

/** Throws if the rebuild would fail, or would harm a kept row. Gives the files whose code it has tried. */
export async function tryRebuild(real: Run, rebuild: Rebuild): Promise<Set<string>> {
  const { emptying, steps } = rebuild;
  const run: Run = { ...real, history: real.history.inMemory(), emit() {} };
  const { connection } = run;
  const { rows: access } = await catalogueFor(connection.dialect.name);
  const texts = textsOf(steps);
  const watched = emptying.kept.tables.filter(({ name }) => texts.some((text) => mentionsName(text, name)));
  const trial = new Trial(run, watched, rebuild.findKept, access.relaxing([]).beforeBegin.length === 0);
  const check = await watchRows(run, access, watched);
  if (connection.can.transactionalSchema) {
    const checkRoles = await watchRoles(run, texts);
    await withEverythingDropped(real, emptying, async () => {
      // The trial does not write the history, so it cannot judge SQL that reads it.
      trial.isExact = !texts.some((text) => mentionsName(text, real.history.table.name));
      for (const step of steps) {
        await trial.tryStep(step);
        await connection.reset();
      }
      await check();
      await checkRoles();
    });
  } else if (watched.length > 0) await tryRowsOnly(run, trial, rebuild, check);
  return trial.triedCode;
}
