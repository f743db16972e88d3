// Runs one migration over sample rows, and finds the row that makes it fail.

import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { NULL } from '../engines/schema/row-access.js';
import { MilepostError, messageOf, reasonOf } from '../errors.js';
import type { Action, Migration } from '../migrations/migration.js';
import { lineOf } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import type { RowExample } from '../text/row-example.js';
import { extremesFor } from './extreme-values.js';
import type { FillRequest, FillResult, TableFiller } from './fill.js';
import { fewestFailing } from './halving.js';
import { hintsFor, statementsIn } from './migration-hints.js';
import { type LeftToUp, leftToUp } from './next-file-fills.js';
import { exampleOf, laggingCounters, type RowChange } from './row-changes.js';
import { isRefusal, type Snapshot, takeSnapshot } from './snapshot.js';
import { referencedTables, withPartitionParents } from './table-order.js';
import type { DatabaseState, TrialDatabase } from './trial-database.js';

export interface Failure {
  direction: 'up' | 'down';
  error: MilepostError;
  /** The sample row that makes the migration fail. */
  example?: RowExample;
  /** The columns of that row that the failure seems to be about, apart from its key. */
  columns?: string[];
}

type Row = FillResult['rows'][number];

const MOST_FAILURES = 20;

function textOf(action: Action | undefined): string {
  if (action?.kind !== 'sql') return action?.text ?? '';
  return action.statements
    .map(({ text, verb }) => (verb === 'INSERT' && text.length > 10_000 ? text.slice(0, 1000) : text))
    .join('\n');
}

function idOf(table: Table, { kind, nth }: Row['plan']): string {
  return `${labelOf(table)}\0${kind}\0${nth}`;
}

export class RowTrial {
  /** The rows that the database had when the migration last ran. */
  lastFill?: FillResult;
  /** The rows of the first run. Later runs leave out the rows on which the migration has failed. */
  private first?: FillResult;
  private readonly omitted: ((table: Table, plan: Row['plan']) => boolean)[] = [];
  private readonly text: string;
  private readonly leftToUp: (table: Table) => LeftToUp;

  /** `after` is the whole schema that the up builds. Only the `reached` tables are filled and read. */
  constructor(
    private readonly database: TrialDatabase,
    private readonly filler: Pick<TableFiller, 'fill'>,
    private readonly stateBefore: DatabaseState,
    private readonly migration: Migration,
    readonly after: SchemaModel,
    private readonly reached: Table[] = stateBefore.whole.tables,
  ) {
    this.text = `${textOf(migration.up)}\n${textOf(migration.down)}`;
    this.leftToUp = leftToUp(stateBefore.migrations.at(-1), migration, stateBefore.whole);
  }

  /** The tables for which no row was found, each with the reason. */
  get unfilled(): ReadonlyMap<string, string> {
    return this.first?.unfilled ?? new Map();
  }

  private tableAfterUp(table: Table): Table | undefined {
    return this.after.tables.find((other) => labelOf(other) === labelOf(table));
  }

  /** Whether the migration names this table or changes it. */
  concerns(table: Table): boolean {
    return mentionsName(this.text, table.name) || JSON.stringify(table) !== JSON.stringify(this.tableAfterUp(table));
  }

  private readonly isKept: FillRequest['isWanted'] = (table, plan) =>
    !this.omitted.some((isOmitted) => isOmitted(table, plan));

  /** Resets the database and stores the wanted rows. Returns what the filler was asked for. */
  private async fill(isWanted: FillRequest['isWanted']): Promise<FillRequest> {
    const { database, stateBefore } = this;
    await database.resetTo(stateBefore);
    const { connection } = database.replay.run;
    const statements = statementsIn(this.migration.up, connection.dialect.rules);
    const request = {
      model: { ...stateBefore.whole, tables: this.reached },
      present: stateBefore.rows,
      hintsFor: (table: Table) =>
        hintsFor(table, this.tableAfterUp(table), statements, stateBefore.rows, this.leftToUp(table)),
      isWanted,
    };
    this.lastFill = await this.filler.fill(connection, request).catch((cause) => {
      if (!isRefusal(cause)) throw cause;
      throw new MilepostError(
        'UNSAFE_MIGRATION',
        `The sample rows for ${this.migration.file} could not be stored: ${messageOf(cause)}`,
        {
          hint: 'If a trigger reaches outside its database, set `scratch` (or --scratch) to a server that holds no real data.',
          cause,
        },
      );
    });
    return request;
  }

  private async run(
    directions: readonly Failure['direction'][],
    isWanted: FillRequest['isWanted'],
    onFilled?: () => Promise<void>,
  ): Promise<Failure | undefined> {
    await this.fill(isWanted);
    await onFilled?.();
    for (const direction of directions) {
      const error = await this.database.attempt(this.migration, direction);
      if (error) return { direction, error };
    }
    return undefined;
  }

