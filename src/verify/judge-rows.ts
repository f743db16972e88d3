// Judges one migration on sample rows: its up by itself, and then its up and down together.
import type { Samples } from '../config/samples.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { reasonOf, shortReasonOf } from '../errors.js';
import type { Passage } from '../sample-rows/carried-rows.js';
import { changesBetween, type RowChange, withoutColumns } from '../sample-rows/row-changes.js';
import { samplesFor, samplesLineFor } from '../sample-rows/samples-setting.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import type { Failure, RowTrial } from '../sample-rows/trial.js';
import type { DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { Statement } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import { AcceptedLosses, type UpRun } from './accepted-losses.js';
import { AskedChanges } from './asked-changes.js';
import { automaticChanges } from './automatic-changes.js';
import { type DeletedRows, rowsToBeDeleted } from './deleted-rows.js';
import { withJsonRespelt } from './respelt-json.js';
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
  /** Gets the tables and columns that the up drops without a mark. They are no finding of `verify`. */
  dropped: RowChange[];
  /** Entries for `samples` that would keep out the rows on which the up has failed as its marks allow. */
  avoiding: Samples;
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
      [...withJsonRespelt(trial.lastFill?.snapshot ?? new Map(), trial.after)].map(([table, found]) => [
        table,
        withoutColumns(found, ({ name }) => isLeftOut({ table, column: name })),
      ]),
    );
    return [...changesBetween(before, withJsonRespelt(snapshot, trial.after)), ...counters].filter(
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

function samplesAgainst({ error, example }: Failure, ...models: SchemaModel[]): Samples {
  const [table, later] = models.map(({ tables }) => tables.find((each) => labelOf(each) === example?.table));
  return example ? samplesFor(example, reasonOf(error), table, later) : {};
}

export function warningOf(kind: RowWarning['kind'], failure: Failure, model: SchemaModel): RowWarning {
  const { error, example } = failure;
  const remedies = { mark: failureMark(failure), samples: samplesLineFor(samplesAgainst(failure, model)) };
  return { kind, table: example?.table, message: shortReasonOf(error), example, ...remedies };
}

function recordFailure({ run, verdict, rows }: Judgement, failure: Failure): void {
  verdict.result = failure.direction === 'up' ? 'up-failed-on-rows' : 'down-failed';
  verdict.error = errorOf(failure.error, failure.direction === 'up' ? '' : 'On sample rows, ');
  Object.assign(rows, { example: failure.example, mark: failureMark(failure), allowed: undefined });
  if (failure.direction === 'up') rows.samples = samplesLineFor(samplesAgainst(failure, run.before, run.after));
}

/**
 * A row whose failure is accepted is set aside, although it may fail in a second way. `trial` has rows that avoid only
 * the accepted failures, and so shows the second one.
 */
export async function judgeBehindAcceptedFailures(judgement: Judgement, trial: RowTrial): Promise<void> {
  const isAccepted = ({ example }: Failure): boolean => judgement.marks.acceptsFailure(example);
  const failure = (await trial.start(['up'], isAccepted)).failures.find((each) => !isAccepted(each));
  if (failure) recordFailure(judgement, failure);
}

/** Runs the directions until they pass, and records the first failure that no mark accepts. */
async function passes(
  judgement: Judgement,
  directions: Failure['direction'][],
  onFilled?: () => Promise<void>,
): Promise<boolean> {
  const { trial, run, marks, keepsRows, rows, avoiding } = judgement;
  let unaccepted = 0;
  const goesOn = ({ direction, example }: Failure): boolean =>
    marks.acceptsFailure(example) || (keepsRows && direction === 'up' && ++unaccepted <= MOST_UNACCEPTED);
  const { failures, hasPassed } = await trial.start(directions, goesOn, onFilled);
  const failure = failures.find(({ example }) => !marks.acceptsFailure(example));
  if (failure) recordFailure(judgement, failure);
  else if (failures.length > 0) {
    for (const each of failures.filter(({ direction }) => direction === 'up'))
      for (const [name, entry] of Object.entries(samplesAgainst(each, run.before)))
        if ('unique' in entry || 'nullable' in entry) avoiding[name] = { ...avoiding[name], ...entry };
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
async function judgeUp(
  { trial, run, stateBefore, marks, verdict, rows, dropped }: Judgement,
  deleted: DeletedRows,
): Promise<Snapshot> {
  const { snapshot, counters } = await trial.readBack(run.after);
  if (verdict.error) return snapshot;
  const accepted = new AcceptedLosses(run);
  const isAutomatic = automaticChanges(run.statements, [run.before, run.after]);
  const [asked, before] = [new AskedChanges(run, deleted), trial.lastFill?.snapshot ?? new Map()];
  const unasked = asked.unasked(before, snapshot);
  for (const change of asked.lineage.dropped(before, snapshot))
    if (!isIgnored(stateBefore, change) && !marks.acceptsLoss(change) && !accepted.covers(change)) dropped.push(change);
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
  const { database, trial, run, marks, verdict, rows } = judgement;
  let deleted: DeletedRows = new Map();
  const findDeleted = async (): Promise<void> => {
    // What code sends is known only after it has run.
    if (run.migration.up.kind === 'sql') deleted = await rowsToBeDeleted(database.replay.run.connection, run);
  };
  const after = (await passes(judgement, ['up'], findDeleted)) ? await judgeUp(judgement, deleted) : undefined;
  const before = trial.lastFill;
  if (after && verdict.result === 'ok') await judgeDown(judgement);
  rows.unproven = [...new Set([...trial.unproven, ...rows.failedOnEveryRow])];
  for (const failure of after && !verdict.error ? await trial.failuresOnExtremes() : [])
    if (!marks.acceptsFailure(failure.example))
      rows.warnings.push(warningOf('up-fails-on-rare-value', failure, run.before));
  return before && after && { before, after };
}
