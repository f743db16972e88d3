// Keeps sample rows from one migration to the next, as production keeps its rows.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type Column, labelOf, type Table } from '../engines/schema/model.js';
import { NULL } from '../engines/schema/row-access.js';
import { mentionsName } from '../sql/tokens.js';
import type { FillRequest, FillResult, TableFiller } from './fill.js';
import { keyIn, type Row, withKinds, withoutSeeded } from './known-rows.js';
import { Lineage, type UpStatements } from './lineage.js';
import { changesIn } from './row-changes.js';
import type { RowPlan } from './row-plans.js';
import { isRefusal, type Snapshot } from './snapshot.js';
import { isValidated, storeRows, withoutOrphans } from './store-rows.js';
import { parentsFirst } from './table-order.js';

interface CarriedTable {
  /** The table as it was when it had these rows. */
  table: Table;
  rows: Row[];
  /** The new columns that their migration has left NULL or at their default. */
  unfilled: string[];
  /** Whether fresh rows would differ, because a migration has changed these or added a constraint as NOT VALID. */
  isChanged: boolean;
  /** How many `listed` rows it has been given. A new enum label or seeded parent gets a further one. */
  listed: number;
}

/** A migration's rows before its up, and the rows after it: with samples, and as the migrations alone leave them. */
export interface Passage {
  before: FillResult;
  after: Snapshot;
  seeded: Snapshot;
}

function definitionOf({ columns, primaryKey, indexes, checks, foreignKeys }: Table): string {
  const unique = indexes.filter((index) => index.unique).map(({ keys }) => keys);
  const types = columns.map(({ name, type, nullable }) => [name, type, nullable]);
  return JSON.stringify([types, primaryKey?.columns, unique, checks.length, foreignKeys.length]);
}

export class CarriedRows {
  private readonly tables = new Map<string, CarriedTable>();
  /** How many `listed` rows the tables have been given for the current migration. */
  private readonly listed = new Map<string, number>();

  /** The rows of the current migration's first run. */
  private first?: FillResult;

  constructor(private readonly filler: TableFiller) {}

  get isEmpty(): boolean {
    return this.tables.size === 0;
  }

  /** Forgets the rows of these tables, or of all, so that they are filled afresh. */
  forget(tables?: readonly Table[]): void {
    if (!tables) this.tables.clear();
    for (const table of tables ?? []) this.tables.delete(labelOf(table));
  }

  /** Whether fresh rows could not take the place of the carried ones in some of these tables. */
  hasChanges(tables: readonly Table[]): boolean {
    return tables.some((table) => this.tables.get(labelOf(table))?.isChanged);
  }

  /** The carried rows of the requested tables. A table is filled afresh if most of its rows have lost their parents. */
  private rowsFor({ model, present }: FillRequest): Row[] {
    let rows = model.tables.flatMap((table) => {
      const carried = this.tables.get(labelOf(table));
      const isCurrent = carried && definitionOf(carried.table) === definitionOf(table);
      return isCurrent ? carried.rows.map((row) => ({ ...row, table })) : [];
    });
    for (let size = Infinity; rows.length < size; ) {
      size = rows.length;
      const left = withoutOrphans(rows, model, present);
      const isMostlyLeft = (table: Table): boolean =>
        2 * left.filter((row) => row.table === table).length > (this.tables.get(labelOf(table))?.rows.length ?? 0);
      const kept = model.tables.filter(isMostlyLeft);
      rows = left.filter(({ table }) => kept.includes(table));
    }
    return rows;
  }

  /** Stores the carried rows, and adds samples for new tables, new columns and what this migration searches for. */
  private async prepare(
    connection: Connection,
    request: FillRequest,
    carriedRows: readonly Row[],
    isRetyped: (table: Table) => boolean,
  ): Promise<FillResult> {
    const { model, present } = request;
    const stored = await storeRows(connection, model, present, carriedRows).catch((error) =>
      isRefusal(error) ? [] : Promise.reject(error),
    );
    const carriedOf = (table: Table): CarriedTable | undefined =>
      stored.some((row) => row.table === table) ? this.tables.get(labelOf(table)) : undefined;
    // Filling nothing moves the counters past the stored ids, which the triggers of the next inserts need.
    const fillNothing = (): Promise<FillResult> => this.filler.fill(connection, { ...request, isWanted: () => false });
    const { snapshot: carried } = await fillNothing();
    const isWanted = (table: Table, { kind, nth }: RowPlan): boolean => {
      const had = carriedOf(table);
      if (!had || kind === 'searched') return true;
      return kind === 'listed' ? nth >= had.listed : kind === 'large' && !had.isChanged && isRetyped(table);
    };
    const filled = await this.filler.fill(connection, { ...request, carried, isWanted });
    this.countListed(filled.rows);
    const columns = model.tables.map((table) => ({ table, columns: carriedOf(table)?.unfilled ?? [] }));
    const wanted = columns.filter((each) => each.columns.length > 0);
    await this.filler.fillColumns(connection, request, wanted);
    const snapshot = wanted.length > 0 ? (await fillNothing()).snapshot : filled.snapshot;
    const samples = withoutSeeded(snapshot, present);
    const { rows: access } = await catalogueFor(model.engine);
    const known = [...stored, ...filled.rows];
    const rows = parentsFirst(model)
      .tables.filter(access.holdsRows)
      .flatMap((table) =>
        withKinds(
          table,
          known.filter((row) => row.table === table),
          samples.get(labelOf(table)) ?? [],
        ),
      );
    return { ...filled, snapshot, rows };
  }

