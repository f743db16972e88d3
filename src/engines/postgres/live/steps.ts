// Turns each statement's draft into steps: a light one that reads no large table, and a long one that does.
import type { Statement } from '../../../sql/script.js';
import type { AlterTable, Drop } from '../../../sql/statements/operations.js';
import { inTransaction, type Part, standalone } from '../../parts.js';
import { clauses } from '../schema/ddl.js';
import type { NewConstraint, SplitAction } from './constraints.js';
import type { Draft } from './drafts.js';
import { constraintParts, dropIndexPart, indexParts } from './forms.js';
import type { Finding } from './judge.js';
import { type Fact, isOnColumn } from './sandbox.js';
import { isLargeCopy, type ScriptContext } from './script-context.js';
import { addedBy, removedBy } from './survey.js';

export interface Step {
  /** A light step can share a transaction. A fixed one cannot lie inside a substitution, so nothing passes it. */
  kind: 'light' | 'long' | 'fixed';
  finding: Finding;
  /** The index of its statement among the findings, and of the last one that completes its work. */
  index: number;
  completedBy: number;
  parts: Part[];
  /** Its parts are not simply its statement. */
  isChanged: boolean;
  /** The constraints and indexes that are in force, or gone, once it has run. */
  adds: Fact[];
  removes: Fact[];
}

type IndexDrops = 'concurrently' | 'plainly';

/** The parts of a statement's light step and of its long one. */
interface Form {
  light?: Part[];
  long?: Part[];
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
    case 'drop-not-null':
      return postponed.has(action.source.text) ? [] : [action.source.text];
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
  // What replaces a constraint comes last of its kind, since the others may be part of the replacement.
  const ordered = additions.toSorted((a, b) =>
    a.fact.kind === b.fact.kind ? a.replaces.length - b.replaces.length : 0,
  );
  return ordered.flatMap((addition, i) => {
    const constraint = addition.constraint as NewConstraint;
    const parts = constraintParts(operation, constraint, addition, constraint.columns.filter(isNullable));
    // A failure also undoes the previous constraint, unless that one replaced another or made a column NOT NULL.
    const previous = ordered[i - 1];
    const isUndoable = previous?.replaces.length === 0 && !/^[pn]$/.test(previous.fact.kind);
    return parts.map((part): Part => (isUndoable ? { ...part, continues: true } : part));
  });
}

function alterTableForm(draft: Draft, operation: AlterTable): Form | undefined {
  const { finding, additions, postponed } = draft;
  const fills = finding.refusal ? [] : finding.actions.flatMap(({ fill }) => fill ?? []);
  if (additions.length + postponed.size + fills.length === 0)
    return draft.needsOwnTransaction ? { long: [asWritten(finding.statement)] } : undefined;
  const alter = (...texts: string[]): Part => inTransaction(...texts.map((text) => `${operation.head.text} ${text}`));
  const immediate = finding.actions.flatMap((action) => immediateText(draft, action));
  const validations = operation.actions.filter(
    (each) => each.kind === 'validate-constraint' && !postponed.has(each.name),
  );
  const long = [
    ...fills.map(({ part }) => part),
    ...additionParts(draft, operation),
    ...validations.map(({ source }) => alter(source.text)),
  ];
  return {
    light:
      immediate.length > 0 ? [alter(immediate.join(', '), ...fills.map(({ setDefault }) => setDefault))] : undefined,
    long: long.length > 0 ? long : undefined,
  };
}

async function dropIndexForm(
  context: ScriptContext,
  draft: Draft,
  operation: Drop,
  drops: IndexDrops,
): Promise<Form | undefined> {
  const { finding, postponed } = draft;
  const removed = removedBy(finding);
  // The server drops an index concurrently neither with CASCADE nor from a partitioned table.
  const isConcurrent =
    drops === 'concurrently' &&
    !operation.cascades &&
    !context.script.isAllowed(finding.statement) &&
    !removed.some(({ table }) => finding.partitioned.includes(table)) &&
    (await isLargeCopy(context, removed[0]?.table));
  if (postponed.size === 0 && (operation.isConcurrent || !isConcurrent)) return undefined;
  const names = operation.names.filter(({ name }) => !postponed.has(name)).map(clauses.qualified);
  if (names.length === 0) return {};
  if (isConcurrent) return { long: names.map((name) => dropIndexPart(name, operation.ifExists)) };
  return { light: [inTransaction(`DROP INDEX IF EXISTS ${names.join(', ')}${operation.cascades ? ' CASCADE' : ''}`)] };
}

