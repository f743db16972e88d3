// The second pass of `verify`, over sample rows.

import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { shortReasonOf } from '../errors.js';
import { MARK_NAMES, marksIn } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { readSection } from '../migrations/sections.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { TableFiller } from '../sample-rows/fill.js';
import { changesBetween, type RowChange } from '../sample-rows/row-changes.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import { RowTrial } from '../sample-rows/trial.js';
import { type DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { didYouMean } from '../text/nearest.js';
import { describeExample } from '../text/row-example.js';
import { AcceptedLosses } from './accepted-losses.js';
import { SentStatements } from './sent-statements.js';
import { errorOf, type Verdict } from './verdict.js';

/** A migration that has been judged on a database without sample rows. */
export interface Case {
  verdict: Verdict;
  migration: Migration;
  stateBefore: DatabaseState;
  /** The whole schema after its up. */
  after: SchemaModel;
}

/** How the rows differ after the down: in all, and without the losses that are accepted. */
async function changesAfterDown(
  trial: RowTrial,
  { whole, own }: DatabaseState,
  accepted?: AcceptedLosses,
): Promise<Record<'all' | 'unaccepted', RowChange[]>> {
  const { snapshot, counters } = await trial.readBack(whole);
  const ignored = whole.tables.map(labelOf).filter((label) => !own.tables.map(labelOf).includes(label));
  const since = (before: Snapshot): RowChange[] =>
    [...changesBetween(before, snapshot), ...counters].filter(({ table }) => !ignored.includes(table));
  const filled = trial.lastFill?.snapshot ?? new Map();
  const all = since(filled);
  if (!accepted || !all.some((change) => accepted.covers(change))) return { all, unaccepted: all };
  return { all, unaccepted: since(accepted.remainderOf(filled)).filter((change) => !accepted.covers(change)) };
}

function warnOfMisspeltMarks(marks: ReadonlySet<string>, file: string, context: CommandContext): void {
  for (const name of marks) {
    const meant = MARK_NAMES.includes(name) ? undefined : didYouMean(name, MARK_NAMES);
    if (meant) context.emit({ type: 'warning', message: `${file} allows "${name}", which means nothing. ${meant}` });
  }
}

/** `acceptedLosses` is called after the up has run, since only then are the statements of code known. */
async function judge(
  trial: RowTrial,
  { verdict, migration, stateBefore }: Case,
  context: CommandContext,
  acceptedLosses: () => AcceptedLosses,
): Promise<void> {
  const allowed = marksIn(migration);
  warnOfMisspeltMarks(allowed, verdict.file, context);
  const isReversible = verdict.result === 'ok';
  const mayFail = allowed.has('fails-on-rows');
  const goesOn = mayFail && isReversible && !allowed.has('data-loss');
  const { failures, hasPassed } = await trial.start(isReversible ? ['up', 'down'] : ['up'], goesOn ? 'go-on' : 'stop');
  const { all, unaccepted } =
    hasPassed && isReversible
      ? await changesAfterDown(trial, stateBefore, acceptedLosses())
      : { all: [], unaccepted: [] };
  const [loss] = allowed.has('data-loss') ? [] : unaccepted;
  const changes = loss ? unaccepted : all;
  const [failure] = failures;
  const { unproven } = trial;
  verdict.rows = { changes, example: failure ? failure.example : changes[0]?.example, unproven };
  if (failure && !mayFail) {
    verdict.result = failure.direction === 'up' ? 'up-failed-on-rows' : 'down-failed';
    verdict.error = errorOf(failure.error, failure.direction === 'up' ? '' : 'On sample rows, ');
  } else if (failure) {
    verdict.rows.allowed = 'fails-on-rows';
    if (loss)
      context.emit({
        type: 'warning',
        message: `${verdict.file} also loses data, which it does not mark: ${loss.message}.`,
      });
  } else if (loss) verdict.result = 'loses-rows';
  else if (changes.length > 0) verdict.rows.allowed = 'data-loss';
}

/** Gives the reason why a proposed down does not bring the rows back, if it does not. */
async function objectionOnRows(trial: RowTrial, stateBefore: DatabaseState): Promise<string | undefined> {
  const { failures, hasPassed } = await trial.start(['up', 'down'], 'go-on');
  const failure = hasPassed ? failures.find(({ direction }) => direction === 'down') : failures.at(-1);
  if (failure)
    return `the ${failure.direction} fails on rows${failure.example ? `, such as ${describeExample(failure.example)}` : ''}: ${shortReasonOf(failure.error)}`;
  const [change] = (await changesAfterDown(trial, stateBefore)).all;
  return change && `it would not bring the rows back: ${change.message}`;
}

/** Adds to each verdict what sample rows show. Without `judges-all`, only the proposed downs are tried. */
export async function verifyOnRows(
  context: CommandContext,
  server: ScratchServer,
  cases: readonly Case[],
  extent: 'judges-all' | 'suggestions',
): Promise<void> {
  const filler = new TableFiller(context.config.samples);
  const unfilled = new Map<string, string>();
  const sent = new SentStatements();
  await TrialDatabase.during({ ...context, wrapConnection: sent.wrapConnection }, server, async (database) => {
    for (const each of cases) {
      const { verdict, migration, stateBefore, after } = each;
      const { result, suggestion } = verdict;
      if (extent === 'judges-all' && (result === 'ok' || result === 'breakpoint')) {
        const { watched, statements } = sent.watch(migration);
        const trial = new RowTrial(database, filler, stateBefore, watched, after);
        const run = { migration, statements, before: stateBefore.whole, after };
        await judge(
          trial,
          each,
          context,
          () => new AcceptedLosses({ ...run, historySchema: database.replay.run.history.table.schema }),
        );
        for (const label of stateBefore.own.tables.map(labelOf))
          if (trial.unfilled.has(label)) unfilled.set(label, trial.unfilled.get(label) ?? '');
      }
      if (!suggestion || !('down' in suggestion)) continue;
      await database.resetTo(stateBefore);
      const down = {
        kind: 'sql',
        ...readSection({ text: suggestion.down, file: 'the down' }, database.replay.dialect, 'down'),
      } as const;
      const declined = await objectionOnRows(
        new RowTrial(database, filler, stateBefore, { ...migration, down }, after),
        stateBefore,
      );
      if (declined) verdict.suggestion = { declined };
    }
  });
  for (const [table, reason] of unfilled)
    context.emit({
      type: 'warning',
      message: `No sample row was found for ${table}, so nothing is proven for its rows: ${reason}.`,
    });
}
