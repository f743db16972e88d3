import type { Samples } from '../config/samples.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { type ForeignKey, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { NULL } from '../engines/schema/row-access.js';
import { addChildren } from './added-children.js';
import { fillColumnsOf } from './fill-columns.js';
import { findRows, insertOf, type Parents, type SampleRow } from './find-rows.js';
import { parentValues, resolveCycles, UnresolvedCycle } from './foreign-key-cycles.js';
import type { MigrationHints } from './migration-hints.js';
import { laggingCounters } from './row-changes.js';
import { plansFor, type RowPlan } from './row-plans.js';
import { RowWriter } from './row-writer.js';
import { declaredKeyOf, samplesOfColumn } from './samples-setting.js';
import { isRefusal, type Snapshot, takeSnapshot, tuplesOf } from './snapshot.js';
import { parentsFirst, referencedTables, withPartitionParents } from './table-order.js';
import { shapeOf, type TableShape } from './table-shape.js';

export interface FillResult {
  /** The sample rows, in the order in which they were stored. */
  rows: (SampleRow & { table: Table })[];
  /** All rows of the database, including those that migrations and triggers have stored. */
  snapshot: Snapshot;
  /** The tables that have no row, each with the reason. */
  unfilled: Map<string, string>;
  /** The columns whose counters could not be moved past the sample ids, each as `table.column`. */
  lagging: string[];
}

export interface FillRequest {
  model: SchemaModel;
  /** The rows that migrations have stored. */
  present: Snapshot;
  /** All rows of the database, if it has sample rows already. New rows then get other ids and values than those. */
  carried?: Snapshot;
  /** Whether rows with extreme values are planned too. */
  extreme?: boolean;
  hintsFor(table: Table): MigrationHints;
  isWanted(table: Table, plan: RowPlan): boolean;
}

/** The children of searched rows count as searched too, and are numbered from here. */
const FIRST_CHILD = 1000;

type Found = Awaited<ReturnType<typeof findRows>>;

/**
 * Moves each id counter past the stored ids, as real inserts would have. Returns the columns for which the engine
 * refuses that.
 */
export async function advanceCounters(connection: Connection, snapshot: Snapshot): Promise<string[]> {
  const lagging = (await laggingCounters(connection, snapshot)).sort((a, b) => Number(a.highest - b.highest));
  const refused: string[] = [];
  for (const { counter, highest, change } of lagging)
    await connection.administer(counter.passing(highest)).catch((error) => {
      if (!isRefusal(error)) throw error;
      refused.push(`${change.table}.${change.column}`);
    });
  return refused;
}

/**
 * Fills scratch databases with sample rows. Searching for rows that a table accepts is slow, so the rows are reused for
 * as long as the table's definition and the rows that it refers to stay the same.
 */
export class TableFiller {
  private readonly rowsBySignature = new Map<string, Found>();

  private readonly tableNumbers = new Map<string, number>();

  constructor(private readonly samples: Samples = {}) {}

  private shapeOf(connection: Connection, request: Omit<FillRequest, 'isWanted'>, table: Table): TableShape {
    const { tableNumbers, samples } = this;
    // Every table is numbered, so that its ids do not depend on which tables are filled.
    if (!tableNumbers.has(labelOf(table)))
      for (const each of parentsFirst(request.model).tables)
        if (!tableNumbers.has(labelOf(each))) tableNumbers.set(labelOf(each), tableNumbers.size);
    const tableNumber = tableNumbers.get(labelOf(table)) ?? 0;
    return shapeOf(table, request.model, connection.dialect, {
      ...request,
      hints: request.hintsFor(table),
      samples,
      tableNumber,
    });
  }

  /** Gives sample values to some columns of the sample rows that exist already. */
  async fillColumns(
    connection: Connection,
    request: Pick<FillRequest, 'model' | 'present' | 'hintsFor'>,
    wanted: readonly { table: Table; columns: readonly string[] }[],
  ): Promise<void> {
    if (wanted.length === 0) return;
    await RowWriter.during(connection, [], async (writer) => {
      for (const { table, columns } of wanted)
        await fillColumnsOf(connection, writer, request, this.shapeOf(connection, request, table), columns);
    });
  }

  /** Gives children to the rows that the migration searches for, so that removing one shows a cascade or a refusal. */
  private async childrenOfSearched(
    connection: Connection,
    writer: RowWriter,
    request: FillRequest,
    stored: FillResult['rows'],
  ): Promise<void> {
    const searched = (): FillResult['rows'] => stored.filter(({ plan }) => plan.kind === 'searched');
    const [first] = searched();
    if (!first || !request.hintsFor(first.table).removesRows) return;
    for (const table of parentsFirst(request.model).tables) {
      let nth = FIRST_CHILD;
      for (const key of table.foreignKeys) {
        // Neighbouring rows were made for the same values, so every other one stays without children.
        const wanted = searched()
          .filter((row) => row.table !== table && labelOf(row.table) === labelOf(key.references))
          .filter(({ plan }) => plan.nth >= FIRST_CHILD || plan.nth % 2 === 0)
          .map(({ values }) => key.references.columns.map((name) => values.get(name) ?? NULL));
        const plan = { kind: 'searched', nth, index: nth++ } as const;
        if (wanted.length === 0 || !request.isWanted(table, plan)) continue;
        const shape = this.shapeOf(connection, request, table);
        const added = await addChildren(connection, writer, request, shape, [key, wanted]);
        stored.push(...added.map(({ values }) => ({ table, plan, values })));
      }
    }
  }

