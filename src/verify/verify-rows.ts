// The second pass of `verify`, over sample rows.

import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { MilepostError, shortReasonOf } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import { readSection } from '../migrations/sections.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { CarriedRows } from '../sample-rows/carried-rows.js';
import { TableFiller } from '../sample-rows/fill.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { unmatchedSamples } from '../sample-rows/samples-setting.js';
import { isRefusal } from '../sample-rows/snapshot.js';
import { RowTrial } from '../sample-rows/trial.js';
import type { DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { Statement } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import { describeExample } from '../text/row-example.js';
import {
  changesAfterDown,
  type Judgement,
  judgeBehindAcceptedFailures,
  judgeOnRows,
  type RowFindings,
  warningOf,
} from './judge-rows.js';
import { reachedTables } from './reached-tables.js';
import { RowMarks } from './row-marks.js';
import type { SentStatements } from './sent-statements.js';
import type { Verdict } from './verdict.js';

/** A migration that has been judged on a database without sample rows. */
export interface Case {
  verdict: Verdict;
  migration: Migration;
  stateBefore: DatabaseState;
  /** The whole schema after its up, unless that fails. */
  after?: SchemaModel;
  /** The state after its up, unless its down has spoilt the database. */
  stateAfter?: DatabaseState;
}

/** What an up did on sample rows, beyond its verdict. */
export interface OnRows {
  /** For code, those that it sent. */
  statements: Statement[];
  /** The tables and columns that it drops without a mark. */
  dropped: RowChange[];
}

interface Pass {
  onRows?(migration: Migration, seen: OnRows): void;
  context: CommandContext;
  database: TrialDatabase;
  sent: SentStatements;
  report(verdict: Verdict): void;
}

/** Whether a change of schema may allow rows that were impossible. A new column or table is no such change. */
function mayAllowNewRows(before: SchemaModel, after: SchemaModel): boolean {
  const rulesOf = ({ columns, primaryKey, indexes, checks, foreignKeys }: Table): string[] =>
    [
      ...columns.map(({ name, type, nullable, collation }) => [name, type, nullable, collation]),
      primaryKey,
      ...indexes.filter(({ unique, constraint }) => unique || constraint),
      ...checks,
      ...foreignKeys,
    ].map((rule) => JSON.stringify(rule));
  const later = new Map(after.tables.map((table) => [labelOf(table), rulesOf(table)]));
  const typesOf = ({ enums, domains }: SchemaModel): string[] => [...enums, ...domains].map(({ sql }) => sql);
  return (
    before.tables.some((table) => rulesOf(table).some((rule) => later.get(labelOf(table))?.includes(rule) === false)) ||
    typesOf(before).some((sql) => !typesOf(after).includes(sql))
  );
}

/** Runs the down over rows that are made for the schema after the up. */
async function tryDownOnNewRows(
  { database, run, marks, rows }: Judgement,
  filler: TableFiller,
  stateAfter: DatabaseState,
): Promise<void> {
  const { migration, before, after } = run;
  if (!migration.down || !mayAllowNewRows(before, after)) return;
  // As a further migration, the down can be undone in the same way as any up that is tried.
  const [id, file] = [`${migration.id}-down`, `the down of ${migration.file}`];
  const reverse = { ...migration, id, file, up: migration.down, down: undefined };
  const trial = new RowTrial(database, filler, stateAfter, reverse, before, reachedTables(reverse, after, before));
  const { failures } = await trial.start(['up'], ({ example }) => marks.acceptsFailure(example));
  rows.tried.push('down-on-new-rows');
  for (const failure of failures)
    if (!marks.acceptsFailure(failure.example)) rows.warnings.push(warningOf('down-fails-on-new-rows', failure, after));
}

/** Gives the reason why a proposed down does not bring the rows back, if it does not. */
async function objectionOnRows(trial: RowTrial, stateBefore: DatabaseState): Promise<string | undefined> {
  const { failures, hasPassed } = await trial.start(['up', 'down'], () => true);
  const failure = hasPassed ? failures.find(({ direction }) => direction === 'down') : failures.at(-1);
  if (failure)
    return `the ${failure.direction} fails on rows${failure.example ? `, such as ${describeExample(failure.example)}` : ''}: ${shortReasonOf(failure.error)}`;
  const [change] = (await changesAfterDown(trial, stateBefore))();
  return change && `it would not bring the rows back: ${change.message}`;
}

class RowsPass {
  private readonly filler: TableFiller;
  private readonly carried: CarriedRows;
  /** How many migrations the carried rows have been through. */
  private carriedThrough = 0;
  private readonly unfilled = new Map<string, string>();

  constructor(private readonly pass: Pass) {
    this.filler = new TableFiller(pass.context.config.samples);
    this.carried = new CarriedRows(this.filler);
  }

  private readonly warn = (message: string): void => this.pass.context.emit({ type: 'warning', message });

  /** Carried rows that cannot be stored again must not end the run, so the migration is then judged on fresh ones. */
  async judge(each: Case, after: SchemaModel, isLast: boolean): Promise<void> {
    const { verdict } = each;
    const { result } = verdict;
    await this.judgeOnce(each, after, isLast).catch((error) => {
      if (!(error instanceof MilepostError && isRefusal(error.cause)) || this.carried.isEmpty) throw error;
      const message = `${verdict.file} is judged on fresh rows, since the carried ones were refused: ${error.cause.message}`;
      this.pass.context.emit({ type: 'notice', message });
      this.carried.forget();
      Object.assign(verdict, { result, error: undefined });
      return this.judgeOnce(each, after, isLast);
    });
  }

  private async judgeOnce(
    { verdict, migration, stateBefore, stateAfter }: Case,
    after: SchemaModel,
    isLast: boolean,
  ): Promise<void> {
    const { database, sent } = this.pass;
    const { watched, statements, downStatements } = sent.watch(migration);
    const before = stateBefore.whole;
    const marks = new RowMarks(migration, [before, after]);
    for (const problem of marks.problems) this.warn(`${verdict.file} ${problem}`);
    const reached = reachedTables(migration, before, after);
    // Rows that have missed a migration are not those that production would have.
    if (this.carriedThrough !== stateBefore.migrations.length) this.carried.forget();
    this.carriedThrough = stateBefore.migrations.length + 1;
    const trial = new RowTrial(database, this.carried.fillerFor(after.tables), stateBefore, watched, after, reached);
    const run = {
      migration: watched,
      statements,
      before,
      after,
      historySchema: database.replay.run.history.table.schema,
    };
    const rows: RowFindings = {
      changes: [],
      unproven: [],
      failedOnEveryRow: [],
      tried: ['up'],
      warnings: [],
      notes: [],
    };
    verdict.rows = rows;
    const concerned = reached.filter((table) => trial.concerns(table));
    const hasFreshRows = !this.carried.hasChanges(reached);
    const keepsRows = !isLast && this.carried.hasChanges(concerned);
    const dropped: RowChange[] = [];
    const judgement: Judgement = {
      database,
      trial,
      run,
      downStatements,
      stateBefore,
      marks,
      keepsRows,
      verdict,
      rows,
      avoiding: {},
      dropped,
      warn: this.warn,
    };
    const passage = await judgeOnRows(judgement);
    this.pass.onRows?.(migration, { statements: [...statements], dropped });
    if (passage && stateAfter) await this.carried.advance(run, { ...passage, seeded: stateAfter.rows });
    else this.carried.forget(concerned);
    // Fresh rows could fail on what an earlier migration has mended in the carried ones.
    if (hasFreshRows && !verdict.error && marks.namesFailures && Object.keys(judgement.avoiding).length > 0) {
      const samples = { ...this.pass.context.config.samples };
      for (const [name, entry] of Object.entries(judgement.avoiding)) samples[name] = { ...samples[name], ...entry };
      const second = new RowTrial(database, new TableFiller(samples), stateBefore, migration, after, reached);
      await judgeBehindAcceptedFailures(judgement, second);
    }
    if (verdict.result === 'ok' && stateAfter) await tryDownOnNewRows(judgement, this.filler, stateAfter);
    for (const label of stateBefore.own.tables.map(labelOf))
      if (trial.unfilled.has(label)) this.unfilled.set(label, trial.unfilled.get(label) ?? '');
  }

  async trySuggestion({ verdict, migration, stateBefore }: Case, after: SchemaModel): Promise<void> {
    const { database } = this.pass;
    const { suggestion } = verdict;
    if (!suggestion || !('down' in suggestion)) return;
    const section = readSection({ text: suggestion.down, file: 'the down' }, database.replay.dialect, 'down');
    const proposed = { ...migration, down: { kind: 'sql', ...section } as const };
    const reached = reachedTables(proposed, stateBefore.whole, after);
    const trial = new RowTrial(database, this.filler, stateBefore, proposed, after, reached);
    const declined = await objectionOnRows(trial, stateBefore);
    if (declined) verdict.suggestion = { declined };
  }

  /** The schemas between the migrations that were only run are not known, so an entry that those mention may match. */
  warnOfUnmatchedSamples(cases: readonly Case[]): void {
    const judged = new Set(cases.map(({ migration }) => migration.file));
    const texts = (cases.at(-1)?.stateBefore.migrations ?? [])
      .filter(({ file }) => !judged.has(file))
      .map(({ up }) => (up.kind === 'sql' ? up.statements.map(({ text }) => text).join('\n') : up.text));
    const entries = Object.entries(this.pass.context.config.samples ?? {}).filter(
      ([name]) => !texts.some((text) => name.split('.').every((part) => mentionsName(text, part))),
    );
    const models = cases.flatMap(({ stateBefore, after }) => [stateBefore.whole, after ?? stateBefore.whole]);
    if (cases.at(-1)?.after) unmatchedSamples(Object.fromEntries(entries), models).forEach(this.warn);
  }

  warnOfUnfilledTables(): void {
    for (const [table, reason] of this.unfilled)
      this.warn(`No sample row was found for ${table}, so nothing is proven for its rows: ${reason}.`);
  }
}

/** Adds to each verdict what sample rows show. Without `judges-all`, only the proposed downs are tried. */
export async function verifyOnRows(
  pass: Pass,
  cases: readonly Case[],
  extent: 'judges-all' | 'suggestions',
): Promise<void> {
  const rowsPass = new RowsPass(pass);
  for (const each of cases) {
    const { verdict, after } = each;
    const isInOrder = verdict.result === 'ok' || verdict.result === 'breakpoint';
    if (after && isInOrder && extent === 'judges-all') await rowsPass.judge(each, after, each === cases.at(-1));
    if (after) await rowsPass.trySuggestion(each, after);
    pass.report(verdict);
  }
  rowsPass.warnOfUnfilledTables();
  if (extent === 'judges-all') rowsPass.warnOfUnmatchedSamples(cases);
}
