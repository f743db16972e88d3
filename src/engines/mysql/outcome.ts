import { mysql } from '../../sql/dialects/mysql.js';
import { assignmentsOf } from '../../sql/dialects/mysql-set.js';
import type { Statement } from '../../sql/script.js';
import { singleActions } from '../../sql/statements/actions.js';
import type { Action, AlterTable, Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import type { QualifiedName } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';
import { type Server, versionNumber } from './session.js';

// This file asks the catalogue what became of a statement whose end was never recorded.

/** A table, column or index that a statement adds or removes. */
interface Change {
  adds: boolean;
  table: QualifiedName;
  part?: { kind: 'column' | 'index'; name: string };
}

/** When a server cannot drop one of several tables, it still drops the others. From 8.0, Oracle's MySQL drops all or none. */
export function mayDropOnlySome(statement: Statement, server: Server): boolean {
  if (server.product === 'MySQL' && versionNumber(server) >= 80_000) return false;
  const operation = operationOf(statement);
  return operation.kind === 'drop' && ['table', 'view'].includes(operation.object) && operation.names.length > 1;
}

function isSafeToRepeat(statement: Statement): boolean {
  if (statement.verb !== 'SET')
    return ['LOCK', 'UNLOCK', 'ANALYZE', 'OPTIMIZE', 'CHECK', 'FLUSH'].includes(statement.verb);
  return assignmentsOf(statement).every(({ scope, name }) => scope !== 'server' && name !== 'statement');
}

function changeByAction(table: QualifiedName, action: Action): Change | undefined {
  const index = (adds: boolean, name?: string): Change | undefined =>
    name === undefined ? undefined : { adds, table, part: { kind: 'index', name } };
  switch (action.kind) {
    case 'add-column':
      return { adds: true, table, part: { kind: 'column', name: action.column.name } };
    case 'drop-column':
      return { adds: false, table, part: { kind: 'column', name: action.column } };
    case 'add-constraint':
      return ['index', 'unique'].includes(action.constraint.type) ? index(true, action.constraint.name) : undefined;
    case 'drop-constraint':
      return action.type === 'index' ? index(false, action.name) : undefined;
    default:
      return undefined;
  }
}

/** Whether an action may take away or rename what an earlier action of the same statement has added. */
function mayHide(action: Action, { part }: Change, isConditional: boolean): boolean {
  const isAbout = (name = ''): boolean => isConditional || name.toLowerCase() === part?.name.toLowerCase();
  switch (action.kind) {
    case 'drop-column':
    case 'rename-column':
    case 'redefine-column':
      return isAbout(action.column);
    case 'drop-constraint':
    case 'rename-constraint':
      return isAbout(action.name);
    default:
      return action.kind === 'rename-table' || action.kind === 'other';
  }
}

/** An ALTER TABLE takes effect as a whole, so its first action stands for all, unless another may reverse that one. */
function changeByAlter({ table, actions }: AlterTable): Change | undefined {
  const [first, ...others] = singleActions(actions);
  const change = first && changeByAction(table, first);
  if (!change) return undefined;
  if (!change.adds) return others.length === 0 ? change : undefined;
  // With IF NOT EXISTS, the action may have added nothing, and another may have removed what was there.
  const isConditional = actions[0]?.source.tokens.some(({ key }) => key === 'EXISTS') ?? false;
  return others.some((action) => mayHide(action, change, isConditional)) ? undefined : change;
}

/** Finds one thing that is sure to be there, or sure to be gone, once the statement has run. */
function changeOf(operation: Operation): Change | undefined {
  switch (operation.kind) {
    case 'create-table':
      return operation.isTemporary ? undefined : { adds: true, table: operation.table };
    case 'create-index':
      return (
        operation.name && { adds: true, table: operation.table, part: { kind: 'index', name: operation.name.name } }
      );
    case 'alter-table':
      return changeByAlter(operation);
    case 'drop': {
      const { object, names, table, isTemporary } = operation;
      const [name] = names;
      if (!name || names.length > 1 || isTemporary) return undefined;
      if (object === 'index') return table && { adds: false, table, part: { kind: 'index', name: name.name } };
      return object === 'table' || object === 'view' ? { adds: false, table: name } : undefined;
    }
    default:
      return undefined;
  }
}

/** Whether the catalogue is as the statement would leave it. Gives undefined if the statement's text does not say. */
async function showsResult(connection: Connection, operation: Operation): Promise<boolean | undefined> {
  const change = changeOf(operation);
  if (!change) return undefined;
  const { adds, table, part } = change;
  const view = part ? { column: 'COLUMNS', index: 'STATISTICS' }[part.kind] : 'TABLES';
  const isPart = part ? `${part.kind.toUpperCase()}_NAME = ${mysql.quoteText(part.name)}` : 'TRUE';
  const { rows } = await connection.select(`
    SELECT 1 FROM information_schema.${view}
    WHERE TABLE_SCHEMA = ${table.schema ? mysql.quoteText(table.schema) : 'DATABASE()'} AND TABLE_NAME = ${mysql.quoteText(table.name)} AND ${isPart}`);
  return rows.length > 0 === adds;
}

/**
 * A statement whose result is plainly not there did not run. The reverse proves nothing: the result may have been
 * there before, and then the statement failed.
 */
export async function outcomeOf(connection: Connection, statement: Statement): Promise<'again' | 'unknown'> {
  if (isSafeToRepeat(statement)) return 'again';
  return (await showsResult(connection, operationOf(statement))) === false ? 'again' : 'unknown';
}

/** A table counts only if it has the statement's columns, since someone else may have taken its name. */
export async function hasCreated(connection: Connection, statement: Statement): Promise<boolean> {
  const operation = operationOf(statement);
  if (!(await showsResult(connection, operation))) return false;
  if (operation.kind !== 'create-table' || operation.object !== 'table') return true;
  const { rows } = await connection.select(`SHOW COLUMNS FROM ${operation.table.source.text}`);
  const declared = operation.contents.columns.map(({ name }) => name);
  // `my_row_id` is the key that MySQL 8 can add by itself.
  const names = (all: unknown[]): string => JSON.stringify(all.filter((name) => name !== 'my_row_id'));
  return names(rows.map(({ Field }) => Field)) === names(declared);
}