  /** Makes the stored rows obey the entries `references` and `everyParent` of `samples`. */
  private async relate(connection: Connection, writer: RowWriter, request: FillRequest): Promise<void> {
    if (!Object.values(this.samples).some((entry) => !('rows' in entry) && (entry.references || entry.everyParent)))
      return;
    const { model, present } = request;
    for (const table of parentsFirst(model).tables) {
      const declared = table.columns.flatMap(({ name }) => declaredKeyOf(this.samples, model, table, name));
      for (const key of declared)
        await resolveCycles(connection, writer, model, [[table, key]], present).catch((error) => {
          // The search for a failing row may have left out the parents.
          if (!(error instanceof UnresolvedCycle)) throw error;
        });
      for (const key of [...table.foreignKeys, ...declared]) {
        if (!key.columns.some((name) => samplesOfColumn(this.samples, [table], name).everyParent)) continue;
        const parents = await takeSnapshot(connection, referencedTables(key, model));
        const wanted = tuplesOf(parents.get(labelOf(key.references)), key.references.columns);
        await addChildren(connection, writer, request, this.shapeOf(connection, request, table), [key, wanted]);
      }
    }
  }

  private async store(
    connection: Connection,
    request: FillRequest,
    unfilled: Map<string, string>,
  ): Promise<FillResult['rows']> {
    const { model, present, carried = present } = request;
    const { rows: access } = await catalogueFor(model.engine);
    const { tables, circular } = parentsFirst(model);
    const isSelfReference = ([table, key]: [Table, ForeignKey]): boolean => labelOf(table) === labelOf(key.references);
    const later = circular.filter((each) => !isSelfReference(each));
    const skipped = new Set(unfilled.keys());
    return RowWriter.during(connection, later, async (writer) => {
      const stored: FillResult['rows'] = [];
      const read: Snapshot = new Map();
      const open = new Set(later);
      const resolveReadyCycles = async (waiting: readonly Table[]): Promise<void> => {
        const ready = [...open].filter(
          ([table, key]) => ![table, ...referencedTables(key, model)].some((each) => waiting.includes(each)),
        );
        for (const each of ready) open.delete(each);
        if (ready.length > 0) read.clear();
        await resolveCycles(connection, writer, model, ready, present);
      };
      for (const [i, table] of tables.entries()) {
        await resolveReadyCycles(tables.slice(i));
        if (!access.holdsRows(table) || skipped.has(labelOf(table))) continue;
        const shape = this.shapeOf(connection, request, table);
        if (shape.room === 0) unfilled.set(labelOf(table), 'samples gives it no rows');
        const isWanted = (plan: RowPlan): boolean => request.isWanted(table, plan);
        const wanted = plansFor(shape).map(isWanted);
        if (!wanted.includes(true)) continue;
        const parents: Parents = new Map();
        for (const key of shape.foreignKeys.filter((each) => !circular.some(([, other]) => other === each)))
          parents.set(key, await parentValues(connection, model, key.references, present, read));
        const selfReferences = circular
          .filter((each) => isSelfReference(each) && withPartitionParents(table, model).includes(each[0]))
          .map(([, key]) => key);
        const triggers = model.triggers.map(({ sql }) => sql);
        const held = carried.get(labelOf(table));
        const existing = (held?.rows ?? []).map(
          (row) => new Map(held?.table.columns.map(({ name }, c) => [name, row[c] as string])),
        );
        const signature = JSON.stringify([shape, [...parents.values()], wanted, held?.rows, triggers]);
        let found = this.rowsBySignature.get(signature);
        if (found?.rows.length) await writer.write([insertOf({ shape, access }, found.rows)]);
        found ??= await findRows({ shape, parents, selfReferences, existing, access, isWanted }, writer);
        this.rowsBySignature.set(signature, found);
        stored.push(...found.rows.map((row) => ({ ...row, table })));
        if (found.refusal) unfilled.set(labelOf(table), found.refusal);
      }
      await resolveReadyCycles([]);
      await this.childrenOfSearched(connection, writer, request, stored);
      await this.relate(connection, writer, request);
      return stored;
    });
  }

  async fill(connection: Connection, request: FillRequest): Promise<FillResult> {
    const leftEmpty = new Map(
      [...request.present].flatMap(([label, { unreadable }]): [string, string][] =>
        unreadable ? [[label, unreadable]] : [],
      ),
    );
    for (let mayBeStale = this.rowsBySignature.size > 0; ; ) {
      const reasons = new Map(leftEmpty);
      try {
        const rows = await this.store(connection, request, reasons);
        const snapshot = await takeSnapshot(connection, request.model.tables);
        const lagging = await advanceCounters(connection, snapshot);
        const empty = [...snapshot].filter(
          ([, { table, rows: held }]) => held.length === 0 && !request.hintsFor(table).left.isWhole,
        );
        const unfilled = new Map(
          empty.map(([label, found]) => [
            label,
            found.unreadable ?? reasons.get(label) ?? 'it keeps no rows of its own',
          ]),
        );
        return { rows, snapshot, unfilled, lagging };
      } catch (error) {
        if (error instanceof UnresolvedCycle && !leftEmpty.has(labelOf(error.table)))
          leftEmpty.set(labelOf(error.table), error.message);
        else if (mayBeStale && isRefusal(error)) {
          // Cached rows can be refused after a migration changes a function that a CHECK calls, so they are searched
          // for again.
          this.rowsBySignature.clear();
          mayBeStale = false;
        } else throw error;
      }
    }
  }
}
