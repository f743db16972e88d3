import type { Preparation } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import { MilepostError } from '../../errors.js';
import type { CodeAction, SqlAction } from '../../migrations/migration.js';
import { transactionObstacle } from '../../sql/transactions.js';
import { codeStarted, stopOf } from '../history/progress.js';
import { checkSteps } from '../plan/check-steps.js';
import { FORCE_ADVICE } from '../plan/plan-rollback.js';
import { type Scope, type Step, scriptOf } from '../plan/step.js';
import { explainFailure, type StateAfterFailure } from './failure.js';
import { finishStep } from './finish-step.js';
import { Recorder } from './recorder.js';
import type { StepOutcome } from './result.js';
import { isLockConflict, Retries } from './retry.js';
import { readReturned, warnOfIgnoredValue } from './returned-value.js';
import type { ActiveStep, Run } from './run.js';
import type { CodeRun } from './run-code.js';
import { StepwiseRun } from './run-stepwise.js';
import { executeAll, runWhole, withoutTransactionControl } from './run-whole.js';

/** Runs one step, alone or inside the transaction of an atomic run. This is where whole, stepwise or code is chosen. */
export class StepRun implements ActiveStep {
  readonly recorder: Recorder;
  preparation: Preparation = {};
  private stepwise?: StepwiseRun;
  private code?: CodeRun;

  constructor(
    readonly run: Run,
    readonly step: Step,
    private readonly scope: Scope,
  ) {
    this.recorder = new Recorder(run, step);
  }

  /** An atomic run prepares the connection once for all of its steps. */
  private async prepare(): Promise<void> {
    const { connection, history } = this.run;
    if (this.scope === 'separate') this.preparation = await connection.prepare([scriptOf(this.step)], history.tables);
  }

  private async startOver(): Promise<void> {
    await this.run.connection.rollback();
    await this.run.connection.reset();
    await this.prepare();
  }

  /** Records a step for which nothing was run. */
  private async recordOnly(): Promise<false> {
    await this.recorder.finish('recorded', this.scope === 'atomic' ? 'keep-open' : 'commit');
    return false;
  }

  /** Records code that has run, or any step of an atomic run. */
  private async recordRun(): Promise<true> {
    if (this.scope === 'separate') await finishStep(this, () => codeStarted(this.step.direction));
    else {
      await this.recorder.assertOtherRowsRemain();
      await this.recorder.finish('ran', 'keep-open');
    }
    return true;
  }

  /** Tries a script as one transaction. Gives false, with nothing changed, if the engine says that it cannot be one. */
  private async tryWhole({ statements }: SqlAction): Promise<boolean> {
    const retries = new Retries(this.run, [this.step]);
    for (;;) {
      try {
        await retries.attempt(() => runWhole(this, statements));
        return true;
      } catch (error) {
        const needsNoTransaction = error instanceof DatabaseError && error.kind === 'needs-no-transaction';
        if (!needsNoTransaction && !isLockConflict(error)) throw error;
        await this.startOver();
        if (needsNoTransaction) return false;
        await retries.pause(error);
      }
    }
  }

  private async runSql(action: SqlAction): Promise<true> {
    const { run, step } = this;
    const { statements, transaction } = action;
    if (this.scope === 'atomic') {
      await executeAll(this, withoutTransactionControl(statements), 0, statements.length);
      return this.recordRun();
    }
    if (
      transaction &&
      !step.resume &&
      !step.substitutions?.length &&
      !this.preparation.writesAreFinal &&
      !transactionObstacle(statements, run.connection.dialect)
    ) {
      if (await this.tryWhole(action)) return true;
      run.emit({
        type: 'notice',
        message: `${step.entry.name} cannot be one transaction, so it runs statement by statement.`,
      });
    }
    this.stepwise = new StepwiseRun(this, statements);
    await this.stepwise.start();
    return true;
  }

