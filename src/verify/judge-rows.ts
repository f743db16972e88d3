// Judges one migration on sample rows: its up by itself, and then its up and down together.
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { shortReasonOf } from '../errors.js';
import { changesBetween, type RowChange, withoutColumns } from '../sample-rows/row-changes.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import type { Failure, RowTrial } from '../sample-rows/trial.js';
import type { DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { Statement } from '../sql/script.js';
import { AcceptedLosses, type UpRun } from './accepted-losses.js';
import { AskedChanges } from './asked-changes.js';
import { automaticChanges } from './automatic-changes.js';
import { type RowMarks, subjectOf } from './row-marks.js';
import { errorOf, type RowWarning, type Verdict } from './verdict.js';

export type RowFindings = NonNullable<Verdict['rows']>;
type Place = Pick<RowChange, 'table' | 'column'>;

export interface Judgement {
  database: TrialDatabase;
  trial: RowTrial;
  run: UpRun;
  /** The statements of the down. For code, those that it has sent. */
  downStatements: readonly Statement[];
  stateBefore: DatabaseState;
  marks: RowMarks;
  verdict: Verdict;
  rows: RowFindings;
  warn(message: string): void;
}

/** Whether a change is in one of the tables that `ignore` and `scratchSetup` name. */
function isIgnored({ whole, own }: DatabaseState, { table }: Place): boolean {
  const has = ({ tables }: SchemaModel): boolean => tables.some((each) => labelOf(each) === table);
  return has(whole) && !has(own);
}

/**
 * Reads the rows after the down. The function that it gives says how they differ from those before the up, apart from
 * the places that are left out. Those have no part in telling which row is which.
 */
export async function changesAfterDown(
  trial: RowTrial,
  state: DatabaseState,
): Promise<(isLeftOut?: (place: Place) => boolean) => RowChange[]> {
  const { snapshot, counters } = await trial.readBack(state.whole);
  return (isLeftOut = () => false) => {
    const before: Snapshot = new Map(
      [...(trial.lastFill?.snapshot ?? [])].map(([table, found]) => [
        table,
        withoutColumns(found, ({ name }) => isLeftOut({ table, column: name })),
      ]),
    );
    return [...changesBetween(before, snapshot), ...counters].filter(
      (change) => !isIgnored(state, change) && !isLeftOut(change),
    );
  };
}

function failureMark({ example }: Failure): string {
  return `fails-on-rows${example ? ` ${subjectOf({ table: example.table, column: example.columns.at(-1) })}` : ''}`;
}

export function warningOf(kind: RowWarning['kind'], failure: Failure): RowWarning {
  const { error, example } = failure;
  return { kind, table: example?.table, message: shortReasonOf(error), example, mark: failureMark(failure) };
}

/** Runs the directions until they pass, and records the first failure that no mark accepts. */
async function passes(
  { trial, marks, verdict, rows }: Judgement,
  directions: Failure['direction'][],
): Promise<boolean> {
  const { failures, hasPassed } = await trial.start(directions, ({ example }) => marks.acceptsFailure(example));
  const failure = failures.find(({ example }) => !marks.acceptsFailure(example));
  if (failure) {
    verdict.result = failure.direction === 'up' ? 'up-failed-on-rows' : 'down-failed';
    verdict.error = errorOf(failure.error, failure.direction === 'up' ? '' : 'On sample rows, ');
    Object.assign(rows, { example: failure.example, mark: failureMark(failure), allowed: undefined });
  } else if (failures.length > 0) {
    rows.allowed = 'fails-on-rows';
    rows.example ??= failures[0]?.example;
    const tables = failures.flatMap(({ example }) => example?.table ?? []);
    const hasRowsLeft = (label: string): boolean =>
      hasPassed && Boolean(trial.lastFill?.rows.some(({ table }) => labelOf(table) === label));
    rows.failedOnEveryRow = [...new Set([...rows.failedOnEveryRow, ...tables.filter((label) => !hasRowsLeft(label))])];
  }
  return hasPassed;
}

/** Reports what the up has lost without asking for it, and gives the rows that it has left. */
async function judgeUp({ trial, run, stateBefore, marks, rows }: Judgement): Promise<Snapshot> {
  const { snapshot, counters } = await trial.readBack(run.after);
  const accepted = new AcceptedLosses(run);
  const isAutomatic = automaticChanges(run.statements, [run.before, run.after]);
  const unasked = new AskedChanges(run).unasked(trial.lastFill?.snapshot ?? new Map(), snapshot);
  for (const change of [...unasked, ...counters].filter((each) => !isIgnored(stateBefore, each))) {
    if (isAutomatic(change)) rows.notes.push(change);
    else if (marks.acceptsLoss(change) || accepted.covers(change)) rows.allowed ??= 'data-loss';
    else rows.warnings.push({ kind: 'up-loses-data', ...change, mark: `data-loss ${subjectOf(change)}` });
  }
  return snapshot;
}

async function judgeDown(judgement: Judgement): Promise<void> {
  const { database, trial, run, downStatements, stateBefore, marks, verdict, rows, warn } = judgement;
  rows.tried.push('down');
  if ((await database.attempt(run.migration, 'down')) && !(await passes(judgement, ['up', 'down']))) return;
  const changesWithout = await changesAfterDown(trial, stateBefore);
  const isAutomatic = automaticChanges([...run.statements, ...downStatements], [run.before, run.after]);
  const accepted = new AcceptedLosses(run);
  const all = changesWithout();
  rows.notes = all.filter(isAutomatic);
  const isAccepted = (place: Place): boolean => marks.acceptsLoss(place) || accepted.covers(place);
  const unaccepted = (all.some(isAccepted) ? changesWithout(isAccepted) : all).filter((each) => !isAutomatic(each));
  const [loss] = unaccepted;
  rows.changes = loss ? unaccepted : all.filter((each) => !isAutomatic(each));
  rows.example ??= rows.changes[0]?.example;
  if (rows.allowed === 'fails-on-rows') {
    if (loss) warn(`${verdict.file} also loses data, which it does not mark: ${loss.message}.`);
  } else if (loss) {
    verdict.result = 'loses-rows';
    rows.allowed = undefined;
    rows.mark = `data-loss ${[...new Set(unaccepted.map(subjectOf))].join(', ')}`;
  } else if (rows.changes.length > 0) rows.allowed = 'data-loss';
}

/** Fills in the verdict. Gives the rows before and after the up, unless that failed. */
export async function judgeOnRows(judgement: Judgement): Promise<Record<'before' | 'after', Snapshot> | undefined> {
  const { trial, verdict, rows } = judgement;
  const isReversible = verdict.result === 'ok';
  const after = (await passes(judgement, ['up'])) ? await judgeUp(judgement) : undefined;
  const before = trial.lastFill?.snapshot ?? new Map();
  if (after && isReversible) await judgeDown(judgement);
  rows.unproven = [...new Set([...trial.unproven, ...rows.failedOnEveryRow])];
  return after && { before, after };
}
