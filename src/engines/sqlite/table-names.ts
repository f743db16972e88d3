// On SQLite a statement creates, alters or drops at most one table.
import type { ObjectName, Operation } from '../../sql/statements/operations.js';
import { TableTracker, type TrackerOptions } from '../../sql/statements/table-tracker.js';

export function newTracker(existed?: TrackerOptions['existed']): TableTracker {
  return new TableTracker({ ownSchemas: ['main', 'temp'], ignoresCase: true, existed });
}

export function droppedTable(operation: Operation): ObjectName | undefined {
  return operation.kind === 'drop' && operation.object === 'table' ? operation.names[0] : undefined;
}

/** The table that a statement creates, alters or drops. */
export function changedTable(operation: Operation): ObjectName | undefined {
  return operation.kind === 'create-table' || operation.kind === 'alter-table'
    ? operation.table
    : droppedTable(operation);
}

export function renameIn(operation: Operation): { from: ObjectName; to: ObjectName } | undefined {
  if (operation.kind !== 'alter-table') return undefined;
  const [action] = operation.actions;
  return action?.kind === 'rename-table' ? { from: operation.table, to: action.to } : undefined;
}
