// Recognises a table or column that one migration adds and the next one fills. The two are taken to be deployed
// together, so the application has written nothing there.
import type { SchemaModel, Table } from '../engines/schema/model.js';
import type { Migration } from '../migrations/migration.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import type { QualifiedName } from '../sql/tokens.js';
import { referencedTables } from './table-order.js';

export interface LeftToUp {
  isWhole: boolean;
  columns: string[];
}

function operationsOf(migration: Migration | undefined): Operation[] {
  return migration?.up.kind === 'sql' ? migration.up.statements.map(operationOf) : [];
}

function isSame(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** Gives a function that says what the up of `migration` is the first to fill in a table of `model`. */
export function leftToUp(
  previous: Migration | undefined,
  migration: Migration,
  model: SchemaModel,
): (table: Table) => LeftToUp {
  const queries = operationsOf(migration).filter((each) => each.kind === 'query');
  const earlier = queries.length > 0 ? operationsOf(previous) : [];
  // A migration that writes rows may have filled what it has added, as a rebuild does.
  const isPure = earlier.every((each) => each.kind !== 'query' || each.writes.length === 0);
  return (table) => {
    if (!isPure || earlier.length === 0) return { isWhole: false, columns: [] };
    const isOwn = ({ name, schema }: QualifiedName): boolean =>
      isSame(name, table.name) && (!table.schema || table.schema === schema);
    const writes = queries.flatMap(({ writes: all, reads }) =>
      all.filter(({ tables }) => tables.some(isOwn)).map((write) => ({ write, reads })),
    );
    const isNeeded = (): boolean =>
      model.tables.some(
        (child) => child !== table && child.foreignKeys.some((key) => referencedTables(key, model).includes(table)),
      );
    const [first] = writes;
    const isWhole =
      first?.write.verb === 'insert' &&
      first.reads.length > 0 &&
      !queries.some(({ reads }) => reads.some(isOwn)) &&
      earlier.some((each) => each.kind === 'create-table' && isOwn(each.table) && !each.contents.isFilled) &&
      !isNeeded();
    const added = earlier
      .flatMap((each) => (each.kind === 'alter-table' && isOwn(each.table) ? singleActions(each.actions) : []))
      .flatMap((action) => (action.kind === 'add-column' ? action.column.name : []));
    const assigned = writes.flatMap(({ write }) => write.assignments.flatMap(({ columns }) => columns));
    const columns = table.columns
      .filter(({ name }) => [added, assigned].every((names) => names.some((each) => isSame(each, name))))
      .filter((column) => column.nullable || column.default !== null);
    return { isWhole, columns: columns.map(({ name }) => name) };
  };
}
