import { DatabaseError } from '../../engines/database-error.js';
import { ENGINES } from '../../engines/engines.js';
import type { Part, TableCopy } from '../../engines/parts.js';
import { MilepostError } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf } from '../../sql/tokens.js';
import type { PartsDone, Progress } from '../history/progress.js';
import type { ResumeState } from './recorder.js';
import { backoff, isLockConflict } from './retry.js';
import type { ActiveStep } from './run.js';

/** A statement that is sent in place of one of the script's. */
export function withText(original: Statement, text: string, effect: Statement['effect']): Statement {
  return { ...original, text, effect, verb: tokensOf({ text, rules: original.rules }, 1)[0]?.key ?? '' };
}

/** Runs the parts that replace some statements, and records each as it takes effect. */
export class PartsRun {
  /** A failure has left nothing of the parts behind. */
  isUndone = false;

  /** `progressAt` gives the migration's progress once some of the parts have run. */
  constructor(
    private readonly active: ActiveStep,
    private readonly original: Statement,
    private readonly parts: readonly Part[],
    private readonly progressAt: (done: number) => Progress,
    private readonly state: ResumeState,
  ) {}

  private async inTransaction(texts: readonly string[], done: number): Promise<void> {
    const { run, recorder } = this.active;
    await run.connection.begin();
    await run.connection.execute(
      texts.map((text) => withText(this.original, text, 'plain')),
      run.signal,
    );
    await recorder.save(this.progressAt(done), this.state);
  }

  private async copy(copy: TableCopy, at: number): Promise<void> {
    const { run, recorder } = this.active;
    const { connection, config, emit, signal } = run;
    const { liveChanges } = await ENGINES[connection.dialect.name].loadLiveChanges();
    await recorder.save(this.progressAt(at), this.state);
    await liveChanges.copyTable?.(copy, { connection, settings: config, emit, signal });
    await recorder.save(this.progressAt(at + 1), this.state);
  }

  private runPart(part: Part, at: number): Promise<void> {
    switch (part.kind) {
      case 'transaction':
        return this.inTransaction(part.sql, at + 1);
      case 'standalone': {
        const statement = withText(this.original, part.sql, 'standalone');
        return this.active.recorder.saveAround(statement, this.progressAt(at), this.progressAt(at + 1), this.state);
      }
      case 'copy':
        return this.copy(part.copy, at);
    }
  }

  private async withRetries(work: () => Promise<void>): Promise<void> {
    const { run, step } = this.active;
    const retry = backoff(run, step.entry.name);
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (error instanceof DatabaseError && error.kind === 'connection-lost') throw error;
        await run.connection.rollback();
        await run.history.read();
        if (!isLockConflict(error)) throw error;
        await retry(error);
      }
    }
  }

  /** Takes back the parts that belong with the one that has failed, so that nothing half-made rejects any writes. */
  private async undoBefore(failed: number): Promise<void> {
    let first = failed;
    while (this.parts[first]?.continues) first--;
    const undoing = this.parts
      .slice(first, failed)
      .flatMap(({ undo }) => undo ?? [])
      .reverse();
    if (undoing.length > 0) await this.withRetries(() => this.inTransaction(undoing, first));
    this.isUndone = first === 0;
  }

  /** `resumed` says how far an earlier run has got. */
  async start(resumed?: PartsDone): Promise<void> {
    const { run } = this.active;
    let at = resumed?.done ?? 0;
    const inFlight = resumed && this.parts[at];
    const sent = inFlight?.kind === 'standalone' && inFlight.sql;
    if (sent && (await run.connection.resumption.outcomeOf(withText(this.original, sent, 'standalone'))) === 'done')
      at++;
    for (; at < this.parts.length; at++) {
      run.signal.throwIfAborted();
      const part = at;
      await this.withRetries(() => this.runPart(this.parts[part] as Part, part)).catch(async (error) => {
        const mayHaveRun = error instanceof DatabaseError && (error.applied || error.kind === 'connection-lost');
        const isLost = error instanceof MilepostError && error.code === 'LOCK_LOST';
        if (!mayHaveRun && !isLost) await this.undoBefore(part).catch(() => {});
        throw error instanceof DatabaseError ? error.at(this.original) : error;
      });
    }
  }
}
