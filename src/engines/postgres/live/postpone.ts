// Moves work from one statement's draft to a later one, so that no key is missing while its successor is built.
import { mentionsName } from '../../../sql/tokens.js';
import { constraintAdditions, type Draft, type PlannedAddition } from './drafts.js';
import type { Predecessor } from './forms.js';
import type { Finding } from './judge.js';
import { type Fact, isOnColumn } from './sandbox.js';
import type { ScriptContext } from './script-context.js';
import { removedBy } from './survey.js';

/** Which of the replaced constraints and indexes stay until their successors are valid. */
export type KeptKeys = 'all' | 'unique';

function isSuccessor({ fact: next }: PlannedAddition, old: Fact, kept: KeptKeys, facts: readonly Fact[]): boolean {
  const isShared = ({ table, kind, name }: Fact): boolean =>
    table === old.table && /^(column|required)$/.test(kind) && isOnColumn(old, name) && isOnColumn(next, name);
  if (old.isUnique && next.name === old.name) return true;
  if (next.table !== old.table) return false;
  if (old.isUnique) return next.isUnique && (old.kind !== 'p' || next.kind === 'p');
  return (
    kept === 'all' && next.kind === old.kind && (next.name === old.name || (old.kind !== 'i' && facts.some(isShared)))
  );
}

/** Says how a statement drops a constraint or index by name. One that only goes along with another gives undefined. */
function namedDrop({ operation, actions, partitioned }: Finding, old: Fact): Predecessor | undefined {
  const { name } = old;
  const isIndex = old.kind === 'i';
  if (operation.kind === 'drop') {
    const isNamed = operation.object === 'index' && operation.names.some((each) => each.name === name);
    const canWait = isNamed && isIndex && !partitioned.includes(old.table);
    return canWait ? { name, isIndex, cascades: operation.cascades } : undefined;
  }
  for (const { action } of actions)
    if (action.kind === 'drop-constraint' && action.name === name) return { name, isIndex, cascades: action.cascades };
  return undefined;
}

/**
 * Whether work on a table can wait until after these statements. A statement that runs in batches or sets up the
 * connection cannot lie inside a substitution, and one that writes to the table may need the work done.
 */
function canWaitFor(drafts: readonly Draft[], { tableName }: Fact): boolean {
  return !drafts.some(
    ({ finding: { isBatched, statement, operation } }) =>
      isBatched ||
      statement.effect === 'session' ||
      (operation.kind === 'query' && mentionsName(statement.text, tableName)),
  );
}

/** Postpones each drop of a constraint or index until its successor is valid. */
export function postponeDrops(drafts: readonly Draft[], kept: KeptKeys): void {
  for (const [i, draft] of drafts.entries()) {
    const removed = removedBy(draft.finding);
    for (const old of removed) {
      const drop = namedDrop(draft.finding, old);
      const later = drafts
        .slice(i)
        .flatMap(({ additions }) => additions.filter((each) => isSuccessor(each, old, kept, draft.finding.before)));
      const successor = later.find(({ name }) => name === old.name) ?? later.at(-1);
      if (!drop || !successor) continue;
      const successorAt = drafts.findIndex(({ additions }) => additions.includes(successor));
      const between = drafts.slice(i + 1, successorAt);
      if (!canWaitFor(between, old)) continue;
      const cascaded = removed.filter((fact) => drop.cascades && fact.kind === 'f' && !namedDrop(draft.finding, fact));
      successor.replaces.push(drop);
      successor.replacedFacts.push(old, ...cascaded);
      // A second drop of the same name, with IF EXISTS, would now find what it did not find in the script as written.
      const repeating = between.filter(
        ({ finding }) =>
          namedDrop(finding, { ...old, kind: 'i' }) && !removedBy(finding).some(({ name }) => name === old.name),
      );
      for (const each of [draft, ...repeating]) each.postponed.add(old.name);
      draft.completedBy = Math.max(draft.completedBy, successorAt);
    }
  }
}

/** Postpones each DROP NOT NULL until the last check that the script adds on its column is valid. */
export function postponeDropsOfNotNull(drafts: readonly Draft[]): void {
  for (const [i, draft] of drafts.entries()) {
    const { actions, before, target } = draft.finding;
    for (const { action } of actions) {
      if (action.kind !== 'drop-not-null') continue;
      const factsOn = (facts: readonly Fact[], ...kinds: string[]): Fact[] =>
        facts.filter((fact) => fact.table === target && kinds.includes(fact.kind) && isOnColumn(fact, action.column));
      const isCheck = ({ fact }: PlannedAddition): boolean => factsOn([fact], 'c').length > 0;
      const successorAt = drafts.findLastIndex(({ additions }) => additions.some(isCheck));
      const successor = drafts[successorAt]?.additions.findLast(isCheck);
      const old = factsOn(before, 'required', 'n');
      if (!successor || !old[0] || successorAt < i || !canWaitFor(drafts.slice(i, successorAt), old[0])) continue;
      successor.replaces.push({ name: action.column, isIndex: false, cascades: false, isNotNull: true });
      successor.replacedFacts.push(...old);
      draft.postponed.add(action.source.text);
      draft.completedBy = Math.max(draft.completedBy, successorAt);
    }
  }
}

/** A constraint that the script adds NOT VALID and validates later is added where it is validated. */
export function postponeUntilValidation(context: ScriptContext, drafts: readonly Draft[]): void {
  for (const [i, draft] of drafts.entries()) {
    const { blocking, actions, target } = draft.finding;
    for (const { action } of blocking ? actions : []) {
      if (action.kind !== 'validate-constraint') continue;
      const additionIn = ({ finding }: Draft): PlannedAddition | undefined =>
        constraintAdditions(context, finding).find(
          ({ name, constraint }) => name === action.name && constraint?.isNotValid,
        );
      const earlier = drafts.slice(0, i + 1).findLast((each) => each.finding.target === target && additionIn(each));
      const addition = earlier && additionIn(earlier);
      if (
        !earlier ||
        !addition?.constraint?.name ||
        !canWaitFor(drafts.slice(drafts.indexOf(earlier), i), addition.fact)
      )
        continue;
      earlier.postponed.add(addition.name);
      earlier.completedBy = Math.max(earlier.completedBy, i);
      draft.postponed.add(addition.name);
      draft.additions.push(addition);
    }
  }
}
