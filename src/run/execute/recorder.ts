import { MilepostError } from '../../errors.js';
import type { Migration } from '../../migrations/migration.js';
import { checksumOf } from '../../sql/checksum.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import type { RowValues } from '../history/history.js';
import { type HistoryRecord, isAdopted, isApplied, type Progress } from '../history/history-record.js';
import type { Run, Step } from '../plan/step.js';

const NO_PROGRESS: RowValues = { progress: null, progressState: null };

/** What the history keeps of a migration's files. */
export function fileColumnsOf(migration: Migration): RowValues & { file: string } {
  const { file, name, fileHash, down } = migration;
  return { file, name: name.slice(0, 1000), checksum: migration.checksum(), fileHash, breakpoint: !down };
}

/** What the history keeps of a script whose first `done` statements have taken effect. */
export function progressOf(statements: readonly Statement[], done: number): Omit<Progress, 'direction'> {
  return { done, total: statements.length, checksum: checksumOf(statements, done) };
}

/** The history writes of one step. */
export class Recorder {
  /** The step's row as it is stored. */
  record?: HistoryRecord;
  private others?: number;
  private readonly started = performance.now();

  constructor(
    private readonly run: Run,
    private readonly step: Step,
  ) {
    this.record = step.entry.record;
  }

  private get adoptedFrom(): string | undefined {
    const { record } = this.step.entry;
    return isAdopted(record) ? record?.origin : undefined;
  }

  private get ownFile(): string {
    return this.step.entry.record?.file ?? this.step.entry.name;
  }

  get durationMs(): number {
    return Math.round(performance.now() - this.started);
  }

  private write(changes: RowValues): string[] {
    const { history } = this.run;
    const { record, step } = this;
    if (record && isApplied(record)) return [history.update([record.file], changes)];
    // A new row, so that the primary key gives the order of commit.
    const insert = history.insert(
      Object.assign(
        { file: step.entry.name, group: step.group, request: step.request, origin: this.adoptedFrom },
        changes,
      ),
    );
    return record ? [history.remove([record.file]), insert] : [insert];
  }

  /** Gives the writes that store progress. Call `saved` once they are committed. */
  progress(progress: Omit<Progress, 'direction'>, state: Pick<RowValues, 'memory' | 'progressState'> = {}): string[] {
    return this.write({ progress: { direction: this.step.direction, ...progress }, ...state });
  }

  /** Notes that the row exists, so that later writes update it. */
  saved(progress: Omit<Progress, 'direction'>): void {
    const { entry, direction } = this.step;
    const existing =
      this.record && isApplied(this.record) ? this.record : { id: entry.id, file: entry.name, committed: false };
    this.record = { ...existing, progress: { direction, ...progress } };
  }

  /** Notes the size of the history before a step that could reach it in ways that no reading shows. */
  async watch(): Promise<void> {
    const { action } = this.step;
    const name = this.run.history.table.name.toLowerCase();
    const mayReach = (statement: Statement): boolean =>
      isOpaque(statement) ||
      ['EXECUTE', 'SELECT'].includes(statement.verb) ||
      (statement.verb === 'DELETE' && statement.text.toLowerCase().includes(name));
    if (action && (action.kind === 'code' || action.statements.some(mayReach)))
      this.others = await this.run.history.countWithout(this.ownFile);
  }

  /** What must hold before the step is recorded. */
  async check(): Promise<void> {
    await this.step.preparation?.check?.();
    if (this.others === undefined) return;
    // This takes on the rights that the run started with.
    await this.run.connection.write([]);
    if ((await this.run.history.countWithout(this.ownFile)) >= this.others) return;
    throw new MilepostError(
      'MIGRATION_FAILED',
      `It deletes rows of the history table, "${this.run.history.table.name}".`,
      { hint: 'Leave that table out of whatever goes through all tables.' },
    );
  }

  finish(outcome: 'ran' | 'recorded'): string[] {
    const { direction, migration, request, entry } = this.step;
    const { history, runner } = this.run;
    if (direction === 'down') {
      const record = (entry.record ?? this.record) as HistoryRecord;
      // A redo keeps the row, so that after a kill it still knows what to commit again.
      return [
        request
          ? history.update([record.file], { ...NO_PROGRESS, committedAt: null, group: this.step.group })
          : history.forget(record),
      ];
    }
    const changes: RowValues = {
      request: null,
      committedAt: new Date(),
      committedBy: runner,
      origin: this.adoptedFrom ?? (outcome === 'ran' ? 'run' : 'mark'),
      durationMs: outcome === 'ran' ? this.durationMs : null,
    };
    return this.write(Object.assign(changes, NO_PROGRESS, migration && fileColumnsOf(migration)));
  }

  /** Reads the row again: after a failure, only the database knows which writes were committed. */
  async refresh(): Promise<void> {
    const { history } = this.run;
    const { entry } = this.step;
    this.record =
      (await history.find(entry.name)) ??
      (entry.record && entry.record.file !== entry.name ? await history.find(entry.record.file) : undefined);
  }

  /** Stores that what was in doubt did not happen. If then nothing has happened at all, the migration is not partial. */
  async retract(): Promise<void> {
    const { connection, history, lock } = this.run;
    const { record, step } = this;
    if (!record?.progress) return;
    const { running: _running, runningChecksum: _checksum, traceable: _traceable, ...progress } = record.progress;
    if (progress.done > 0 && record.progress.running === undefined) return;
    const keepsRow = record.committed || step.request !== undefined;
    const forget = keepsRow ? history.update([record.file], NO_PROGRESS) : history.forget(record);
    await connection.commit([...lock.guard, progress.done > 0 ? history.update([record.file], { progress }) : forget]);
    await this.refresh();
  }
}
