import { grantChanges } from '../engines/schema/attributes.js';
import type { Clauses } from '../engines/schema/clauses.js';
import type { Named, SchemaModel, Table } from '../engines/schema/model.js';
import type { SchemaChange } from '../engines/schema/transition.js';
import { DIALECTS } from '../sql/dialects/all.js';
import type { Statement } from '../sql/script.js';
import type { Action, AlterTable } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';

/** Of a table, or with `column` of one of its columns. `table` has the name that it has at that moment. */
export interface Rename {
  table: Named;
  column?: string;
  to: string;
}

export function findTable({ tables, engine }: SchemaModel, { schema, name }: Named): Table | undefined {
  const fold = (text: string): string => (DIALECTS[engine].namesIgnoreCase ? text.toLowerCase() : text);
  const namesakes = tables.filter((table) => fold(table.name) === fold(name));
  // The model leaves out the name of the connection's own schema.
  return namesakes.find((table) => table.schema === schema) ?? namesakes.find((table) => table.schema === undefined);
}

/** `action` is the engine's own way to do it, if it has one. */
export function renameChange(
  { table, column, to }: Rename,
  { qualified, name }: Clauses,
  action?: string,
): SchemaChange {
  const usual = `RENAME ${column === undefined ? '' : `COLUMN ${name(column)} `}TO ${name(to)}`;
  return { sql: `ALTER TABLE ${qualified(table)} ${action ?? usual}` };
}

/** The statements that take a table's or a column's grants off its old name, and those that put them on the new one. */
export function movedGrants(
  { grants = [] }: Table,
  { column, to }: Rename,
  { name }: Clauses,
): [revokes: string[], grants: string[]] {
  const moving = grants.filter(
    (grant) => column === undefined || grant.column?.toLowerCase() === name(column).toLowerCase(),
  );
  const renamed = column === undefined ? { on: `TABLE ${name(to)}` } : { column: name(to) };
  return [
    // Revoking a privilege on a table also revokes it on the columns, so those go first.
    moving.toReversed().flatMap((grant) => grantChanges(grant, grant.privileges, [])),
    moving.flatMap((grant) => grantChanges({ ...grant, ...renamed }, [], grant.privileges)),
  ];
}

export function inverseOf(renames: readonly Rename[]): Rename[] {
  return renames
    .toReversed()
    .map(({ table, column, to }) =>
      column === undefined ? { table: { ...table, name: to }, to: table.name } : { table, column: to, to: column },
    );
}

function columnRename(table: Named, action: Action): Rename[] {
  if (action.kind !== 'rename-column' && action.kind !== 'redefine-column') return [];
  const to = action.kind === 'rename-column' ? action.to : action.definition.name;
  return to === action.column ? [] : [{ table, column: action.column, to }];
}

/** The columns come first, while the table still has the name that the statement gives it. */
function renamesBy({ table: { schema, name }, actions }: AlterTable): Rename[] {
  const table = { schema, name };
  return [
    ...actions.flatMap((action) => columnRename(table, action)),
    ...actions.flatMap((action) => (action.kind === 'rename-table' ? { table, to: action.to.name } : [])),
  ];
}

/** The renames that a script makes. */
export function renamesIn(statements: readonly Statement[]): Rename[] {
  return statements.flatMap((statement): Rename[] => {
    const operation = operationOf(statement);
    if (operation.kind === 'alter-table') return renamesBy(operation);
    if (operation.kind !== 'rename-tables') return [];
    return operation.renames.map(({ from: { schema, name }, to }) => ({ table: { schema, name }, to: to.name }));
  });
}
