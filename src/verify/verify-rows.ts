// The second pass of `verify`, over sample rows.

import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { shortReasonOf } from '../errors.js';
import { MARK_NAMES, marksIn } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { readSection } from '../migrations/sections.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { TableFiller } from '../sample-rows/fill.js';
import { changesBetween, type RowChange } from '../sample-rows/row-changes.js';
import { RowTrial } from '../sample-rows/trial.js';
import { type DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { didYouMean } from '../text/nearest.js';
import { describeExample } from '../text/row-example.js';
import { errorOf, type Verdict } from './verdict.js';

/** A migration that has been judged on a database without sample rows. */
export interface Case {
  verdict: Verdict;
  migration: Migration;
  stateBefore: DatabaseState;
  /** The whole schema after its up. */
  after: SchemaModel;
}

async function changesAfterDown(trial: RowTrial, { whole, own }: DatabaseState): Promise<RowChange[]> {
  const { snapshot, counters } = await trial.readBack(whole);
  const ignored = whole.tables.map(labelOf).filter((label) => !own.tables.map(labelOf).includes(label));
  return [...changesBetween(trial.lastFill?.snapshot ?? new Map(), snapshot), ...counters].filter(
    ({ table }) => !ignored.includes(table),
  );
}

async function judge(
  trial: RowTrial,
  { verdict, migration, stateBefore }: Case,
  context: CommandContext,
): Promise<void> {
  const allowed = marksIn(migration);
  for (const name of allowed) {
    const meant = MARK_NAMES.includes(name) ? undefined : didYouMean(name, MARK_NAMES);
    if (meant)
      context.emit({ type: 'warning', message: `${verdict.file} allows "${name}", which means nothing. ${meant}` });
  }
  const isReversible = verdict.result === 'ok';
  const mayFail = allowed.has('fails-on-rows');
  const goesOn = mayFail && isReversible && !allowed.has('data-loss');
  const { failures, hasPassed } = await trial.start(isReversible ? ['up', 'down'] : ['up'], goesOn ? 'go-on' : 'stop');
  const changes = hasPassed && isReversible ? await changesAfterDown(trial, stateBefore) : [];
  const [failure] = failures;
  const { unproven } = trial;
  verdict.rows = { changes, example: failure ? failure.example : changes[0]?.example, unproven };
  if (failure && !mayFail) {
    verdict.result = failure.direction === 'up' ? 'up-failed-on-rows' : 'down-failed';
    verdict.error = errorOf(failure.error, failure.direction === 'up' ? '' : 'On sample rows, ');
  } else if (failure) {
    verdict.rows.allowed = 'fails-on-rows';
    if (changes[0])
      context.emit({
        type: 'warning',
        message: `${verdict.file} also loses data, which it does not mark: ${changes[0].message}.`,
      });
  } else if (changes.length > 0 && allowed.has('data-loss')) verdict.rows.allowed = 'data-loss';
  else if (changes.length > 0) verdict.result = 'loses-rows';
}

/** Gives the reason why a proposed down does not bring the rows back, if it does not. */
async function objectionOnRows(trial: RowTrial, stateBefore: DatabaseState): Promise<string | undefined> {
  const { failures, hasPassed } = await trial.start(['up', 'down'], 'go-on');
  const failure = hasPassed ? failures.find(({ direction }) => direction === 'down') : failures.at(-1);
  if (failure)
    return `the ${failure.direction} fails on rows${failure.example ? `, such as ${describeExample(failure.example)}` : ''}: ${shortReasonOf(failure.error)}`;
  const [change] = await changesAfterDown(trial, stateBefore);
  return change && `it would not bring the rows back: ${change.message}`;
}

/** Adds to each verdict what sample rows show. Without `judges-all`, only the proposed downs are tried. */
export async function verifyOnRows(
  context: CommandContext,
  server: ScratchServer,
  cases: readonly Case[],
  extent: 'judges-all' | 'suggestions',
): Promise<void> {
  const filler = new TableFiller();
  const unfilled = new Map<string, string>();
  await TrialDatabase.during(context, server, async (database) => {
    for (const each of cases) {
      const { verdict, migration, stateBefore, after } = each;
      const { result, suggestion } = verdict;
      if (extent === 'judges-all' && (result === 'ok' || result === 'breakpoint')) {
        const trial = new RowTrial(database, filler, stateBefore, migration, after);
        await judge(trial, each, context);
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