  /**
   * What the trial says nothing about: the tables that the migration touches and that have no row, and the columns that
   * it touches and that are NULL in every row.
   */
  get unproven(): string[] {
    const reached = new Set(this.reached.map(labelOf));
    return this.stateBefore.own.tables
      .filter((table) => reached.has(labelOf(table)) && this.concerns(table))
      .flatMap((table) => {
        const label = labelOf(table);
        if (this.unfilled.has(label)) return label;
        const left = this.leftToUp(table);
        if (left.isWhole) return [];
        const rows = this.first?.snapshot.get(label)?.rows ?? [];
        const isTouched = (name: string): boolean =>
          mentionsName(this.text, name) || !this.tableAfterUp(table)?.columns.some((column) => column.name === name);
        return table.columns
          .filter(({ name, generated }, i) => !generated && isTouched(name) && rows.every((row) => row[i] === NULL))
          .filter(({ name }) => !left.columns.includes(name))
          .map(({ name }) => `${label}.${name}`);
      });
  }

  /**
   * Returns the tables that the error names, or else those that the migration names, with all the tables that they
   * refer to.
   */
  private involvedTables({ error }: Failure): Set<Table> {
    const { whole } = this.stateBefore;
    const named = (text: string): Table[] =>
      whole.tables.filter((table) => withPartitionParents(table, whole).some(({ name }) => mentionsName(text, name)));
    const inMessage = named(reasonOf(error));
    const involvedTables = new Set(inMessage.length > 0 ? inMessage : named(this.text));
    for (const table of involvedTables)
      for (const key of withPartitionParents(table, whole).flatMap(({ foreignKeys }) => foreignKeys))
        for (const parent of referencedTables(key, whole)) involvedTables.add(parent);
    return involvedTables;
  }

  /**
   * Binary search for the fewest leading rows on which the migration still fails. The last of those rows is the cause.
   */
  private async findFailingRow(
    directions: readonly Failure['direction'][],
    first: Failure,
  ): Promise<[Failure, Row | undefined]> {
    const all = this.lastFill?.rows ?? [];
    const on = (rows: readonly Row[]): Promise<Failure | undefined> => {
      const ids = new Set(rows.map(({ table, plan }) => idOf(table, plan)));
      return this.run(directions, (table, plan) => ids.has(idOf(table, plan)));
    };
    const involvedTables = this.involvedTables(first);
    const few = all.filter(({ table }) => involvedTables.has(table));
    const narrowed = few.length < all.length ? await on(few) : first;
    const rows = narrowed ? few : all;
    let failure = narrowed ?? first;
    // Rows may be stored in another order than they are searched in.
    const lastStored = (): Row | undefined => {
      const stored = new Map(this.lastFill?.rows.map((each) => [idOf(each.table, each.plan), each]));
      return rows.flatMap(({ table, plan }) => stored.get(idOf(table, plan)) ?? []).at(-1);
    };
    let row = narrowed ? lastStored() : all.at(-1);
    // Many migrations fail on any row at all, so the first guess ends at the first row of the last table.
    const guess = rows.findIndex(({ table }) => table === rows.at(-1)?.table) + 1;
    await fewestFailing(rows.length, guess, async (leading) => {
      const found = await on(rows.slice(0, leading));
      if (found) [failure, row] = [found, lastStored()];
      return Boolean(found);
    });
    return [failure, row];
  }

  /**
   * Chooses the columns to show in an example row: those that the error names, or else those that the failed statement
   * names, or else those that get a new foreign key.
   */
  private columnsIn({ error }: Failure, { table, values }: Row): string[] {
    const reason = error.message
      .split('\n')
      .slice(1)
      .filter((line) => !line.startsWith('Failing row'))
      .join('\n');
    const { up, down } = this.migration;
    const statements = [up, down].flatMap((action) => (action?.kind === 'sql' ? action.statements : []));
    const lines = error.excerpt?.lines.map((line) => line.trim()).filter(Boolean) ?? [];
    const alike = statements.filter(({ text }) => lines.some((line) => text.includes(line.replace(/;$/, ''))));
    const failed = alike.findLast((each) => (lineOf(each) ?? Infinity) <= (error.line ?? 0)) ?? alike[0];
    const statement = failed?.text ?? lines.join('\n');
    const columns = [...values.keys()];
    const isQuoted = (name: string): boolean =>
      mentionsName(reason, name) &&
      ['"', "'", '`', '.', '(', ', '].some((mark) => reason.toLowerCase().includes(mark + name.toLowerCase()));
    const hasValue = (name: string): boolean =>
      (values.get(name)?.length ?? 0) > 4 && reason.includes(values.get(name)?.slice(1, -1) ?? '');
    const keysOf = (of: Table | undefined): string[] => of?.foreignKeys.flatMap((key) => key.columns) ?? [];
    const keyed = keysOf(this.tableAfterUp(table)).filter((name) => !keysOf(table).includes(name));
    const inStatement = columns.filter((name) => mentionsName(statement, name));
    // An error about `assets.id` does not mean the id of a row that is being copied there from another table.
    const isKeyOfOther = (name: string): boolean =>
      Boolean(table.primaryKey?.columns.includes(name)) && !reasonOf(error).includes(table.name);
    const quoted = columns.filter((name) => isQuoted(name) && !isKeyOfOther(name));
    return [quoted, inStatement.filter(hasValue), inStatement, keyed].find((some) => some.length > 0) ?? [];
  }

