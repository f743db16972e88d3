import { DatabaseError } from '../../engines/database-error.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import type { Progress } from '../history/history-record.js';
import { doubtError } from '../plan/resume.js';
import type { Run, Step } from '../plan/step.js';
import { progressOf, type Recorder } from './recorder.js';
import { backoff, isLockConflict } from './retry.js';
import { executeAll } from './run-whole.js';

// A record between two statements would change what these report about the first.
const READS_LAST_RESULT = /\b(ROW_COUNT|FOUND_ROWS|changes)\s*\(/i;

/** Runs a script that cannot be one transaction, and records each part of it as that part takes effect. */
export class StepwiseRun {
  /** The statement in doubt is known to have failed. */
  failedCleanly = false;
  private readonly memory?: string;
  private readonly retry: (error: DatabaseError) => Promise<void>;
  /** Each data statement commits by itself, rather than with its neighbours. */
  private readonly oneByOne: boolean;
  private at = 0;
  private done = 0;
  /** Where the open transaction began. */
  private openedAt?: number;
  private unsaved = false;
  private inOwnBlock = false;

  constructor(
    private readonly run: Run,
    private readonly step: Step,
    private readonly recorder: Recorder,
    private readonly statements: readonly Statement[],
  ) {
    this.memory = run.connection.resumption.memory(statements);
    this.retry = backoff(run, step.entry.name);
    this.oneByOne = run.connection.can.transactionalSchema || step.action?.transaction === false;
  }

  private closed(done: number): void {
    this.done = done;
    this.openedAt = undefined;
    this.unsaved = false;
  }

  private async save(done: number): Promise<void> {
    const { recorder, run, memory } = this;
    const progress = progressOf(this.statements, done);
    await run.connection.commit([...run.lock.guard, ...recorder.progress(progress, { memory })]);
    recorder.saved(progress);
    this.closed(done);
  }

  private async open(own?: Statement): Promise<void> {
    if (this.openedAt !== undefined) return;
    this.openedAt = this.at;
    await this.run.connection.begin(own);
  }

  /** Ends the open transaction. Statements that only set up the connection do not count as done, so they stay editable. */
  private async close(): Promise<void> {
    if (this.unsaved) await this.save(this.at);
    else if (this.openedAt !== undefined) await this.run.connection.commit([]);
    this.openedAt = undefined;
  }

  private async standalone(statement: Statement): Promise<void> {
    const { recorder, run, at, memory } = this;
    // Where such a statement does not commit the script's own transaction, the engine must get to refuse it.
    if (this.inOwnBlock && run.connection.can.transactionalSchema) await run.connection.execute([statement]);
    await this.close();
    const started = {
      ...(recorder.record?.progress ?? progressOf(this.statements, this.done)),
      total: this.statements.length,
    };
    const finished = progressOf(this.statements, at + 1);
    const before = [
      ...run.lock.guard,
      ...recorder.progress({ ...started, running: at + 1, runningChecksum: finished.checksum }),
    ];
    recorder.saved(finished);
    try {
      await run.connection.executeStandalone(statement, before, recorder.progress(finished, { memory }));
    } catch (error) {
      const failure = error instanceof DatabaseError ? error : undefined;
      // A body may have committed part of its work, unless it could not even be parsed.
      const ranInPart = failure?.statement !== undefined && isOpaque(statement) && !failure.unparsed;
      this.failedCleanly = !(ranInPart || failure?.applied || failure?.kind === 'connection-lost');
      throw error;
    }
    this.closed(++this.at);
  }

  private async plain(): Promise<void> {
    const { statements, at } = this;
    let end = at + 1;
    if (!this.oneByOne || this.inOwnBlock) while (statements[end]?.effect === 'plain') end++;
    await this.open();
    await executeAll(this.run, this.step, statements.slice(at, end), at, statements.length);
    this.unsaved = true;
    const next = statements[end];
    if (this.oneByOne && !this.inOwnBlock && next && !READS_LAST_RESULT.test(next.text)) await this.save(end);
    this.at = end;
  }

  private async advance(statement: Statement): Promise<void> {
    const { effect, verb } = statement;
    const isFinal =
      this.step.preparation?.writesAreFinal && ['INSERT', 'UPDATE', 'DELETE', 'REPLACE', 'LOAD', 'WITH'].includes(verb);
    if (effect === 'standalone' || (isFinal && !this.inOwnBlock)) return this.standalone(statement);
    if (effect === 'plain') return this.plain();
    if (effect === 'session') {
      await this.open();
      await this.run.connection.execute([statement]);
    } else if (effect === 'begin') {
      await this.close();
      await this.open(statement);
    } else {
      if (effect === 'rollback') await this.run.connection.rollback();
      await this.save(this.at + 1);
    }
    if (effect !== 'session') this.inOwnBlock = effect === 'begin';
    this.at++;
  }

  /** Goes back to where the failed transaction began, if running from there repeats nothing. */
  private async recover(error: unknown, statement: Statement): Promise<void> {
    const { connection } = this.run;
    const from = this.openedAt ?? this.at;
    const wasWrapped = this.openedAt !== undefined && !this.inOwnBlock && !this.unsaved;
    if (error instanceof DatabaseError && error.kind === 'needs-no-transaction' && wasWrapped) {
      await connection.rollback();
      this.openedAt = undefined;
      // The rollback also took back the settings that stood before it.
      await this.open();
      await connection.execute(this.statements.slice(from, this.at));
      return this.standalone(statement);
    }
    const keepsVariables =
      !connection.can.transactionalSchema &&
      this.statements.slice(from, this.at + 1).some(({ text }, i) => i < this.at - from && text.includes('@'));
    if (!isLockConflict(error) || keepsVariables || (this.openedAt === undefined && isOpaque(statement))) throw error;
    if (!(await connection.rollback())) throw Object.assign(error, { applied: true });
    await this.recorder.refresh();
    if (this.recorder.record?.progress?.running) await this.recorder.retract();
    await this.retry(error);
    if (this.openedAt !== undefined) this.inOwnBlock &&= this.statements[from]?.effect !== 'begin';
    this.at = from;
    this.closed(this.done);
  }

  private async resume({ done, running, traceable }: Progress): Promise<void> {
    const { statements, recorder } = this;
    const { resumption } = this.run.connection;
    const doubtful = running === undefined ? undefined : statements[running - 1];
    this.at = this.done = done;
    await resumption.restore(statements.slice(0, done), recorder.record?.progressState);
    if (running === undefined || !doubtful) return;
    if (traceable) return this.save(done);
    // Only statements that set up the connection lie between the last record and the one in doubt.
    while (this.at < running - 1) await this.advance(statements[this.at] as Statement);
    await this.close();
    const outcome = await resumption.outcomeOf(doubtful);
    if (outcome === 'unknown') throw doubtError(this.step.entry, running, doubtful);
    if (outcome === 'done') await this.save(++this.at);
  }

  async start(): Promise<void> {
    const { run, recorder, statements, step } = this;
    const progress = recorder.record?.progress;
    const first = statements.find(({ effect }) => effect !== 'session');
    if (progress) await this.resume(progress);
    // The row comes first, so that inserting it cannot disturb the id that a later statement asks for,
    // and no procedure can roll it back. A schema change brings the row with it.
    else if (first?.effect !== 'standalone' || isOpaque(first)) await this.save(0);
    for (let statement = statements[this.at]; statement; statement = statements[this.at]) {
      run.signal.throwIfAborted();
      run.emit({ type: 'progress', id: step.entry.id, unit: 'statement', done: this.at, total: statements.length });
      this.failedCleanly = false;
      try {
        await this.advance(statement);
      } catch (error) {
        await this.recover(error, statement);
      }
    }
    await recorder.check();
    await run.connection.commit([...run.lock.guard, ...recorder.finish('ran')]);
  }
}
