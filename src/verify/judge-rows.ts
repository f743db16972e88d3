// Judges one migration on sample rows: its up by itself, and then its up and down together.
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { reasonOf, shortReasonOf } from '../errors.js';
import type { Passage } from '../sample-rows/carried-rows.js';
import { changesBetween, type RowChange, withoutColumns } from '../sample-rows/row-changes.js';
import { samplesLineFor } from '../sample-rows/samples-setting.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import type { Failure, RowTrial } from '../sample-rows/trial.js';
import type { DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { Statement } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import { AcceptedLosses, type UpRun } from './accepted-losses.js';
import { AskedChanges } from './asked-changes.js';
import { automaticChanges } from './automatic-changes.js';
import { type RowMarks, subjectOf } from './row-marks.js';
import { errorOf, type RowWarning, type Verdict } from './verdict.js';

export type RowFindings = NonNullable<Verdict['rows']>;
type Place = Pick<RowChange, 'table' | 'column'>;

/** Each failure costs a search, so after this many that no mark accepts, the later migrations get fresh rows. */
const MOST_UNACCEPTED = 3;

export interface Judgement {
  database: TrialDatabase;
  trial: RowTrial;
  run: UpRun;
  /** The statements of the down. For code, those that it has sent. */
  downStatements: readonly Statement[];
  stateBefore: DatabaseState;
  marks: RowMarks;
  /** Whether later migrations need the rows, so that the up is run on the others when it fails on some. */
  keepsRows: boolean;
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

/** The mark names a column only if the engine's message has its name or its value. */
function failureMark({ error, example, columns }: Failure): string {
  if (!example) return 'fails-on-rows';
  const reason = reasonOf(error).replace(/^Failing row.*/m, '');
  const column = columns?.findLast(
    (name) => mentionsName(reason, name) || mentionsName(reason, example.row[name]?.replace(/^'(.*)'$/s, '$1') ?? ''),
  );
  return `fails-on-rows ${subjectOf({ table: example.table, column })}`;
}

function samplesLine({ error, example }: Failure, { tables }: SchemaModel): string | undefined {
  const table = tables.find((each) => labelOf(each) === example?.table);
  return example && samplesLineFor(example, reasonOf(error), table);
}

export function warningOf(kind: RowWarning['kind'], failure: Failure, model: SchemaModel): RowWarning {
  const { error, example } = failure;
  const remedies = { mark: failureMark(failure), samples: samplesLine(failure, model) };
  return { kind, table: example?.table, message: shortReasonOf(error), example, ...remedies };
}

/** Runs the directions until they pass, and records the first failure that no mark accepts. */
async function passes(
  { trial, run, marks, keepsRows, verdict, rows }: Judgement,
  directions: Failure['direction'][],
): Promise<boolean> {
  let unaccepted = 0;
  const goesOn = ({ direction, example }: Failure): boolean =>
    marks.acceptsFailure(example) || (keepsRows && direction === 'up' && ++unaccepted <= MOST_UNACCEPTED);
  const { failures, hasPassed } = await trial.start(directions, goesOn);
  const failure = failures.find(({ example }) => !marks.acceptsFailure(example));
  if (failure) {
    verdict.result = failure.direction === 'up' ? 'up-failed-on-rows' : 'down-failed';
    verdict.error = errorOf(failure.error, failure.direction === 'up' ? '' : 'On sample rows, ');
    Object.assign(rows, { example: failure.example, mark: failureMark(failure), allowed: undefined });
    if (failure.direction === 'up') rows.samples = samplesLine(failure, run.before);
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
async function judgeUp({ trial, run, stateBefore, marks, verdict, rows }: Judgement): Promise<Snapshot> {
  const { snapshot, counters } = await trial.readBack(run.after);
  if (verdict.error) return snapshot;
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
export async function judgeOnRows(judgement: Judgement): Promise<Omit<Passage, 'seeded'> | undefined> {
  const { trial, run, marks, verdict, rows } = judgement;
  const after = (await passes(judgement, ['up'])) ? await judgeUp(judgement) : undefined;
  const before = trial.lastFill;
  if (after && verdict.result === 'ok') await judgeDown(judgement);
  rows.unproven = [...new Set([...trial.unproven, ...rows.failedOnEveryRow])];
  for (const failure of after && !verdict.error ? await trial.failuresOnExtremes() : [])
    if (!marks.acceptsFailure(failure.example))
      rows.warnings.push(warningOf('up-fails-on-rare-value', failure, run.before));
  return before && after && { before, after };
}
