// Turns the findings for a script into the parts that run in place of its statements.
import type { Statement } from '../../../sql/script.js';
import type { AlterTable, Drop } from '../../../sql/statements/operations.js';
import { inTransaction, type Part, standalone } from '../../parts.js';
import type { OnlineSubstitution, Refusal } from '../../schema/live-changes.js';
import { clauses } from '../schema/ddl.js';
import type { NewConstraint, SplitAction } from './constraints.js';
import { type Draft, draftsOf } from './drafts.js';
import { constraintParts, dropIndexPart, indexParts } from './forms.js';
import type { Finding } from './judge.js';
import { type KeptKeys, postponeDrops, postponeUntilValidation } from './postpone.js';
import { isLargeCopy, type ScriptContext } from './script-context.js';
import { removedBy } from './survey.js';

export interface Conversion {
  substitutions: OnlineSubstitution[];
  refusals: Refusal[];
  /** The first converted statement that would block as written. Without one, the script may also run unchanged. */
  firstBlocking?: Statement;
}

function asWritten({ text, effect }: Statement): Part {
  return effect === 'standalone' ? standalone(text) : inTransaction(text);
}

/** What an action leaves for the first ALTER TABLE of an online form, which reads no rows. */
function immediateText(
  { additions, postponed }: Draft,
  { action, constraints, remainder, fill }: SplitAction,
): string[] {
  const isMoved = (constraint: NewConstraint): boolean =>
    additions.some((addition) => addition.constraint === constraint) ||
    (constraint.isNotValid === true && postponed.has(constraint.name ?? ''));
  switch (action.kind) {
    case 'validate-constraint':
      return [];
    case 'drop-constraint':
      return postponed.has(action.name ?? '') ? [] : [action.source.text];
    default:
      if (!fill && !constraints.some(isMoved)) return [action.source.text];
      return remainder === undefined ? [] : [remainder];
  }
}

function additionParts({ finding: { before, target }, additions }: Draft, operation: AlterTable): Part[] {
  const isNullable = (name: string): boolean =>
    !before.some((fact) => fact.table === target && fact.kind === 'required' && fact.name === name);
  return additions.flatMap((addition, i) => {
    const constraint = addition.constraint as NewConstraint;
    const parts = constraintParts(operation, constraint, addition, constraint.columns.filter(isNullable));
    // A failure also undoes the previous constraint, unless that one replaced another or made a column NOT NULL.
    const previous = additions[i - 1];
    const isUndoable = previous?.replaces.length === 0 && !/^[pn]$/.test(previous.fact.kind);
    return parts.map((part): Part => (isUndoable ? { ...part, continues: true } : part));
  });
}

function alterTableParts(draft: Draft, operation: AlterTable): Part[] | undefined {
  const { finding, additions, postponed } = draft;
  const fills = finding.refusal ? [] : finding.actions.flatMap(({ fill }) => fill ?? []);
  if (additions.length + postponed.size + fills.length === 0)
    return draft.needsOwnTransaction ? [asWritten(finding.statement)] : undefined;
  const alter = (...texts: string[]): Part => inTransaction(...texts.map((text) => `${operation.head.text} ${text}`));
  const immediate = finding.actions.flatMap((action) => immediateText(draft, action));
  const validations = operation.actions.filter(
    (each) => each.kind === 'validate-constraint' && !postponed.has(each.name),
  );
  return [
    ...(immediate.length > 0 ? [alter(immediate.join(', '), ...fills.map(({ setDefault }) => setDefault))] : []),
    ...fills.map(({ part }) => part),
    ...additionParts(draft, operation),
    ...validations.map(({ source }) => alter(source.text)),
  ];
}

async function dropIndexParts(context: ScriptContext, draft: Draft, operation: Drop): Promise<Part[] | undefined> {
  const { finding, postponed } = draft;
  const removed = removedBy(finding);
  if (postponed.size === 0) {
    if (operation.isConcurrent || operation.cascades || context.script.isAllowed(finding.statement)) return undefined;
    if (!(await isLargeCopy(context, removed[0]?.table))) return undefined;
  }
  const names = operation.names.filter(({ name }) => !postponed.has(name)).map(clauses.qualified);
  // The server drops an index concurrently neither with CASCADE nor from a partitioned table.
  if (operation.cascades) return names.map((name) => inTransaction(`DROP INDEX IF EXISTS ${name} CASCADE`));
  if (removed.some(({ table }) => finding.partitioned.includes(table))) return undefined;
  return names.map((name) => dropIndexPart(name, operation.ifExists));
}

/** The parts that replace one statement. It is undefined for a statement that runs as written. */
async function partsOf(context: ScriptContext, draft: Draft): Promise<Part[] | undefined> {
  const { operation } = draft.finding;
  if (draft.parts) return draft.parts;
  switch (operation.kind) {
    case 'alter-table':
      return alterTableParts(draft, operation);
    case 'create-index':
      return draft.additions[0] && indexParts(operation, draft.additions[0]);
    case 'drop':
      return operation.object === 'index' ? dropIndexParts(context, draft, operation) : undefined;
    default:
      return undefined;
  }
}

/** Statements share one substitution when a later one completes the work of an earlier one. */
async function substitutionsOf(context: ScriptContext, drafts: readonly Draft[]): Promise<OnlineSubstitution[]> {
  const { done } = context.script;
  const substitutions: OnlineSubstitution[] = [];
  for (let first = 0, last = 0; first < drafts.length; first = ++last) {
    const parts: Part[] = [];
    let isChanged = false;
    for (let i = first; i <= last; i++) {
      const draft = drafts[i] as Draft;
      const own = await partsOf(context, draft);
      last = Math.max(last, draft.completedBy);
      isChanged ||= own !== undefined;
      parts.push(...(own ?? [asWritten(draft.finding.statement)]));
    }
    if (isChanged || last > first) substitutions.push({ first: done + first, last: done + last, parts });
  }
  return substitutions;
}

export async function convert(
  context: ScriptContext,
  findings: readonly Finding[],
  kept: KeptKeys,
): Promise<Conversion> {
  const drafts = await draftsOf(context, findings);
  postponeUntilValidation(context, drafts);
  postponeDrops(drafts, kept);
  const converted = drafts.find(
    (draft) =>
      draft.additions.length > 0 ||
      draft.parts ||
      draft.needsOwnTransaction ||
      draft.finding.actions.some(({ fill }) => fill) ||
      (draft.finding.isBatched && draft.finding.isUnderLock),
  );
  return {
    substitutions: await substitutionsOf(context, drafts),
    refusals: drafts.flatMap(({ refusal }) => refusal ?? []),
    firstBlocking: converted?.finding.statement,
  };
}
