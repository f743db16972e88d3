// Finds the rows that an up's DELETE statements ask for, so that they do not excuse other lost rows of their table.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { SchemaModel, Table } from '../engines/schema/model.js';
import { holdsRowsOf, Lineage, type UpStatements } from '../sample-rows/lineage.js';
import { isRefusal } from '../sample-rows/snapshot.js';
import type { Statement } from '../sql/script.js';
import type { Operation, Write } from '../sql/statements/operations.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';

/** For each table whose DELETE statements could all be foreseen, the primary keys of the rows that they match. */
export type DeletedRows = Map<Table, Set<string>>;

/** `write` is absent if earlier statements may change which rows the condition matches. */
interface Deletion {
  table: TrackedTable;
  write?: Write;
  followsWrite: boolean;
}

const COMPUTING_SELECT = /\bSELECT\b.*(\bCASE\b|[^\w\s.,*"`;])/is;

/** Whether a statement may change what any later condition means, as one that sets a variable does. */
function hasUnknownEffect({ verb }: Statement, operation: Operation): boolean {
  if (operation.kind === 'query') return operation.writes.length === 0;
  return !/^(create-table|create-index|alter-table|drop)$/.test(operation.kind) && !/^(PRAGMA|BEGIN)/.test(verb);
}

function changesValues(operation: Operation): boolean {
  if (operation.kind === 'alter-table') return operation.actions.some(({ kind }) => kind !== 'rename-table');
  return (
    operation.kind === 'query' &&
    (operation.overwrites || operation.writes.some(({ verb }) => verb === 'update' || verb === 'merge'))
  );
}

function deletionsOf(up: UpStatements): { lineage: Lineage; deletions: Deletion[] } {
  const deletions: Deletion[] = [];
  const changed = new Set<TrackedTable>();
  const isChanged = (table: TrackedTable): boolean =>
    [...changed].some((each) => each === table || holdsRowsOf(table, each));
  const noteChanged = (tables: TrackedTable[]): void => {
    for (const table of tables) changed.add(table);
  };
  let [followsWrite, isUnknown] = [false, false];
  const lineage = new Lineage(up, (statement, operation, tracker) => {
    const { writes, reads } = operation.kind === 'query' ? operation : { writes: [], reads: [] };
    const isPlain = !isUnknown && statement.verb === 'DELETE' && !(reads.length > 0 && followsWrite);
    for (const write of writes.filter(({ verb }) => verb === 'delete'))
      for (const table of write.tables.map((name) => tracker.get(name))) {
        const isForeseen = isPlain && write.where && !write.isJoined && !isChanged(table);
        deletions.push({ table, write: isForeseen ? write : undefined, followsWrite });
      }
    const targets = operation.kind === 'alter-table' ? [operation.table] : writes.flatMap(({ tables }) => tables);
    const computes = statement.verb !== 'DELETE' && COMPUTING_SELECT.test(statement.text);
    if (computes || changesValues(operation)) noteChanged(targets.map((name) => tracker.get(name)));
    isUnknown ||= hasUnknownEffect(statement, operation) || (computes && targets.length === 0);
    followsWrite ||= targets.length > 0 || operation.kind === 'drop';
  });
  return { lineage, deletions };
}

/** Whether a write elsewhere can change this table's values, through a trigger or a foreign key. */
function reactsToWrites({ foreignKeys }: Table, { triggers }: SchemaModel): boolean {
  return (
    triggers.length > 0 ||
    foreignKeys.some(({ onDelete, onUpdate }) => /set/i.test(onDelete) || /set|cascade/i.test(onUpdate))
  );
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
    if (own.some(({ followsWrite }) => followsWrite) && reactsToWrites(table, up.before)) continue;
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
