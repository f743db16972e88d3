// What PostgreSQL does for each kind of statement, as far as that follows from the statement alone.
import type { Statement } from '../../../sql/script.js';
import { constraintsOf } from '../../../sql/statements/definitions.js';
import type { Action, ObjectName, Operation, TableContents } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import { shapeOf, tokensOf } from '../../../sql/tokens.js';

const SETTINGS_THAT_MAY_READ_ROWS =
  /^(ALTER CONSTRAINT|INHERIT|OF|NOT OF|SET (TABLESPACE|LOGGED|UNLOGGED|ACCESS METHOD|GENERATED)|ADD GENERATED|RESTART|OPTIONS)$/;
const SETTINGS_THAT_ALLOW_WRITES = ['CLUSTER ON', 'SET (', 'RESET', 'SET STATISTICS'];
const OBJECTS_OF_A_TABLE = ['trigger', 'policy', 'rule'];
const OTHERS_THAT_NEED_TRANSACTION =
  /^(DO|CALL|EXECUTE|SAVEPOINT|DECLARE|SET (LOCAL|CONSTRAINTS|TRANSACTION)|CREATE (GLOBAL |LOCAL )?TEMP(ORARY)?)\b/;

/** The table that an ALTER TABLE or CREATE INDEX changes. */
export function changedTable(operation: Operation): ObjectName | undefined {
  const changes =
    operation.kind === 'create-index' || (operation.kind === 'alter-table' && operation.object === 'table');
  return changes ? operation.table : undefined;
}

/** Whether a statement only stores the values that it lists. */
export function onlyInserts(statement: Statement): boolean {
  if (statement.data !== undefined) return true;
  if (statement.verb !== 'INSERT' || /\bSELECT\b/i.test(statement.text)) return false;
  const operation = operationOf(statement);
  return operation.kind === 'query' && operation.reads.length === 0;
}

/** Whether EXPLAIN gives a plan for a statement. */
export function hasQueryPlan({ verb }: Statement, operation: Operation): boolean {
  return operation.kind === 'query' && verb !== 'COPY';
}

export function isConcurrent(operation: Operation): boolean {
  switch (operation.kind) {
    case 'create-index':
    case 'drop':
      return operation.isConcurrent;
    case 'maintain':
      return operation.options.includes('CONCURRENTLY');
    case 'alter-table':
      return operation.actions.some(
        ({ kind, source }) => kind === 'partition' && source.tokens.at(-1)?.key === 'CONCURRENTLY',
      );
    default:
      return false;
  }
}

function actionMayReadRows(action: Action): boolean {
  switch (action.kind) {
    case 'drop-column':
    case 'drop-constraint':
    case 'drop-default':
    case 'drop-not-null':
    case 'rename-column':
    case 'rename-constraint':
    case 'rename-table':
    case 'set-default':
    case 'set-schema':
      return false;
    case 'add-constraint':
      return !action.constraint.isNotValid;
    case 'partition':
      return action.verb !== 'DETACH PARTITION';
    case 'column-setting':
    case 'table-setting':
      return SETTINGS_THAT_MAY_READ_ROWS.test(action.setting);
    default:
      return true;
  }
}

export function takesColumnOrName(operation: Operation): boolean {
  return (
    operation.kind === 'alter-table' &&
    operation.actions.some(({ kind }) => /^(drop-column|rename-column|rename-table)$/.test(kind))
  );
}

/** The name of the column that an action adds as NOT NULL, if it gives the existing rows no value for it. */
export function requiredWithoutValue(action: Action): string | undefined {
  if (action.kind !== 'add-column') return undefined;
  const kinds = action.column.clauses.map(({ kind }) => kind);
  const hasValue = kinds.some((kind) => kind === 'default' || kind === 'identity' || kind === 'generated');
  return kinds.includes('not-null') && !hasValue ? action.column.name : undefined;
}

export function mayReadRows(operation: Operation): boolean {
  return operation.kind !== 'alter-table' || operation.actions.some(actionMayReadRows);
}

/** Whether an action adds a rule that the existing rows must meet. */
export function checksRows(action: Action): boolean {
  if (action.kind === 'add-column')
    return action.column.clauses.some(({ kind }) => kind === 'constraint' || kind === 'not-null');
  return action.kind === 'add-constraint' || action.kind === 'set-not-null' || action.kind === 'set-type';
}

function actionAllowsWrites(action: Action): boolean {
  if (action.kind === 'column-setting' || action.kind === 'table-setting')
    return SETTINGS_THAT_ALLOW_WRITES.includes(action.setting);
  return action.kind === 'validate-constraint';
}

/** Whether an ALTER TABLE or CREATE INDEX takes only a lock under which others can write to its table. */
export function allowsWrites(operation: Operation): boolean {
  if (operation.kind === 'create-index') return operation.isConcurrent;
  return operation.kind === 'alter-table' && operation.actions.every(actionAllowsWrites);
}

function hasForeignKey({ columns, constraints }: TableContents): boolean {
  return [...constraints, ...columns.flatMap(constraintsOf)].some(({ type }) => type === 'foreign');
}

/** Whether a statement takes a lock that blocks writes to a table that it names, until its transaction ends. */
export function blocksWrites(operation: Operation): boolean {
  switch (operation.kind) {
    case 'alter-table':
    case 'create-index':
      return changedTable(operation) !== undefined && !allowsWrites(operation);
    case 'create-table':
      return operation.contents.isPartition || hasForeignKey(operation.contents);
    case 'create':
    case 'alter':
      // CREATE SCHEMA can hold the definitions of tables.
      if (operation.object === 'schema') return operation.rest.tokens.some(({ key }) => key === 'REFERENCES');
      return OBJECTS_OF_A_TABLE.includes(operation.object);
    case 'drop':
      return operation.object === 'table' || OBJECTS_OF_A_TABLE.includes(operation.object);
    case 'maintain':
      return operation.verb === 'LOCK';
    default:
      return operation.kind === 'truncate';
  }
}

/** Whether a statement may have another result if its migration is split into several transactions. */
export function needsTransaction(statement: Statement): boolean {
  if (statement.effect === 'session') return false;
  const operation = operationOf(statement);
  switch (operation.kind) {
    case 'query':
    case 'truncate':
      return true;
    case 'maintain':
      return operation.verb === 'LOCK';
    case 'create-table': {
      const { isFilled, reads } = operation.contents;
      return operation.isTemporary || (operation.object === 'table' && (isFilled || reads.length > 0));
    }
    default:
      return OTHERS_THAT_NEED_TRANSACTION.test(shapeOf(tokensOf(statement, 3)));
  }
}