  /** Acts on what code has returned without sending a query. */
  private async useReturned(returned: unknown, action: CodeAction): Promise<boolean> {
    const { run, step } = this;
    const { name } = step.entry;
    const script = readReturned(this, returned);
    if (script === 'breakpoint' && step.force) return this.recordOnly();
    if (script === 'breakpoint') {
      throw new MilepostError('BREAKPOINT', `${name} is a breakpoint: its down turned out to have nothing to run.`, {
        file: name,
        hint: `${this.scope === 'atomic' ? 'Nothing was changed.' : 'The rollback stopped there.'} ${FORCE_ADVICE}`,
      });
    }
    if (!script) {
      run.emit({ type: 'warning', message: `The ${step.direction} of ${name} sent no query.` });
      return this.recordRun();
    }
    step.action = { kind: 'sql', statements: script.statements, transaction: action.transaction && script.transaction };
    if (this.scope === 'separate') await run.connection.rollback();
    await checkSteps(run, [step], this.scope);
    await this.prepare();
    return this.runSql(step.action);
  }

  private async runCode(action: CodeAction): Promise<boolean> {
    const { run, step } = this;
    const Runner = action.isNative
      ? (await import('./run-native-code.js')).NativeCodeRun
      : (await import('./run-code.js')).CodeRun;
    const retries = new Retries(run, [step]);
    // Code may act outside the database, so it runs twice only if it says that this is safe.
    const mayRunAgain = step.migration?.idempotent && this.scope === 'separate';
    for (;;) {
      const code = new Runner(this, action, this.scope);
      this.code = code;
      try {
        if (action.transaction && this.scope === 'separate') await run.connection.begin();
        const returned = await (mayRunAgain ? retries.attempt(() => code.start()) : code.start());
        if (this.code.queries > 0) {
          warnOfIgnoredValue(this, returned, this.code.hasWritten);
          return await this.recordRun();
        }
        this.code = undefined;
        return await this.useReturned(returned, action);
      } catch (error) {
        if (!this.code || !isLockConflict(error) || !mayRunAgain) throw error;
        await this.startOver();
        await run.history.read();
        await retries.pause(error);
      }
    }
  }

  async start(): Promise<StepOutcome> {
    const { action } = this.step;
    if (!action) return { ran: await this.recordOnly(), durationMs: this.recorder.durationMs };
    await this.prepare();
    await this.recorder.countOtherRows();
    const ran = await (action.kind === 'sql' ? this.runSql(action) : this.runCode(action));
    return { ran, durationMs: this.recorder.durationMs };
  }

  /**
   * Rolls back, corrects the history where it has a doubt that is settled, and reads from it what the step has left.
   */
  private async readStateAfterFailure(): Promise<StateAfterFailure> {
    const { recorder, step } = this;
    const { connection, history } = this.run;
    const undone = await connection.rollback();
    await connection.reset();
    await history.read();
    if (this.scope === 'atomic') return { left: 'nothing-of-the-run' };
    const stop = recorder.record?.progress && stopOf(recorder.record.progress);
    const isSettled =
      stop?.at === 'code'
        ? this.code?.mayHaveCommitted === false
        : stop?.at === 'statement' || this.stepwise?.failedCleanly;
    if (isSettled && undone) await recorder.retractDoubt();
    const { record } = recorder;
    if (record?.progress) return { left: 'progress', stop: stopOf(record.progress) };
    if ((record?.committed ?? false) === (step.direction === 'up')) return { left: 'finished' };
    return { left: undone ? 'nothing' : 'unrecorded-changes' };
  }

  async explain(error: unknown): Promise<MilepostError> {
    // A request to cancel the failed statement can arrive late and hit the first attempt, so there is a second.
    const state = await this.readStateAfterFailure()
      .catch(() => this.readStateAfterFailure())
      .catch((): StateAfterFailure => ({ left: 'unknown' }));
    return explainFailure(this.run, this.step, error, state);
  }
}