  private countListed(rows: readonly Row[]): void {
    for (const { table, plan } of rows) if (plan.kind === 'listed') this.listed.set(labelOf(table), plan.nth + 1);
  }

  /**
   * Gives the filler for one migration's trial. Its first fill decides the rows, and each later one stores some of
   * those again.
   */
  fillerFor(after: readonly Table[]): Pick<TableFiller, 'fill'> {
    const isRetyped = (table: Table): boolean => {
      const later = after.find((each) => labelOf(each) === labelOf(table))?.columns;
      return table.columns.some(({ name, type }) => later?.some((each) => each.name === name && each.type !== type));
    };
    let carried: Row[] | undefined;
    this.first = undefined;
    this.listed.clear();
    const fill: TableFiller['fill'] = async (connection, request) => {
      if (request.extreme) return this.filler.fill(connection, request);
      carried ??= this.rowsFor(request);
      if (carried.length === 0) {
        const filled = await this.filler.fill(connection, request);
        if (!this.first) this.countListed(filled.rows);
        this.first ??= filled;
        return filled;
      }
      if (!this.first) {
        this.first = await this.prepare(connection, request, carried, isRetyped);
        return this.first;
      }
      const wanted = this.first.rows.filter(({ table, plan }) => request.isWanted(table, plan));
      const rows = await storeRows(connection, request.model, request.present, wanted);
      return { ...(await this.filler.fill(connection, { ...request, isWanted: () => false })), rows };
    };
    return { fill };
  }

  /** Takes over the rows that an up has left. */
  async advance(up: UpStatements, { before, after, seeded }: Passage): Promise<void> {
    const { rows: access } = await catalogueFor(up.after.engine);
    const lineage = new Lineage(up);
    const earlier = new Map(
      [...before.snapshot].flatMap(([label, found]) => {
        const renamed = lineage.renamed(found);
        return renamed ? [[labelOf(renamed.table), { label, found, renamed, had: this.tables.get(label) }]] : [];
      }),
    );
    this.forget([...before.snapshot.values()].map(({ table }) => table));
    const samples = withoutSeeded(after, seeded);
    for (const [label, later] of after) {
      const { table } = later;
      const { label: oldLabel = '', found, renamed, had } = earlier.get(label) ?? {};
      const names = new Map(found?.table.columns.map(({ name }, i) => [name, renamed?.table.columns[i]?.name ?? '']));
      const known = before.rows
        .filter((row) => labelOf(row.table) === oldLabel)
        .map((row) => ({
          ...row,
          values: new Map([...row.values].map(([name, value]) => [names.get(name) ?? '', value])),
        }));
      // The rows that were made for this migration's conditions would pile up.
      const rows = withKinds(table, known, samples.get(label) ?? []).filter(({ plan }) => plan.kind !== 'searched');
      if (rows.length === 0 || !access.holdsRows(table)) continue;
      const isChanged =
        Boolean(had?.isChanged) ||
        !renamed ||
        changesIn(renamed, later).length > 0 ||
        ![...table.checks, ...table.foreignKeys].every(isValidated);
      // Fresh rows are as good as unchanged ones, and bring back the kinds on which this migration has failed.
      const planned = this.first?.rows.filter((row) => labelOf(row.table) === oldLabel) ?? [];
      if (!isChanged && known.length < planned.length) continue;
      const isUnfilled = (column: Column): boolean => {
        const { name, generated, autoIncrement } = column;
        const values = new Set(rows.map((row) => keyIn(row.values, [name])));
        if (generated || autoIncrement || values.size > 1 || [...names.values()].includes(name)) return false;
        const isAssigned = up.statements.some(
          ({ text }) => /\bUPDATE\s+\S+\s+(\w+\s+){0,2}SET\b/i.test(text) && mentionsName(text, name),
        );
        return values.has(NULL) || (column.default !== null && !isAssigned);
      };
      this.tables.set(label, {
        table,
        rows,
        unfilled: table.columns.filter(isUnfilled).map(({ name }) => name),
        isChanged,
        listed: Math.max(had?.listed ?? 0, this.listed.get(oldLabel) ?? 0),
      });
    }
  }
}
