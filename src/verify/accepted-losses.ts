// The tables and columns whose loss a migration accepts by the marks `drop-table` and `drop-column`.
import { labelOf, type Table } from '../engines/schema/model.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { holdsRowsOf, trackerFor, type UpStatements } from '../sample-rows/lineage.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { withPartitionParents } from '../sample-rows/table-order.js';
import { findTable } from '../schema/renames.js';
import { DIALECTS } from '../sql/dialects/all.js';
import type { Statement } from '../sql/script.js';
import type { Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { originalColumn, type TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, type QualifiedName } from '../sql/tokens.js';

export interface UpRun extends UpStatements {
  migration: Migration;
}

/** The tables that a statement makes, fills, renames or drops. Those are the steps of a rebuild. */
function rebuildTargets(operation: Operation): QualifiedName[] {
  switch (operation.kind) {
    case 'create-table':
      return [operation.table];
    case 'query':
      return operation.writes.flatMap(({ verb, tables }) => (verb === 'insert' ? tables : []));
    case 'alter-table':
      return operation.actions.some(({ kind }) => kind === 'rename-table') ? [operation.table] : [];
    case 'drop':
      return operation.object === 'table' ? operation.names : [];
    default:
      return [];
  }
}

/** Everything here goes by the names that tables and columns had before the up. */
export class AcceptedLosses {
  private readonly tracker: TableTracker;
  private readonly originals: Map<TrackedTable, Table>;
  private readonly tables = new Set<Table>();
  private readonly columns: { table: Table; name: string }[] = [];
  /** The tables on which a statement that accepts `drop-column` has done a step of a rebuild. */
  private readonly markedSteps = new Set<TrackedTable>();
  /** The text of each statement that copies rows, with the tables that it reads. */
  private readonly copies: { text: string; sources: TrackedTable[] }[] = [];

  constructor(private readonly run: UpRun) {
    const { before, statements } = run;
    this.tracker = trackerFor(run);
    this.originals = new Map(before.tables.map((table) => [this.tracker.get(table), table]));
    for (const statement of statements) this.note(statement);
    for (const [tracked, table] of this.originals) if (tracked.isGone) this.noteRebuild(tracked, table);
  }

  private note(statement: Statement): void {
    const operation = operationOf(statement);
    if (operation.kind === 'query' && operation.reads.length === 0) return;
    const reads =
      operation.kind === 'create-table' ? operation.contents.reads : operation.kind === 'query' ? operation.reads : [];
    this.copies.push({ text: statement.text, sources: reads.map((name) => this.tracker.get(name)) });
    const present = [...this.originals].filter(([{ isGone }]) => !isGone);
    const targets = rebuildTargets(operation);
    const acceptsColumns = accepts(this.run.migration, 'drop-column', statement);
    if (acceptsColumns) this.noteDroppedColumns(operation);
    // The table that a CREATE TABLE names is there only after it.
    const markSteps = (): void => {
      for (const name of acceptsColumns ? targets : []) this.markedSteps.add(this.tracker.get(name));
    };
    markSteps();
    this.tracker.note(operation);
    markSteps();
    if (accepts(this.run.migration, 'drop-table', statement))
      for (const [{ isGone }, table] of present) if (isGone) this.tables.add(table);
  }

  private noteDroppedColumns(operation: Operation): void {
    if (operation.kind === 'drop' && operation.cascades && /^(type|domain)$/.test(operation.object))
      this.noteDroppedTypes(operation.names);
    if (operation.kind !== 'alter-table') return;
    const tracked = this.tracker.get(operation.table);
    const table = this.originals.get(tracked);
    for (const action of operation.actions) {
      const name = action.kind === 'drop-column' ? originalColumn(tracked, action.column) : undefined;
      if (table && name !== undefined) this.columns.push({ table, name });
    }
  }

  private noteDroppedTypes(types: readonly QualifiedName[]): void {
    for (const [tracked, table] of this.originals)
      for (const { name, type } of table.columns)
        if (types.some((each) => mentionsName(type, each.name)) && this.isAbsentAfter(tracked, name))
          this.columns.push({ table, name });
  }

  /** Whether a table ends without a column of this name, and not because a statement has renamed that. */
  private isAbsentAfter(table: TrackedTable, column: string): boolean {
    const columns = findTable(this.run.after, table.name)?.columns ?? [];
    return !table.columns.has(column.toLowerCase()) && !columns.some(({ name }) => this.isSameName(name, column));
  }

  /** A table whose copy takes its name is not lost. It loses only the columns that the copy leaves out. */
  private noteRebuild(old: TrackedTable, table: Table): void {
    const copy = [old.name, table]
      .map((name) => this.tracker.get(name))
      .find((each) => !each.isGone && holdsRowsOf(each, old));
    if (!copy) return;
    this.tables.delete(table);
    if (!this.markedSteps.has(old) && !this.markedSteps.has(copy)) return;
    const texts = this.copies.filter(({ sources }) => sources.includes(old)).map(({ text }) => text);
    for (const { name } of table.columns) {
      const last = [...old.columns].find(([, original]) => original && this.isSameName(original, name))?.[0] ?? name;
      // A column that the copying statement names may live on under another name.
      if (this.isAbsentAfter(copy, last) && !texts.some((text) => mentionsName(text, last)))
        this.columns.push({ table, name });
    }
  }

  private isSameName(a: string, b: string): boolean {
    return DIALECTS[this.run.before.engine].partNamesIgnoreCase ? a.toLowerCase() === b.toLowerCase() : a === b;
  }

  /** Whether the loss of a table, or of this column of it, is accepted. A partition goes with its table. */
  covers({ table: label, column }: Pick<RowChange, 'table' | 'column'>): boolean {
    const { before } = this.run;
    const owners = before.tables
      .filter((table) => labelOf(table) === label)
      .flatMap((table) => withPartitionParents(table, before));
    return (
      owners.some((table) => this.tables.has(table)) ||
      this.columns.some(
        ({ table, name }) => column !== undefined && owners.includes(table) && this.isSameName(name, column),
      )
    );
  }
}
