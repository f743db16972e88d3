// Follows tables and columns through the renames and rebuilds of a migration.
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { findTable } from '../schema/renames.js';
import { DIALECTS } from '../sql/dialects/all.js';
import type { Statement } from '../sql/script.js';
import type { Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { originalColumn, TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { changesIn, type RowChange } from './row-changes.js';
import { type Snapshot, type TableRows, tuplesOf } from './snapshot.js';

export interface UpStatements {
  /** The statements of an up. For code, those that it has sent. */
  statements: readonly Statement[];
  before: SchemaModel;
  after: SchemaModel;
  /** The schema of the history table, which is usually the connection's own. */
  historySchema: string;
}

export function trackerFor({ before, historySchema }: UpStatements): TableTracker {
  // The model leaves out the name of the connection's own schema, so a schema that it names is another one.
  const ownSchemas = [historySchema, 'public', 'main'].filter(
    (own) => !before.tables.some(({ schema }) => schema === own),
  );
  return new TableTracker({ ownSchemas, ignoresCase: DIALECTS[before.engine].namesIgnoreCase });
}

export function holdsRowsOf(table: TrackedTable, source: TrackedTable): boolean {
  const sources = new Set(table.filledFrom);
  for (const each of sources) for (const earlier of each.filledFrom) sources.add(earlier);
  return sources.has(source);
}

export class Lineage {
  private readonly tracker: TableTracker;
  private readonly originals: Map<string, TrackedTable>;

  /** `visit` sees each statement while the tracker still knows the tables by the names that the statement uses. */
  constructor(
    private readonly up: UpStatements,
    visit?: (statement: Statement, operation: Operation, tracker: TableTracker) => void,
  ) {
    this.tracker = trackerFor(up);
    this.originals = new Map(up.before.tables.map((table) => [labelOf(table), this.tracker.get(table)]));
    for (const statement of up.statements) {
      const operation = operationOf(statement);
      visit?.(statement, operation, this.tracker);
      this.tracker.note(operation);
    }
  }

  /** A table from before the up and, if it was rebuilt, the table that has taken its name. */
  private ends(table: Table): [old: TrackedTable, last: TrackedTable] {
    const old = this.originals.get(labelOf(table)) as TrackedTable;
    const copy = [table, old.name]
      .map((name) => this.tracker.get(name))
      .find((each) => each !== old && !each.isGone && (holdsRowsOf(each, old) || (old.isGone && !each.original)));
    return [old, copy ?? old];
  }

  /** The tables that a table's rows pass through on their way to the end of the up. */
  stagesOf(table: Table): TrackedTable[] {
    const [old, last] = this.ends(table);
    const sources = new Set([last]);
    for (const each of sources) for (const earlier of each.filledFrom) if (!earlier.original) sources.add(earlier);
    return [...new Set([old, last, ...[...sources].filter((each) => holdsRowsOf(each, old))])];
  }

  /** A table's rows under the names that the table and its columns have after the up. Undefined if it is dropped. */
  renamed(found: TableRows): TableRows | undefined {
    const { table } = found;
    const [old, last] = this.ends(table);
    // Dynamic SQL can rename a table back unseen, so its own name is tried too.
    const later = last.isGone ? undefined : (findTable(this.up.after, last.name) ?? findTable(this.up.after, table));
    if (!later) return undefined;
    const through = (name: string | undefined, stage: TrackedTable): string | undefined => {
      if (name === undefined || stage.columns.size === 0) return name;
      const moved = [...stage.columns].find(([, original]) => original?.toLowerCase() === name.toLowerCase())?.[0];
      return moved ?? (originalColumn(stage, name) === undefined ? undefined : name);
    };
    const nameOf = (name: string): string => {
      const now = [...new Set([old, last])].reduce(through, name);
      const column =
        later.columns.find((each) => each.name === now) ??
        later.columns.find((each) => each.name.toLowerCase() === now?.toLowerCase());
      // No column has an empty name, so a dropped column is not compared with a new one of the same name.
      return column?.name ?? '';
    };
    const columns = table.columns.map((column) => ({ ...column, name: nameOf(column.name) }));
    const primaryKey = table.primaryKey && { ...table.primaryKey, columns: table.primaryKey.columns.map(nameOf) };
    return { ...found, table: { ...table, schema: later.schema, name: later.name, columns, primaryKey } };
  }

  /** The tables and columns that are gone after the up, and whose values no new column holds. */
  dropped(before: Snapshot, after: Snapshot): RowChange[] {
    const valuesOf = (found: TableRows, name: string): string[] => tuplesOf(found, [name]).map(String);
    const isOld = (table: Table, name: string): boolean =>
      Boolean(findTable(this.up.before, table)?.columns.some((column) => column.name === name));
    const added = [...after.values()].flatMap((found) =>
      found.table.columns.flatMap(({ name }) => (isOld(found.table, name) ? [] : new Set(valuesOf(found, name)))),
    );
    return [...before].flatMap(([table, found]): RowChange[] => {
      const later = this.renamed(found)?.table.columns;
      const lost = found.table.columns.filter(({ name, generated }, i) => {
        const values = generated || later?.[i]?.name ? [] : valuesOf(found, name);
        return values.length > 0 && !added.some((held) => values.every((value) => held.has(value)));
      });
      if (later) return lost.map(({ name }) => ({ table, column: name, message: `${table}.${name} is dropped` }));
      return lost.length > 0 ? [{ table, message: `${table} is dropped` }] : [];
    });
  }

  /**
   * Compares each table's rows before and after the up, under the later names. `narrow` can leave out the rows and
   * columns that are expected to change.
   */
  changes(
    before: Snapshot,
    after: Snapshot,
    narrow = (_table: Table, old: TableRows, _later: TableRows): TableRows => old,
  ): RowChange[] {
    return [...before.values()].flatMap((found) => {
      const old = this.renamed(found);
      const later = old && after.get(labelOf(old.table));
      return old && later && !old.unreadable && !later.unreadable
        ? changesIn(narrow(found.table, old, later), later)
        : [];
    });
  }
}
