// Recognises what a trigger or ON UPDATE does by design when a migration writes rows.
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { hasGainedRows, type RowChange } from '../sample-rows/row-changes.js';
import { isOpaque } from '../sql/opaque.js';
import type { Statement } from '../sql/script.js';
import { operationOf } from '../sql/statements/read.js';
import { mentionsName } from '../sql/tokens.js';

/** The texts of the blocks, prepared statements and called routines that mention a table, and so may write to it. */
export function hiddenWritesIn(statements: readonly Statement[], table: string): string[] {
  const callers = statements.filter((each) => isOpaque(each) || each.verb === 'EXECUTE' || each.verb === 'SELECT');
  if (callers.length === 0) return [];
  const mayRun = (statement: Statement): boolean => {
    if (isOpaque(statement) || ['SET', 'PREPARE', 'EXECUTE'].includes(statement.verb)) return true;
    const operation = operationOf(statement);
    return (
      operation.kind === 'create' &&
      /^(procedure|function)$/.test(operation.object) &&
      callers.some(({ text }) => mentionsName(text, operation.name.name))
    );
  };
  return statements
    .filter(mayRun)
    .flatMap(({ text }) => text.split(';'))
    .filter((text) => mentionsName(text, table));
}

/** The names that a trigger assigns: after SET, as `NEW.name := …`, or by handing them to its function. */
function assignedIn(text: string): string[] {
  const assignments = text.matchAll(/(?:\b(?:SET|BEGIN|THEN|ELSE)\s|[,;])\s*(?:NEW\.)?["`]?(\w+)["`]?\s*:?=/gi);
  const given = /\bEXECUTE (?:FUNCTION|PROCEDURE) [^(]*\(([^)]*)\)/.exec(text)?.[1]?.match(/\w+/g) ?? [];
  return [...[...assignments].map(([, name = '']) => name), ...given].map((name) => name.toLowerCase());
}

/**
 * Gives a test for the changes that the schema makes by itself when these statements run: a column that a trigger or
 * ON UPDATE sets, and rows that a trigger adds. Rows that a trigger deletes still count as lost.
 */
export function automaticChanges(
  statements: readonly Statement[],
  models: readonly SchemaModel[],
): (change: RowChange) => boolean {
  const writes = statements.map(operationOf).flatMap((each) => (each.kind === 'query' ? each.writes : []));
  const writesTo = (table: string): typeof writes =>
    writes.filter(({ tables }) => tables.some(({ name }) => name.toLowerCase() === table.toLowerCase()));
  const verbsOn = (table: string): string[] => [
    ...writesTo(table).map(({ verb }) => verb),
    ...['insert', 'update', 'delete'].filter((verb) =>
      hiddenWritesIn(statements, table).some((text) => mentionsName(text, verb)),
    ),
  ];
  const fired = models.flatMap(({ triggers, routines }) =>
    triggers
      .filter(({ table = '', sql }) => verbsOn(table).some((verb) => mentionsName(sql.split(/\sON\s/i)[0] ?? '', verb)))
      .map(({ sql }) => [sql, ...routines.filter(({ name }) => mentionsName(sql, name)).map((each) => each.sql)])
      .map((texts) => texts.join('\n')),
  );
  return (change) => {
    const table = models.flatMap(({ tables }) => tables).find((each) => labelOf(each) === change.table);
    if (!table) return false;
    const triggers = fired.filter((text) => mentionsName(text, table.name));
    if (hasGainedRows(change))
      return (
        !verbsOn(table.name).includes('insert') &&
        triggers.some((text) =>
          [...text.matchAll(/\bINTO\s+([^\s(]+)/gi)].some(([, target = '']) => mentionsName(target, table.name)),
        )
      );
    const column = change.column?.toLowerCase();
    const assigned = writesTo(table.name).flatMap(({ assignments }) => assignments.flatMap(({ columns }) => columns));
    if (column === undefined || assigned.some((name) => name.toLowerCase() === column)) return false;
    const { options = '' } = table.columns.find(({ name }) => name === change.column) ?? {};
    return (
      (/\bON UPDATE\b/i.test(options) && verbsOn(table.name).includes('update')) ||
      triggers.some((text) => assignedIn(text).includes(column))
    );
  };
}
