// Sums up what an operation does to each table or view that it changes.
import type { QualifiedName } from '../tokens.js';
import { isTableKind } from './objects.js';
import type { Action, Operation, Query, Write } from './operations.js';

export interface TableWrite {
  table: QualifiedName;
  /** `empty` removes all rows or the table itself, and `remove` some rows or a column. */
  effect: 'insert' | 'update' | 'remove' | 'empty' | 'create' | 'alter';
}

function removesData(action: Action): boolean {
  return (
    action.kind === 'drop-column' || (action.kind === 'partition' && /^(DROP|TRUNCATE|DISCARD) /.test(action.verb))
  );
}

function effectOf({ verb, where, hasLimit, isJoined }: Write, query: Query): TableWrite['effect'] {
  if (verb === 'delete') return where || hasLimit || isJoined ? 'remove' : 'empty';
  return verb === 'insert' && !query.overwrites ? 'insert' : 'update';
}

/** It leaves out what a statement creates or drops as temporary. */
export function tableWritesOf(operation: Operation): TableWrite[] {
  const each = (tables: readonly QualifiedName[], effect: TableWrite['effect']): TableWrite[] =>
    tables.map(({ schema, name }) => ({ table: { schema, name }, effect }));
  switch (operation.kind) {
    case 'create-table': {
      const { table, object, orReplace, isTemporary } = operation;
      return isTemporary ? [] : each([table], orReplace && object === 'table' ? 'empty' : 'create');
    }
    case 'drop':
      return isTableKind(operation.object) && !operation.isTemporary ? each(operation.names, 'empty') : [];
    case 'truncate':
      return each(operation.tables, 'empty');
    case 'alter-table':
      return each([operation.table], operation.actions.some(removesData) ? 'remove' : 'alter');
    case 'rename-tables':
      return operation.renames.flatMap(({ from }) => each([from], 'alter'));
    case 'query':
      return operation.writes.flatMap((write) => each(write.tables, effectOf(write, operation)));
    default:
      return [];
  }
}
