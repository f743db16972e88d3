import { MilepostError } from '../../errors.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import type { Database } from '../history/database.js';
import type { Delivery } from '../history/history.js';
import { type HistoryRecord, isAdopted, isApplied } from '../history/history-record.js';
import { type Progress, stopOf, withoutDoubt } from '../history/progress.js';
import {
  deleteRow,
  fileColumnsOf,
  forgetRow,
  insertRow,
  makeRepeatablesDue,
  NO_PROGRESS,
  type RowChange,
  type RowValues,
  updateRows,
} from '../history/row-changes.js';
import type { Step } from '../plan/step.js';

/** What a resumed migration needs besides its progress. */
export type ResumeState = Pick<RowValues, 'progressState' | 'progressStateSql'>;

/** Writes to the history what becomes of one step. */
export class Recorder {
  /** The name in the step's row, which differs from the file's once `1_a.js` has become `1_a.ts`. */
  private readonly storedName: string;
  /** The row of an earlier run, if this step is an up that starts afresh. The step's first write replaces it. */
  private readonly superseded?: HistoryRecord;
  private readonly adoptedFrom?: string;
  private readonly started = performance.now();
  private otherRows?: number;

  constructor(
    private readonly database: Database,
    private readonly step: Step,
  ) {
    const { record, name } = step.entry;
    this.storedName = record?.file ?? name;
    this.superseded = step.direction === 'up' && !step.resume ? record : undefined;
    this.adoptedFrom = isAdopted(record) ? record?.origin : undefined;
  }

  private get storedRow(): HistoryRecord | undefined {
    const { history } = this.database;
    return history.recordOf(this.storedName) ?? history.recordOf(this.step.entry.name);
  }

  /** The row that says how far this step has got. An up has none before its first write. */
  get record(): HistoryRecord | undefined {
    const row = this.storedRow;
    return row && row !== this.superseded && isApplied(row) ? row : undefined;
  }

  get durationMs(): number {
    return Math.round(performance.now() - this.started);
  }

  private changesFor(values: RowValues): RowChange[] {
    const { record, storedRow, step } = this;
    if (record) return updateRows([record], values);
    // The row is a new one, so that its key gives the order of commit.
    const row = {
      file: step.entry.name,
      group: step.group,
      request: step.request,
      origin: this.adoptedFrom,
      ...values,
    };
    return [...(storedRow ? [deleteRow(storedRow)] : []), insertRow(row)];
  }

  private write(changes: readonly RowChange[], delivery?: Delivery): Promise<void> {
    return this.database.history.write([...changes, ...makeRepeatablesDue(this.step.repeatables ?? [])], delivery);
  }

  /** Commits the open transaction together with this progress. */
  save(progress: Progress, state: ResumeState = {}): Promise<void> {
    return this.write(this.changesFor({ progress, ...state }));
  }

  /** Runs a statement that no transaction can hold. `sent` is stored before it, and `finished` after it. */
  saveAround(
    statement: Statement,
    sent: Progress,
    finished: Progress,
    state: ResumeState,
    setUp?: readonly Statement[],
  ): Promise<void> {
    const after = updateRows([this.record ?? { file: this.step.entry.name }], { progress: finished, ...state });
    return this.write(this.changesFor({ progress: sent }), { statement, after, setUp });
  }

  /** Counts the other rows of the history, if the step could delete them in a way that its text does not show. */
  async countOtherRows(): Promise<void> {
    const { history } = this.database;
    const { action } = this.step;
    const name = history.table.name.toLowerCase();
    const mayDelete = (statement: Statement): boolean =>
      isOpaque(statement) ||
      ['EXECUTE', 'SELECT'].includes(statement.verb) ||
      (statement.verb === 'DELETE' && statement.text.toLowerCase().includes(name));
    if (action && (action.kind === 'code' || action.statements.some(mayDelete)))
      this.otherRows = await history.countWithout(this.storedName);
  }

  /** Throws if the history has fewer rows than `countOtherRows` found. */
  async assertOtherRowsRemain(): Promise<void> {
    const { history } = this.database;
    if (this.otherRows === undefined || (await history.countWithout(this.storedName)) >= this.otherRows) return;
    throw new MilepostError('MIGRATION_FAILED', `It deletes rows of the history table, "${history.table.name}".`, {
      hint: 'Leave that table out of whatever goes through all tables.',
    });
  }

  /** Records that the step is complete. `recorded` says that nothing of the migration ran. */
  finish(outcome: 'ran' | 'recorded', delivery?: Delivery): Promise<void> {
    const { direction, migration, request, group, coveredRows = [] } = this.step;
    if (direction === 'down') {
      const record = this.storedRow as HistoryRecord;
      // A redo keeps the row, so that after a kill it still knows what to commit again.
      const keep = (): RowChange[] => updateRows([record], { ...NO_PROGRESS, committedAt: null, group });
      return this.write([...(request ? keep() : forgetRow(record)), ...coveredRows], delivery);
    }
    const values: RowValues = {
      ...NO_PROGRESS,
      ...(migration && fileColumnsOf(migration)),
      request: null,
      committedAt: new Date(),
      committedBy: this.database.runner,
      origin: this.adoptedFrom ?? (outcome === 'ran' ? 'run' : 'mark'),
      durationMs: outcome === 'ran' ? this.durationMs : null,
    };
    return this.write([...this.changesFor(values), ...coveredRows], delivery);
  }

  /**
   * Stores that what was in doubt did not happen. If nothing has happened at all then, the migration is no longer
   * partial.
   */
  async retractDoubt(): Promise<void> {
    const { record } = this;
    if (!record?.progress) return;
    const progress = withoutDoubt(record.progress);
    if (progress && stopOf(record.progress).at === 'statement') return;
    const keepsRow = progress || record.committed || this.step.request !== undefined;
    await this.database.history.write(
      keepsRow ? updateRows([record], progress ? { progress } : NO_PROGRESS) : forgetRow(record),
    );
  }
}
