// Whether a long step gives the same result on the other side of a neighbour. The sandbox tries only tables and
// indexes, so whatever else might depend on the order keeps it.

import type { Action, Operation } from '../../../sql/statements/operations.js';
import { mentionsName } from '../../../sql/tokens.js';
import { sqlOfPart } from '../../parts.js';
import type { Step } from './steps.js';

const MAY_NEED_KEY = /\b(REFERENCES|GROUP\s+BY|CONFLICT)\b/i;
const COPIES_INDEXES = /\b(INCLUDING|PARTITION|INHERITS?)\b/i;

function textOf({ parts, removes }: Step): string {
  const removed = removes.map(({ tableName, definition }) => `${tableName} ${definition}`);
  return [...parts.flatMap(sqlOfPart), ...removed].join('\n');
}

function namesIn(action: Action, table: string): string[] {
  switch (action.kind) {
    case 'add-column':
      return [action.column.name];
    case 'rename-column':
      return [action.column, action.to];
    case 'drop-column':
    case 'set-type':
    case 'set-expression':
      return [action.column];
    case 'rename-table':
      return [table, action.to.name];
    case 'set-schema':
    case 'partition':
      return [table];
    default:
      return [];
  }
}

/** The names of what a statement makes, changes or removes, except for constraints. */
function namesChangedBy(operation: Operation, other: string): string[] {
  switch (operation.kind) {
    case 'alter-table': {
      const { name } = operation.table;
      const names = operation.actions.flatMap((action) => namesIn(action, name));
      const isAbout = mentionsName(other, name) || operation.actions.some(({ kind }) => kind === 'rename-table');
      return isAbout ? names : [];
    }
    case 'create-table':
      return [operation.table.name];
    case 'drop':
      return operation.table || operation.object === 'index' ? [] : operation.names.map(({ name }) => name);
    case 'create':
    case 'alter':
      return operation.table ? [] : [operation.name.name, operation.renamedTo ?? ''];
    case 'query':
      return operation.writes.flatMap(({ tables }) => tables.map(({ name }) => name));
    default:
      return [];
  }
}

/** Whether `other` may notice that `step` has run. */
function affects(step: Step, other: Step): boolean {
  const text = textOf(other);
  const facts = [...step.adds, ...step.removes];
  const constraints = facts.filter(({ kind }) => kind !== 'required').map(({ name }) => name);
  const changed = step.kind === 'light' ? namesChangedBy(step.finding.operation, text) : [];
  if ([...constraints, ...changed].some((name) => mentionsName(text, name))) return true;
  if (step.kind === 'light') return false;
  const { operation, statement } = other.finding;
  const isFill = step.parts.some(({ kind }) => kind === 'batches');
  if (isFill) return !/^(GRANT|REVOKE|COMMENT)$/.test(statement.verb);
  return facts.some(
    ({ tableName, isUnique, kind, name }) =>
      mentionsName(text, tableName) &&
      (operation.kind === 'query' ||
        COPIES_INDEXES.test(text) ||
        (isUnique && MAY_NEED_KEY.test(text)) ||
        (kind === 'required' && mentionsName(text, name) && operation.kind === 'alter-table')),
  );
}

/** Whether a statement may prepare something that later ones use without naming it, such as rows or an operator. */
function mayPrepare({ finding: { operation, statement } }: Step): boolean {
  if (operation.kind === 'create' || operation.kind === 'alter') return operation.table === undefined;
  return operation.kind === 'query' || (operation.kind === 'other' && !/^(GRANT|REVOKE|COMMENT)$/.test(statement.verb));
}

/** `isEarlier` means that the long step would run before a neighbour that it follows now. */
export function canPass(long: Step, neighbour: Step, isEarlier: boolean): boolean {
  if (neighbour.kind === 'fixed' || [long, neighbour].some(({ finding }) => finding.operation.kind === 'maintain'))
    return false;
  return !(isEarlier && mayPrepare(neighbour)) && !affects(long, neighbour) && !affects(neighbour, long);
}
