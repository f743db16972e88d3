import { grantChanges } from '../engines/schema/attributes.js';
import type { Clauses } from '../engines/schema/clauses.js';
import type { Named, SchemaModel, Table } from '../engines/schema/model.js';
import type { SchemaChange } from '../engines/schema/transition.js';
import { DIALECTS } from '../sql/dialects/all.js';
import type { Statement } from '../sql/script.js';
import { tableChanges } from '../sql/table-changes.js';
import { TokenReader } from '../sql/tokens.js';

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

/** The renames that a script makes. */
export function renamesIn(statements: readonly Statement[]): Rename[] {
  return statements.flatMap((statement): Rename[] => {
    const changes = tableChanges(statement);
    const [first] = changes;
    if (first?.action !== 'alter') return changes.flatMap(({ table, to }) => (to ? { table, to: to.name } : []));
    const reader = TokenReader.of(statement);
    const renames: Rename[] = [];
    while (reader.seek('RENAME', 'CHANGE')) {
      if (reader.take('CONSTRAINT', 'INDEX', 'KEY')) continue;
      reader.take('COLUMN');
      const column = reader.identifier();
      reader.take('TO');
      const to = reader.identifier();
      if (column !== to) renames.push({ table: first.table, column, to });
    }
    return renames;
  });
}
