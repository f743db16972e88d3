import { DatabaseError } from '../../engines/database-error.js';
import { MilepostError } from '../../errors.js';
import type { CodeAction, SqlAction } from '../../migrations/migration.js';
import { readSection } from '../../migrations/sections.js';
import { isSql } from '../../sql/tag.js';
import { transactionObstacle } from '../../sql/transactions.js';
import { checkSteps, type Run, type Step } from '../plan/step.js';
import { explainFailure, type StateAfterFailure } from './failure.js';
import { Recorder } from './recorder.js';
import type { StepOutcome } from './result.js';
import { backoff, isLockConflict } from './retry.js';
import type { CodeRun } from './run-code.js';
import { StepwiseRun } from './run-stepwise.js';
import { executeAll, runWhole, unwrapped } from './run-whole.js';

const LOOKS_LIKE_SQL =
  /^\s*(--|\/\*|(CREATE|ALTER|DROP|INSERT|UPDATE|DELETE|TRUNCATE|REPLACE|RENAME|WITH|GRANT|SET|CALL|DO)\s)/i;

/** Runs one step: alone, or inside the transaction of an atomic run. */
export class StepRun {
  private readonly recorder: Recorder;
  private stepwise?: StepwiseRun;
  private code?: CodeRun;

  constructor(
    private readonly run: Run,
    private readonly step: Step,
    private readonly scope: 'atomic' | 'separate',
  ) {
    this.recorder = new Recorder(run, step);
  }

  private async record(outcome: 'ran' | 'recorded'): Promise<boolean> {
    const { connection, lock } = this.run;
    await this.recorder.check();
    const writes = this.recorder.finish(outcome);
    await (this.scope === 'atomic'
      ? connection.write(writes, 'may-wait')
      : connection.commit([...lock.guard, ...writes]));
    return outcome === 'ran';
  }

  private async startOver(): Promise<void> {
    await this.run.connection.rollback();
    await this.run.connection.reset();
    await this.step.preparation?.setUp?.();
  }

  private async runSql({ statements, transaction }: SqlAction): Promise<boolean> {
    const { run, step, recorder } = this;
    if (this.scope === 'atomic') {
      await executeAll(run, step, unwrapped(statements), 0, statements.length);
      return this.record('ran');
    }
    const retry = backoff(run, step.entry.name);
    let whole =
      transaction &&
      !recorder.record?.progress &&
      !step.preparation?.writesAreFinal &&
      !transactionObstacle(statements, run.connection.dialect);
    while (whole) {
      try {
        await runWhole(run, step, recorder, statements);
        return true;
      } catch (error) {
        whole = !(error instanceof DatabaseError && error.kind === 'needs-no-transaction');
        if (whole && !isLockConflict(error)) throw error;
        await this.startOver();
        if (whole) await retry(error as DatabaseError);
        else
          run.emit({
            type: 'notice',
            message: `${step.entry.name} cannot be one transaction, so it runs statement by statement.`,
          });
      }
    }
    this.stepwise = new StepwiseRun(run, step, recorder, statements);
    await this.stepwise.start();
    return true;
  }

  /** A query's own result is often returned by accident, so this only warns, and only of what looks meant. */
  private warnOfIgnored(returned: unknown, { hasWritten }: CodeRun): void {
    const { direction, entry } = this.step;
    const warn = (what: string): void =>
      this.run.emit({ type: 'warning', message: `The ${direction} of ${entry.name} sent a query, so ${what}` });
    if (isSql(returned) || (typeof returned === 'string' && LOOKS_LIKE_SQL.test(returned)))
      warn('the SQL that it returned was NOT run. Pass it to db.execute().');
    if (direction === 'down' && (returned === null || returned === false) && !hasWritten)
      warn(`the ${returned} that it returned does not make it a breakpoint. To stop a rollback, throw an error.`);
  }