  /**
   * Runs the given directions over the sample rows, and finds the row behind a failure. If `goesOn` says so, it then
   * leaves out the rows of that kind and tries again, so that one failure does not hide the next. Returns the failures, and
   * whether the last run passed. `onFilled` sees the rows before each run that is not part of a search.
   */
  async start(
    directions: readonly Failure['direction'][],
    goesOn: (failure: Failure) => boolean,
    onFilled?: () => Promise<void>,
  ): Promise<{ failures: Failure[]; hasPassed: boolean }> {
    const failures: Failure[] = [];
    for (;;) {
      const first = await this.run(directions, this.isKept, onFilled);
      this.first ??= this.lastFill;
      if (!first) return { failures, hasPassed: true };
      const [failure, row] = await this.findFailingRow(directions, first);
      const found = row ? this.withExample(failure, row) : failure;
      failures.push(found);
      if (!row || !goesOn(found) || failures.length === MOST_FAILURES) return { failures, hasPassed: false };
      this.omitRowsLike(row, found.columns ?? []);
    }
  }

  private withExample(failure: Failure, row: Row): Failure {
    const named = this.columnsIn(failure, row);
    const columns = named.filter((name) => !row.table.primaryKey?.columns.includes(name));
    return { ...failure, example: exampleOf(row.table, row.values, named), columns };
  }

  /** Leaves out the rows that would probably fail as this one did. After two plain rows, that is the whole table. */
  private omitRowsLike({ table, plan, values }: Row, columns: readonly string[]): void {
    const nulls = columns.filter((name) => values.get(name) === NULL);
    const isPlain = plan.kind === 'plain' && nulls.length === 0;
    const own = (this.first?.rows ?? []).filter((other) => other.table === table);
    const isAll = isPlain && own.some((other) => other.plan.kind === 'plain' && !this.isKept(table, other.plan));
    const isAlike = (other: Row): boolean =>
      nulls.length > 0
        ? nulls.every((name) => other.values.get(name) === NULL)
        : !isPlain && other.plan.kind.endsWith(plan.kind);
    const ids = new Set([plan, ...own.filter(isAlike).map((other) => other.plan)].map((each) => idOf(table, each)));
    this.omitted.push((other, otherPlan) => other === table && (isAll || ids.has(idOf(other, otherPlan))));
  }

  /** Runs an up that has passed again, with one further row for each extreme value that it could fail on. */
  async failuresOnExtremes(): Promise<Failure[]> {
    const failures: Failure[] = [];
    for (const table of this.reached)
      for (const kind of extremesFor(table, this.tableAfterUp(table), textOf(this.migration.up))) {
        const request = await this.fill(this.isKept);
        const { rows } = await this.filler.fill(this.database.replay.run.connection, {
          ...request,
          carried: this.lastFill?.snapshot,
          extreme: true,
          isWanted: (other, plan) => other === table && plan.kind === kind,
        });
        const [row] = rows;
        const error = row && (await this.database.attempt(this.migration, 'up'));
        if (row && error) failures.push(this.withExample({ direction: 'up', error }, row));
      }
    return failures;
  }

  /** Reads the current rows, and reports the id counters that have fallen behind the stored ids during the trial. */
  async readBack({ tables }: SchemaModel): Promise<{ snapshot: Snapshot; counters: RowChange[] }> {
    const { connection } = this.database.replay.run;
    const unreached = new Set(
      this.stateBefore.whole.tables.filter((table) => !this.reached.includes(table)).map(labelOf),
    );
    const snapshot = await takeSnapshot(
      connection,
      tables.filter((table) => !unreached.has(labelOf(table))),
    );
    const counters = (await laggingCounters(connection, snapshot)).map(({ change }) => change);
    return {
      snapshot,
      counters: counters.filter(({ table, column }) => !this.lastFill?.lagging.includes(`${table}.${column}`)),
    };
  }
}
