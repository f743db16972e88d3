// Moves work from one statement's draft to a later one, so that no key is missing while its successor is built.
import { constraintAdditions, type Draft, type PlannedAddition } from './drafts.js';
import type { Predecessor } from './forms.js';
import type { Finding } from './judge.js';
import type { Fact } from './sandbox.js';
import type { ScriptContext } from './script-context.js';
import { removedBy } from './survey.js';

/** Which of the replaced constraints and indexes stay until their successors are valid. */
export type KeptKeys = 'all' | 'unique';

function isSuccessor({ fact: next }: PlannedAddition, old: Fact, kept: KeptKeys): boolean {
  const columnsOf = ({ definition }: Fact): string => definition.split(' REFERENCES ')[0] ?? '';
  if (old.isUnique && next.name === old.name) return true;
  if (next.table !== old.table) return false;
  if (old.isUnique) return next.isUnique && (old.kind !== 'p' || next.kind === 'p');
  return (
    kept === 'all' &&
    next.kind === old.kind &&
    (next.name === old.name || (old.kind === 'f' && columnsOf(next) === columnsOf(old)))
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

function hasBatches(drafts: readonly Draft[]): boolean {
  return drafts.some(({ finding }) => finding.isBatched);
}

/** Postpones each drop of a constraint or index until its successor is valid. */
export function postponeDrops(drafts: readonly Draft[], kept: KeptKeys): void {
  for (const [i, draft] of drafts.entries()) {
    for (const old of removedBy(draft.finding)) {
      const drop = namedDrop(draft.finding, old);
      const later = drafts
        .slice(i)
        .flatMap(({ additions }) => additions.filter((each) => isSuccessor(each, old, kept)));
      const successor = later.find(({ name }) => name === old.name) ?? later.at(-1);
      const successorAt = drafts.findIndex(({ additions }) => successor && additions.includes(successor));
      if (!drop || !successor || hasBatches(drafts.slice(i, successorAt))) continue;
      successor.replaces.push(drop);
      draft.postponed.add(old.name);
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
      if (!earlier || !addition?.constraint?.name || hasBatches(drafts.slice(drafts.indexOf(earlier), i))) continue;
      earlier.postponed.add(addition.name);
      earlier.completedBy = Math.max(earlier.completedBy, i);
      draft.postponed.add(addition.name);
      draft.additions.push(addition);
    }
  }
}