  /** What code returns counts only if it sent no query. */
  private async useReturned(returned: unknown, action: CodeAction): Promise<boolean> {
    const { run, step } = this;
    const { name } = step.entry;
    if (isSql(returned))
      throw new MilepostError('MIGRATION_FAILED', 'It returns a sql`…` fragment. Pass that to db.execute().');
    if (Array.isArray(returned) && returned.some((item) => typeof item === 'string' || isSql(item))) {
      throw new MilepostError(
        'MIGRATION_FAILED',
        'It returns an array. Return the SQL as one string, or pass each query to db.execute().',
      );
    }
    const script =
      typeof returned === 'string'
        ? readSection({ text: returned, file: name, moduleSource: '' }, run.connection.dialect, step.direction)
        : undefined;
    const isBreakpoint =
      step.direction === 'down' && (returned === null || returned === false || script?.statements.length === 0);
    if (isBreakpoint && !step.force) {
      throw new MilepostError('BREAKPOINT', `${name} is a breakpoint: its down turned out to have nothing to run.`, {
        file: name,
        hint: `${this.scope === 'atomic' ? 'Nothing was changed.' : 'The rollback stopped there.'} With --force it loses its record in the history, and its changes stay in the database.`,
      });
    }
    if (!isBreakpoint && !script)
      run.emit({ type: 'warning', message: `The ${step.direction} of ${name} sent no query.` });
    if (isBreakpoint || !script) return this.record(isBreakpoint ? 'recorded' : 'ran');
    step.action = { kind: 'sql', statements: script.statements, transaction: action.transaction && script.transaction };
    const { preparation } = step;
    if (this.scope === 'separate') await run.connection.rollback();
    await checkSteps(run, [step], this.scope);
    if (this.scope === 'separate') await step.preparation?.setUp?.();
    else step.preparation = preparation;
    return this.runSql(step.action);
  }

  private async runCode(action: CodeAction): Promise<boolean> {
    const { run, step, recorder } = this;
    const { CodeRun } = await import('./run-code.js');
    const retry = backoff(run, step.entry.name);
    for (;;) {
      this.code = new CodeRun(run, step, recorder, action, this.scope);
      try {
        if (action.transaction && this.scope === 'separate') await run.connection.begin();
        const returned = await this.code.start();
        if (this.code.queries > 0) {
          this.warnOfIgnored(returned, this.code);
          return await this.record('ran');
        }
        this.code = undefined;
        return await this.useReturned(returned, action);
      } catch (error) {
        // Code may act outside the database, so only code that says it is safe runs twice.
        if (!this.code || !isLockConflict(error) || !step.migration?.idempotent || this.scope === 'atomic') throw error;
        await this.startOver();
        await recorder.refresh();
        await retry(error);
      }
    }
  }

  async start(): Promise<StepOutcome> {
    const { action } = this.step;
    await this.recorder.watch();
    const ran = await (!action
      ? this.record('recorded')
      : action.kind === 'sql'
        ? this.runSql(action)
        : this.runCode(action));
    return { ran, durationMs: this.recorder.durationMs };
  }

  /** Rolls back, makes the history true, and reads from it what is left. */
  private async readStateAfterFailure(): Promise<StateAfterFailure> {
    const { recorder, step } = this;
    const { connection } = this.run;
    const undone = await connection.rollback();
    await connection.reset();
    if (this.scope === 'atomic') return { left: 'nothing-of-the-run' };
    await recorder.refresh();
    const progress = recorder.record?.progress;
    const isClean = progress?.code
      ? this.code?.leftChanges === false
      : progress?.running === undefined || this.stepwise?.failedCleanly;
    if (isClean && undone) await recorder.retract();
    const { record } = recorder;
    if (record?.progress) return { left: 'progress', progress: record.progress };
    // A repeatable migration's earlier run has left a row too.
    const isUp = record?.committed && (!record.checksum || record.checksum === step.migration?.checksum());
    if (step.direction === 'up' ? isUp : !record?.committed) return { left: 'finished' };
    return { left: undone ? 'nothing' : 'untracked' };
  }

  async explain(error: unknown): Promise<MilepostError> {
    // A cancel that arrives late can hit the first attempt.
    const state = await this.readStateAfterFailure()
      .catch(() => this.readStateAfterFailure())
      .catch((): StateAfterFailure => ({ left: 'unknown' }));
    return explainFailure(this.run, this.step, error, state);
  }
}
