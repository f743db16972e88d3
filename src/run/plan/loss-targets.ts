// Reads from downs which tables and columns they drop or empty.
import type { Action } from '../../migrations/migration.js';
import type { Dialect } from '../../sql/dialect.js';
import { splitScript } from '../../sql/split.js';
import { singleActions } from '../../sql/statements/actions.js';
import type { Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { originalColumn, TableTracker, type TrackedTable } from '../../sql/statements/table-tracker.js';
import { tableWritesOf } from '../../sql/statements/table-writes.js';
import type { QualifiedName } from '../../sql/tokens.js';

/** A table or one of its columns, by the names that they have now. `keptColumns` are those that a rebuild keeps. */
export interface Target {
  table: QualifiedName;
  column?: string;
  keptColumns?: string[];
}

const STRING_LITERAL = /`((?:\\.|[^`\\])*)`|'((?:\\.|[^'\\\n])*)'|"((?:\\.|[^"\\\n])*)"/gs;

/** Code cannot be read ahead, but most of the SQL that it sends stands in it as strings. */
export function operationsOf(action: Action, dialect: Dialect): Operation[] {
  if (action.kind === 'sql') return action.statements.map(operationOf);
  return [...action.text.matchAll(STRING_LITERAL)].flatMap(([, ...forms]) => {
    const text = (forms.find(Boolean) ?? '').replace(/\\([`'"])/g, '$1');
    try {
      return splitScript({ text, file: '' }, dialect).map(operationOf);
    } catch {
      return []; // It is not SQL.
    }
  });
}

/** The names of the tables whose rows all go. A view has none of its own. */
function emptiedBy(operation: Operation): QualifiedName[] {
  if (operation.kind === 'drop' && operation.object !== 'table') return [];
  return tableWritesOf(operation).flatMap(({ table, effect }) => (effect === 'empty' ? table : []));
}

/** Follows the tables through the downs of one run. */
export class TargetFinder {
  private readonly tracker: TableTracker;
  /** The tables that a rebuild has made, each with the name of the table whose rows it took over. */
  private readonly rebuilt = new Map<TrackedTable, QualifiedName>();

  constructor(dialect: Dialect, ownSchema: string) {
    this.tracker = new TableTracker({ ownSchemas: [ownSchema], ignoresCase: dialect.namesIgnoreCase });
  }

  private liveName(table: TrackedTable): QualifiedName | undefined {
    return this.rebuilt.get(table) ?? table.original;
  }

  private droppedColumns(operation: Operation): Target[] {
    if (operation.kind !== 'alter-table') return [];
    const tracked = this.tracker.get(operation.table);
    const table = this.liveName(tracked);
    return singleActions(operation.actions).flatMap((action) => {
      const column = action.kind === 'drop-column' ? originalColumn(tracked, action.column) : undefined;
      return table && column !== undefined ? { table, column } : [];
    });
  }

  /** A table whose rows were copied into a new one of the same name loses only the columns that this one lacks. */
  private lossOf(dropped: TrackedTable, names: readonly QualifiedName[]): Target[] {
    const table = this.liveName(dropped);
    if (!table) return [];
    const successor = names.map((name) => this.tracker.get(name)).find(({ filledFrom }) => filledFrom.has(dropped));
    const { creation } = successor ?? {};
    if (!successor || creation?.kind !== 'create-table' || creation.contents.columns.length === 0) return [{ table }];
    this.rebuilt.set(successor, table);
    return [{ table, keptColumns: creation.contents.columns.map(({ name }) => name.toLowerCase()) }];
  }

  targetsOf(operations: readonly Operation[]): Target[] {
    const columns: Target[] = [];
    const emptied = new Set<TrackedTable>();
    for (const operation of operations) {
      for (const name of emptiedBy(operation)) emptied.add(this.tracker.get(name));
      columns.push(...this.droppedColumns(operation));
      this.tracker.note(operation);
    }
    const tables = [...emptied].flatMap((table) =>
      this.lossOf(table, [table.name, this.liveName(table) ?? table.name]),
    );
    return [...tables, ...columns];
  }
}