/** Gives undefined for a statement that runs as written. */
async function formOf(context: ScriptContext, draft: Draft, drops: IndexDrops): Promise<Form | undefined> {
  const { operation } = draft.finding;
  if (draft.parts) return { long: draft.parts };
  switch (operation.kind) {
    case 'alter-table':
      return alterTableForm(draft, operation);
    case 'create-index':
      return draft.additions[0] && { long: indexParts(operation, draft.additions[0]) };
    case 'drop':
      return operation.object === 'index' ? dropIndexForm(context, draft, operation, drops) : undefined;
    default:
      return undefined;
  }
}

function kindAsWritten({ statement, operation, isBatched }: Finding): Step['kind'] {
  if (isBatched || statement.effect !== 'plain') return 'fixed';
  return operation.kind === 'maintain' ? 'long' : 'light';
}

/** The constraints and indexes that a statement adds and removes. One that a change of type only rebuilds is neither. */
function changesOf(finding: Finding): Pick<Step, 'adds' | 'removes'> {
  const notIn = (others: readonly Fact[]) => (fact: Fact) =>
    fact.kind !== 'column' &&
    !others.some(
      ({ oid, table, kind, name }) =>
        kind === fact.kind && (oid === fact.oid || (isRetyped && table === fact.table && name === fact.name)),
    );
  const isRetyped =
    finding.actions.length > 0 && finding.actions.every(({ action }) => action.kind !== 'drop-constraint');
  return { adds: addedBy(finding).filter(notIn(finding.before)), removes: finding.before.filter(notIn(finding.after)) };
}

/** Shares out what a statement adds and removes between its own two steps and those of its successors. */
function factsOf(
  draft: Draft,
  drafts: readonly Draft[],
  form: Form,
): Record<keyof Form, Pick<Step, 'adds' | 'removes'>> {
  const { finding, additions } = draft;
  const { adds, removes } = changesOf(finding);
  const all = drafts.flatMap((each) => each.additions);
  const replaced = all.flatMap((each) => each.replacedFacts);
  const own = {
    adds: adds.filter((fact) => !all.some((each) => each.fact.oid === fact.oid)),
    removes: removes.filter((fact) => !replaced.includes(fact)),
  };
  // A constraint that waits for its successor goes all the same when one of its columns is dropped.
  const lost = replaced.filter(
    (fact) =>
      fact.table === finding.target &&
      finding.actions.some(({ action }) => action.kind === 'drop-column' && isOnColumn(fact, action.column)),
  );
  const rest = form.light ? { adds: [], removes: [] } : own;
  return {
    light: { adds: own.adds, removes: [...own.removes, ...lost] },
    long: {
      adds: [...rest.adds, ...additions.map(({ fact }) => fact)],
      removes: [...rest.removes, ...additions.flatMap((each) => each.replacedFacts)],
    },
  };
}

export async function stepsOf(context: ScriptContext, drafts: readonly Draft[], drops: IndexDrops): Promise<Step[]> {
  const steps: Step[] = [];
  for (const [index, draft] of drafts.entries()) {
    const { finding, completedBy } = draft;
    const form = await formOf(context, draft, drops);
    const facts = factsOf(draft, drafts, form ?? { light: [] });
    const common = { finding, index, completedBy, isChanged: form !== undefined };
    if (!form)
      steps.push({ ...common, ...facts.light, kind: kindAsWritten(finding), parts: [asWritten(finding.statement)] });
    if (form && (form.light || !form.long))
      steps.push({ ...common, ...facts.light, kind: 'light', parts: form.light ?? [] });
    if (form?.long) steps.push({ ...common, ...facts.long, kind: 'long', parts: form.long });
  }
  return steps;
}
