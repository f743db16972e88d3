// Finds the rows that an up's DELETE statements ask for, so that they do not excuse other lost rows of their table.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Table } from '../engines/schema/model.js';
import { Lineage, type UpStatements } from '../sample-rows/lineage.js';
import { isRefusal } from '../sample-rows/snapshot.js';
import { isOpaque } from '../sql/opaque.js';
import type { Write } from '../sql/statements/operations.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName } from '../sql/tokens.js';

/** For each table whose DELETE statements could all be foreseen, the primary keys of the rows that they match. */
export type DeletedRows = Map<Table, Set<string>>;

/** `write` is absent if earlier statements may change which rows the condition matches. */
interface Deletion {
  table: TrackedTable;
  write?: Write;
}

function deletionsOf(up: UpStatements): { lineage: Lineage; deletions: Deletion[] } {
  const deletions: Deletion[] = [];
  const changers: string[] = [];
  let hasWritten = false;
  let hasComputed = false;
  const lineage = new Lineage(up, (statement, operation, tracker) => {
    const writes = operation.kind === 'query' ? operation.writes : [];
    const readsOthers = operation.kind === 'query' && operation.reads.length > 0;
    for (const write of writes.filter(({ verb }) => verb === 'delete'))
      for (const name of write.tables) {
        // A copy may have computed other values than the original has.
        const isChanged =
          (!tracker.get(name).original && hasComputed) || changers.some((text) => mentionsName(text, name.name));
        const isForeseen = !write.isJoined && !isChanged && !(readsOthers && hasWritten) && statement.verb !== 'WITH';
        deletions.push({ table: tracker.get(name), write: isForeseen && write.where ? write : undefined });
      }
    const changesValues =
      operation.kind === 'alter-table'
        ? operation.actions.some(({ kind }) => kind !== 'rename-table')
        : isOpaque(statement) || writes.some(({ verb }) => verb === 'update' || verb === 'merge');
    if (changesValues) changers.push(statement.text);
    hasComputed ||= statement.verb !== 'DELETE' && /\bSELECT\b.*(\bCASE\b|[^\w\s.,*"`;])/is.test(statement.text);
    hasWritten ||= changesValues || writes.length > 0;
  });
  return { lineage, deletions };
}

/** Runs the conditions as queries, on the rows from before the up. */
export async function rowsToBeDeleted(connection: Connection, up: UpStatements): Promise<DeletedRows> {
  const found: DeletedRows = new Map();
  if (up.statements.length < 2 || !up.statements.some(({ verb }) => verb === 'DELETE')) return found;
  const { clauses } = await catalogueFor(up.before.engine);
  const { lineage, deletions } = deletionsOf(up);
  for (const table of up.before.tables) {
    const stages = lineage.stagesOf(table);
    const own = deletions.filter((each) => stages.includes(each.table));
    const key = table.primaryKey?.columns;
    if (!key || own.length === 0 || own.some(({ write }) => !write)) continue;
    const keys = new Set<string>();
    try {
      for (const { tables, where } of own.flatMap(({ write }) => write ?? [])) {
        const from = `${clauses.qualified(table)} ${clauses.name(tables[0]?.alias ?? tables[0]?.name ?? table.name)}`;
        const columns = key.map((name) => clauses.name(name));
        const { rows } = await connection.select(`SELECT ${columns} FROM ${from} WHERE ${where?.text}`);
        for (const row of rows) keys.add(key.map((name) => String(row[name])).join('\0'));
      }
      found.set(table, keys);
    } catch (error) {
      if (!isRefusal(error)) throw error;
    }
  }
  return found;
}
