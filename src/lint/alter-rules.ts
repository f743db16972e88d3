// The rules for the actions of an ALTER TABLE.
import type { Action, AlterTable } from '../sql/statements/operations.js';
import { constraintHits, newColumnHits, type TableContext } from './definition-rules.js';
import type { Hit } from './hit.js';

interface AlterContext extends TableContext {
  /**
   * How far an earlier statement has shown that a column has no NULL: by its check, or only by validating some other.
   */
  proofOf(column: string): 'its-check' | 'other' | undefined;
  /** Whether a column was added earlier in the same migration. */
  isNewColumn(name: string): boolean;
}

interface ActionContext extends AlterContext {
  /** The statement tells the server to fail rather than block. */
  isOnline: boolean;
}

const REWRITING_SETTINGS = ['SET TABLESPACE', 'SET LOGGED', 'SET UNLOGGED', 'SET ACCESS METHOD', 'CONVERT TO'];
const DELETING_VERBS = ['DROP PARTITION', 'TRUNCATE PARTITION'];

export function dropColumnHit(name: string): Hit {
  return {
    rule: 'drop-column',
    message: `Dropping ${name} loses its data, and breaks running code that still uses it. Deploy code that does without it first, and drop it later.`,
  };
}

export function renameHit(rule: 'rename-table' | 'rename-column', name: string): Hit {
  const safeWay =
    rule === 'rename-table'
      ? 'Leave a view under the old name until that code is gone.'
      : 'Add the new column, write to both, and drop the old one once no code uses it.';
  return { rule, message: `Running code that still uses ${name} breaks when it is renamed. ${safeWay}` };
}

function typeChangeHit(column: string, { hazards, table }: AlterContext): Hit {
  const when = hazards.hasOnlineClauses
    ? 'Unless the change is one of the few that need no copy, this copies'
    : 'Unless the new type holds the old values as they are, this rewrites';
  const hint = hazards.hasOnlineClauses ? 'Add ALGORITHM=INSTANT or LOCK=NONE to be sure, or add' : 'Add';
  return {
    rule: 'type-change',
    message: `${when} ${table} and blocks it meanwhile. ${hint} a new column beside ${table}.${column}, fill it in batches, and switch over.`,
  };
}

function rewriteHit(cause: string, { table }: AlterContext): Hit {
  return {
    rule: 'type-change',
    message: `${cause} can rewrite ${table}, and blocks it meanwhile. Do it at a quiet time, or fill a new column or table in batches and switch over.`,
  };
}

function renamedColumnHits(column: string, { table, isNewColumn }: AlterContext): Hit[] {
  return isNewColumn(column) ? [] : [renameHit('rename-column', `${table}.${column}`)];
}

function redefinitionHits(column: string, newName: string, context: ActionContext): Hit[] {
  if (newName.toLowerCase() !== column.toLowerCase()) return renamedColumnHits(column, context);
  return context.isOnline ? [] : [typeChangeHit(column, context)];
}

function setNotNullHits(column: string, { hazards, table, proofOf }: AlterContext): Hit[] {
  if (!hazards.hasConcurrentForms || proofOf(column) === 'its-check') return [];
  return [
    {
      rule: 'set-not-null',
      message: `Checking ${table}.${column} blocks reads and writes on ${table}. Add CHECK (${column} IS NOT NULL) NOT VALID in an earlier migration and validate it before this, or use \`commit --online\`.`,
      isOnlyWarning: proofOf(column) === 'other',
    },
  ];
}

function partitionHits(verb: string, { hazards, table }: AlterContext): Hit[] {
  const message = `This deletes the rows in a partition of ${table}, and no down can bring them back. Copy them first.`;
  return hazards.dropsPartitions && DELETING_VERBS.includes(verb) ? [{ rule: 'truncate', message }] : [];
}

function actionHits(action: Action, context: ActionContext): Hit[] {
  switch (action.kind) {
    case 'add-column':
      return newColumnHits(action.column, context);
    case 'add-list':
      return action.actions.flatMap((each) => actionHits(each, context));
    case 'add-constraint':
      return constraintHits(action.constraint, context);
    case 'drop-column':
      return context.isNewColumn(action.column) ? [] : [dropColumnHit(`${context.table}.${action.column}`)];
    case 'rename-column':
      return renamedColumnHits(action.column, context);
    case 'redefine-column':
      return redefinitionHits(action.column, action.definition.name, context);
    case 'set-type':
      return context.hazards.hasConcurrentForms ? [typeChangeHit(action.column, context)] : [];
    case 'set-expression':
      return [rewriteHit(`A new expression for ${action.column}`, context)];
    case 'set-not-null':
      return setNotNullHits(action.column, context);
    case 'partition':
      return partitionHits(action.verb, context);
    case 'table-setting':
      return REWRITING_SETTINGS.includes(action.setting) && !context.isOnline
        ? [rewriteHit(action.setting, context)]
        : [];
    default:
      return [];
  }
}

function forbidsBlocking(action: Action): boolean {
  return (
    (action.kind === 'algorithm' && action.value === 'INSTANT') || (action.kind === 'lock' && action.value === 'NONE')
  );
}

/** Checks each action of an ALTER TABLE, except for a rename of the table itself. */
export function alterHits({ actions, isOnline }: AlterTable, context: AlterContext): Hit[] {
  const actionContext = { ...context, isOnline: isOnline || actions.some(forbidsBlocking) };
  return actions.flatMap((action) =>
    actionHits(action, actionContext).map((hit) => ({ ...hit, position: action.source.tokens[0]?.start })),
  );
}
