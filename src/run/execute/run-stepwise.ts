import { DatabaseError } from '../../engines/database-error.js';
import type { BatchPosition, Part, Substitution } from '../../engines/parts.js';
import type { Dialect } from '../../sql/dialect.js';
import { isOpaque } from '../../sql/opaque.js';
import { type Statement, withText } from '../../sql/script.js';
import {
  type PartsDone,
  type Progress,
  progressAfter,
  type ResumePoint,
  stopOf,
  withParts,
  withStatementSent,
} from '../history/progress.js';
import { doubtError } from '../plan/advice.js';
import { finishStep } from './finish-step.js';
import { isLockConflict, Retries } from './retry.js';
import type { ActiveStep } from './run.js';
import { PartsRun } from './run-parts.js';
import { executeAll } from './run-whole.js';

// These functions report on the statement before, so no record of ours may come in between.
const READS_LAST_RESULT = /\b(ROW_COUNT|FOUND_ROWS|changes)\s*\(/i;
const DATA_VERBS = ['INSERT', 'UPDATE', 'DELETE', 'REPLACE', 'LOAD', 'WITH'];

/** The statements that the server accepts only once those before them are committed. */
function needingEarlierCommit(statements: readonly Statement[], dialect: Dialect): Set<Statement> {
  const found = new Set<Statement>();
  let next = dialect.needsEarlierCommit?.(statements);
  while (next && !found.has(next)) {
    found.add(next);
    next = dialect.needsEarlierCommit?.(statements.slice(statements.indexOf(next)));
  }
  return found;
}

/** Runs a script that cannot be one transaction, and records each part of it as that part takes effect. */
export class StepwiseRun {
  /** Whether the statement that the history has in doubt is known to have failed without any effect. */
  failedCleanly = false;
  private readonly progressStateSql?: string;
  private readonly retries: Retries;
  /** Whether each data statement commits by itself, rather than together with its neighbours. */
  private readonly commitsEach: boolean;
  private readonly needEarlierCommit: ReadonlySet<Statement>;
  /** The index of the next statement. */
  private next = 0;
  /** The number of statements that the history counts as done. */
  private saved = 0;
  /** The index of the statement at which the open transaction began, if one is open. */
  private openedAt?: number;
  /** Whether the open transaction holds work that no record counts yet. */
  private hasUnsavedWork = false;
  /** Whether the next statement stands between a BEGIN of the script's own and its end. */
  private inOwnTransaction = false;
  /** The statements just before the next one that have not been sent yet, since they go together with it. */
  private heldBack: Statement[] = [];

  constructor(
    private readonly active: ActiveStep,
    private readonly statements: readonly Statement[],
  ) {
    const { run, step } = active;
    this.progressStateSql = run.connection.resumption.stateSql(statements);
    this.needEarlierCommit = needingEarlierCommit(statements, run.connection.dialect);
    this.retries = new Retries(run, [step]);
    this.commitsEach = run.connection.can.transactionalSchema || step.action?.transaction === false;
  }

  private progressAfter(done: number): Progress {
    return progressAfter(this.active.step.direction, this.statements, done);
  }

  private noteTransactionEnded(saved: number): void {
    if (saved > this.saved) this.retries.noteProgress();
    this.saved = saved;
    this.openedAt = undefined;
    this.hasUnsavedWork = false;
  }

  private async save(done: number): Promise<void> {
    await this.active.recorder.save(this.progressAfter(done), { progressStateSql: this.progressStateSql });
    this.noteTransactionEnded(done);
  }

  private async openTransaction(own?: Statement): Promise<void> {
    if (this.openedAt !== undefined) return;
    this.openedAt = this.next;
    await this.active.run.connection.begin(own);
  }

  /** Statements that only set up the connection are not counted as done, so that the user can still edit them. */
  private async closeTransaction(): Promise<void> {
    if (this.hasUnsavedWork) await this.save(this.next);
    else if (this.openedAt !== undefined) await this.active.run.history.write([]);
    this.openedAt = undefined;
  }

  /** `sent` is what goes to the server in the statement's place. */
  private async runStandalone(statement: Statement, sent = statement): Promise<void> {
    const { recorder, run } = this.active;
    // An engine that would refuse this statement inside the script's own transaction must get the chance to.
    if (this.inOwnTransaction && !run.connection.can.implicitCommit) await run.connection.execute([statement]);
    await this.closeTransaction();
    const number = this.next + 1;
    const doubt = withStatementSent(this.progressAfter(this.saved), this.statements, number);
    const setUp = this.heldBack.splice(0);
    try {
      const state = { progressStateSql: this.progressStateSql };
      await this.retries.attempt(() => recorder.saveAround(sent, doubt, this.progressAfter(number), state, setUp));
    } catch (error) {
      const failure = error instanceof DatabaseError ? error : undefined;
      if (failure?.statement && setUp.includes(failure.statement)) {
        this.openedAt = this.next - setUp.length;
        this.next = this.statements.indexOf(failure.statement);
        throw error;
      }
      // A procedure or block may have committed part of its work, unless the server could not even parse it.
      const ranInPart = failure?.statement !== undefined && isOpaque(statement) && !failure.unparsed;
      if (failure?.statement && sent !== statement) failure.at(statement);
      this.failedCleanly = !(ranInPart || failure?.applied || failure?.kind === 'connection-lost');
      throw error;
    }
    this.noteTransactionEnded(++this.next);
  }

  /** Runs parts in place of the statements from the next one up to the 1-based `last`. */
  private async runParts(plan: Part[], last: number, resumed?: PartsDone): Promise<void> {
    const { statements, active } = this;
    await this.closeTransaction();
    const finished = this.progressAfter(last);
    const started = withStatementSent(this.progressAfter(this.saved), statements, last);
    const progressAt = (done: number, position?: BatchPosition): Progress =>
      done < plan.length ? withParts(started, { plan, done, position }) : finished;
    const parts = new PartsRun(active, statements[last - 1] as Statement, plan, progressAt, {
      progressStateSql: this.progressStateSql,
    });
    await parts.start(resumed).catch((error) => {
      this.failedCleanly = parts.isUndone;
      if (error instanceof DatabaseError) {
        const replaced = statements.slice(this.saved, last);
        error.at(replaced.find(({ text }) => text === error.statement?.text) ?? replaced.at(-1));
      }
      // The parts have had their own retries.
      throw Object.assign(error, { applied: true });
    });
    this.next = last;
    await this.save(last);
  }

  /** Runs `work` after the catch-ups of the statements from the next one up to the 1-based `last`. */
  private async afterCatchUps(last: number, work: () => Promise<void>): Promise<void> {
    const { active, statements, next } = this;
    const due = [...(active.step.catchUps ?? [])].flatMap(([at, catchUps]) =>
      at >= next && at < last ? catchUps : [],
    );
    if (due.length === 0) return work();
    await this.closeTransaction();
    await (await import('./run-batches.js')).afterCatchingUp(
      active,
      (statements[last - 1] ?? statements.at(-1)) as Statement,
      due,
      work,
    );
  }

  private async runSubstitution(statement: Statement, { last, parts, sendAs, otherwise }: Substitution): Promise<void> {
    if (sendAs === undefined) return this.runParts(parts, last + 1);
    try {
      await this.runStandalone(statement, withText(statement, sendAs, 'standalone'));
    } catch (error) {
      const other = this.failedCleanly ? await otherwise?.(error) : undefined;
      if (!other) throw error;
      await this.active.run.connection.rollback();
      await this.active.run.history.read();
      await this.runParts(other, last + 1);
    }
  }

  /** Whether a statement is replaced, or something must run before it. */
  private hasOwnWay(index: number): boolean {
    const { substitutions, catchUps } = this.active.step;
    return Boolean(substitutions?.some(({ first }) => first === index) || catchUps?.has(index));
  }

  /** Passes over the next statements if they only set up the connection, and can go with a standalone one after them. */
  private holdBackSetUp(): void {
    const { statements, next: from } = this;
    if (!this.active.run.connection.takesSetUp || this.openedAt !== undefined || this.inOwnTransaction) return;
    const has = (effect: Statement['effect'], at: number): boolean =>
      statements[at]?.effect === effect && !this.hasOwnWay(at) && !this.needEarlierCommit.has(statements[at]);
    let end = from;
    while (has('session', end)) end++;
    if (!has('standalone', end)) return;
    this.heldBack = statements.slice(from, end);
    this.next = end;
  }

  /** Whether the open transaction has set variables, which no rollback takes back. */
  private hasSetVariables(): boolean {
    const { dialect } = this.active.run.connection;
    return this.statements.slice(this.openedAt ?? this.next, this.next).some((each) => dialect.maySetVariables?.(each));
  }

  private async runInTransaction(): Promise<void> {
    const { statements, next: from } = this;
    let end = from + 1;
    const canJoin = (each?: Statement): boolean => each?.effect === 'plain' && !this.needEarlierCommit.has(each);
    if (!this.commitsEach || this.inOwnTransaction) while (canJoin(statements[end]) && !this.hasOwnWay(end)) end++;
    await this.openTransaction();
    const send = (): Promise<void> => executeAll(this.active, statements.slice(from, end), from, statements.length);
    await (this.hasSetVariables() ? send() : this.retries.attempt(send));
    this.hasUnsavedWork = true;
    const following = statements[end];
    if (this.commitsEach && !this.inOwnTransaction && following && !READS_LAST_RESULT.test(following.text))
      await this.save(end);
    this.next = end;
  }

  private async advance(statement: Statement): Promise<void> {
    const { run, step } = this.active;
    const planned = step.substitutions?.find(({ first }) => first === this.next);
    await this.afterCatchUps((planned?.last ?? this.next) + 1, async () => {
      const decided = await planned?.decide?.(run.connection);
      if (!planned || (planned.decide && !decided)) return this.runAsWritten(statement);
      await this.runSubstitution(statement, { ...planned, ...decided });
    });
  }

  /** Runs the next statement, and those after it that belong to the same transaction. */
  private async runAsWritten(statement: Statement): Promise<void> {
    const { run, preparation } = this.active;
    const { connection } = run;
    const { effect, verb } = statement;
    if (this.needEarlierCommit.has(statement) && !this.inOwnTransaction) await this.closeTransaction();
    const isFinalWrite = preparation.writesAreFinal && DATA_VERBS.includes(verb) && !this.inOwnTransaction;
    const keepsOwnTransaction = this.inOwnTransaction && connection.dialect.keepsTransaction?.(statement);
    if ((effect === 'standalone' && !keepsOwnTransaction) || isFinalWrite) return this.runStandalone(statement);
    if (effect === 'plain' || effect === 'standalone') return this.runInTransaction();
    if (effect === 'session') {
      await this.openTransaction();
      await connection.execute([statement]);
    } else if (effect === 'begin') {
      await this.closeTransaction();
      await this.openTransaction(statement);
    } else {
      if (effect === 'rollback') await connection.rollback();
      await this.save(this.next + 1);
    }
    if (effect !== 'session') this.inOwnTransaction = effect === 'begin';
    this.next++;
  }

  /**
   * Goes back to where the failed transaction began, if running from there repeats nothing. Otherwise throws the error.
   */
  private async recover(error: unknown, statement: Statement): Promise<void> {
    const { run, recorder } = this.active;
    const { connection } = run;
    const from = this.openedAt ?? this.next;
    const earlier = this.statements.slice(from, this.next);
    const wasInOurTransaction = this.openedAt !== undefined && !this.inOwnTransaction && !this.hasUnsavedWork;
    if (error instanceof DatabaseError && error.kind === 'needs-no-transaction' && wasInOurTransaction) {
      await connection.rollback();
      this.openedAt = undefined;
      // The rollback also took back what the statements before this one had set on the connection.
      await this.openTransaction();
      await connection.execute(earlier);
      return this.runStandalone(statement);
    }
    const mayRepeatWork = this.hasSetVariables() || (this.openedAt === undefined && isOpaque(statement));
    if (!isLockConflict(error) || mayRepeatWork) throw error;
    if (!(await connection.rollback())) throw Object.assign(error, { applied: true });
    await run.history.read();
    const progress = recorder.record?.progress;
    if (progress && stopOf(progress).at === 'doubt') await recorder.retractDoubt();
    await this.retries.pause(error);
    if (this.openedAt !== undefined) this.inOwnTransaction &&= this.statements[from]?.effect !== 'begin';
    this.next = from;
    this.noteTransactionEnded(this.saved);
  }

  private async resume({ done, doubt, parts }: ResumePoint): Promise<void> {
    const { statements } = this;
    const { run, recorder, step } = this.active;
    const { resumption } = run.connection;
    this.next = this.saved = done;
    // The stored state of parts includes what the statements just before them have set, so that is not computed again.
    let restored = done;
    while (parts && doubt !== undefined && restored < doubt - 1 && statements[restored]?.effect === 'session')
      restored++;
    await resumption.restore(statements.slice(0, restored), recorder.record?.progressState);
    // The catalogue may have shown that more statements took effect than the history says.
    if (doubt === undefined) return this.save(done);
    if (parts) return this.afterCatchUps(doubt, () => this.runParts(parts.plan, doubt, parts));
    // Only statements that set up the connection lie between the last record and the one in doubt.
    while (this.next < doubt - 1) await this.advance(statements[this.next] as Statement);
    await this.closeTransaction();
    const doubtful = statements[doubt - 1] as Statement;
    const outcome = await resumption.outcomeOf(doubtful);
    if (outcome === 'unknown') throw doubtError(step.entry, doubt, doubtful);
    if (outcome === 'done') await this.save(++this.next);
  }

  async start(): Promise<void> {
    const { active, statements } = this;
    const { run, step } = active;
    const first = statements.find(({ effect }) => effect !== 'session');
    if (step.resume) await this.resume(step.resume);
    // The row is stored first, so that inserting it cannot change the last id that a later statement asks for, and so
    // that no procedure can roll it back. Any other standalone statement stores the row just before it runs.
    else if (first?.effect !== 'standalone' || isOpaque(first)) await this.save(0);
    while (this.next < statements.length) {
      run.signal.throwIfAborted();
      this.holdBackSetUp();
      const statement = statements[this.next] as Statement;
      run.emit({ type: 'progress', id: step.entry.id, unit: 'statement', done: this.next, total: statements.length });
      this.failedCleanly = false;
      try {
        await this.advance(statement);
      } catch (error) {
        await this.recover(error, statement);
      }
    }
    await this.afterCatchUps(statements.length + 1, async () => {});
    await finishStep(active, () => this.progressAfter(statements.length));
  }
}
