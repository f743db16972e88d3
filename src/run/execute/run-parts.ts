import { DatabaseError } from '../../engines/database-error.js';
import { ENGINES } from '../../engines/engines.js';
import type { Batches, BatchPosition, Part, TableCopy } from '../../engines/parts.js';
import { MilepostError } from '../../errors.js';
import { type Statement, withText } from '../../sql/script.js';
import { startOfUnit, undoingBefore } from '../history/half-done.js';
import type { PartsDone, Progress } from '../history/progress.js';
import { clearPart } from './leftovers.js';
import type { ResumeState } from './recorder.js';
import { withRetries } from './retry.js';
import type { ActiveStep } from './run.js';

/** Runs the parts that replace some statements, and records each as it takes effect. */
export class PartsRun {
  /** A failure has left nothing of the parts behind. */
  isUndone = false;
  /** How far the part that is under way has got, if it is batches. */
  private position?: BatchPosition;

  /** `progressAt` gives the migration's progress once some of the parts have run. */
  constructor(
    private readonly active: ActiveStep,
    private readonly original: Statement,
    private readonly parts: readonly Part[],
    private readonly progressAt: (done: number, position?: BatchPosition) => Progress,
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

  private async inBatches(batches: Batches, at: number): Promise<void> {
    const { BatchRun } = await import('./run-batches.js');
    const run = await BatchRun.open(this.active, this.original, batches);
    await run.runAll(this.position, async (position) => {
      await this.active.recorder.save(position ? this.progressAt(at, position) : this.progressAt(at + 1), this.state);
      this.position = position;
    });
  }

  private runPart(part: Part, at: number): Promise<void> {
    const { active } = this;
    switch (part.kind) {
      case 'batches':
        return this.inBatches(part.batches, at);
      case 'transaction':
        return withRetries(active, () => this.inTransaction(part.sql, at + 1));
      case 'standalone': {
        const statement = withText(this.original, part.sql, 'standalone');
        return withRetries(active, () =>
          active.recorder.saveAround(statement, this.progressAt(at), this.progressAt(at + 1), this.state),
        );
      }
      case 'copy':
        return withRetries(active, () => this.copy(part.copy, at), 'ordinary');
    }
  }

  /** Takes back the parts that belong with the one that has failed, so that nothing half-made rejects any writes. */
  private async undoBefore(failed: number): Promise<void> {
    const { run, recorder } = this.active;
    const [first, undoing] = [startOfUnit(this.parts, failed), undoingBefore(this.parts, failed)];
    // The history must go on naming the failed part for as long as anything of it may be there.
    const cleared = await clearPart(run.connection, this.parts[failed]).catch(() => undefined);
    if (cleared?.hasTakenEffect) return recorder.save(this.progressAt(failed + 1), this.state);
    if (!cleared) return;
    if (undoing.length > 0) await withRetries(this.active, () => this.inTransaction(undoing, first));
    this.isUndone = first === 0 && !this.position;
  }

  /** `resumed` says how far an earlier run has got. */
  async start(resumed?: PartsDone): Promise<void> {
    const { run } = this.active;
    let at = resumed?.done ?? 0;
    this.position = resumed?.position;
    const inFlight = resumed && this.parts[at];
    const sent = inFlight?.kind === 'standalone' && inFlight.sql;
    if (sent && (await run.connection.resumption.outcomeOf(withText(this.original, sent, 'standalone'))) === 'done')
      at++;
    for (; at < this.parts.length; at++) {
      run.signal.throwIfAborted();
      const part = at;
      await this.runPart(this.parts[part] as Part, part).catch(async (error) => {
        const mayHaveRun = error instanceof DatabaseError && (error.applied || error.kind === 'connection-lost');
        const isLost = error instanceof MilepostError && error.code === 'LOCK_LOST';
        if (!mayHaveRun && !isLost) await this.undoBefore(part).catch(() => {});
        const advice = this.parts[part]?.advice;
        if (advice && error instanceof DatabaseError && error.violatesConstraint) error.message = advice;
        throw error;
      });
    }
  }
}
