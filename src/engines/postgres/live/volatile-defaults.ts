// A new column with a volatile default rewrites its table. It can be added empty, and filled in batches instead.
import type { ColumnClause } from '../../../sql/statements/operations.js';
import { clauses } from '../schema/ddl.js';
import { type NewConstraint, type SplitAction, splitColumn } from './constraints.js';
import type { ScriptContext } from './script-context.js';
import { addedBy, type Trial } from './survey.js';

function isLeftOut({ kind }: ColumnClause): boolean {
  return kind === 'default' || kind === 'not-null';
}

async function withFill(context: ScriptContext, trial: Trial, split: SplitAction): Promise<SplitAction | string> {
  const { action } = split;
  if (action.kind !== 'add-column') return split;
  const { name, type, clauses: all } = action.column;
  const [value] = all.flatMap((clause) => (clause.kind === 'default' ? clause.value.text : []));
  if (value === undefined || !addedBy(trial).some((fact) => fact.name === name)) return split;
  const { sandbox, script } = context;
  const isVolatile =
    (await sandbox.rewritesToAdd(`${type.text} DEFAULT ${value}`)) && !(await sandbox.rewritesToAdd(type.text));
  if (!isVolatile) return split;
  const part = script.defaultFillOf(trial.statement, name);
  if ('obstacle' in part) return part.obstacle;
  const alter = `ALTER ${clauses.name(name)}`;
  const required: NewConstraint[] = all.some(({ kind }) => kind === 'not-null')
    ? [{ kind: 'required', definition: `${alter} SET NOT NULL`, columns: [name] }]
    : [];
  const { constraints, remainder } = splitColumn(trial.statement.text, action, isLeftOut);
  const fill = { setDefault: `${alter} SET DEFAULT ${value}`, part };
  return { action, constraints: [...required, ...constraints], remainder, fill };
}

/** Gives a statement's actions with a fill for each volatile default, or the obstacle to such a fill. */
export async function withDefaultFills(context: ScriptContext, trial: Trial): Promise<SplitAction[] | string> {
  const actions: SplitAction[] = [];
  for (const split of trial.actions) {
    const filled = await withFill(context, trial, split);
    if (typeof filled === 'string') return filled;
    actions.push(filled);
  }
  return actions;
}
