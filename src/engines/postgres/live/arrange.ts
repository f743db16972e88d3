// The rule for splitting a transaction: nothing that a step opens is committed before the later steps that close it.
// Light steps keep their order, and those that stand together share a transaction. So the rule is met by moving the
// long steps, each of which ends a transaction. guards.ts says what a step opens and closes.
import { lineOf } from '../../../sql/script.js';
import type { Refusal } from '../../schema/live-changes.js';
import { canPass } from './dependence.js';
import { guardsOf } from './guards.js';
import { AT_QUIET_TIME, WITHOUT_TRANSACTION } from './judge.js';
import type { Step } from './steps.js';

interface Pair {
  opener: Step;
  closer: Step;
  isRequired: boolean;
}

/** One broken pair that is required outweighs all the others. */
const REQUIRED_WEIGHT = 1e6;

function pairsOf(steps: readonly Step[]): Pair[] {
  const guards = guardsOf(steps);
  const pairs: Pair[] = [];
  /** The later steps that close each subject. Of the light ones only the last counts. */
  const closers = new Map<string, Step[]>();
  for (const [step, { opens, mayOpen, closes }] of [...guards].reverse()) {
    const closing = (subjects: string[]): Step[] => subjects.flatMap((subject) => closers.get(subject) ?? []);
    const required = new Set(closing(opens));
    for (const closer of new Set([...required, ...closing(mayOpen)]))
      pairs.push({ opener: step, closer, isRequired: required.has(closer) });
    for (const subject of new Set(closes)) {
      const later = closers.get(subject) ?? [];
      if (step.kind !== 'light' || !later.some(({ kind }) => kind === 'light')) closers.set(subject, [...later, step]);
    }
  }
  return pairs.reverse();
}

/** The pairs that a step which ends a transaction leaves open, if it stands at this place. */
function leftOpen(step: Step, at: number, places: ReadonlyMap<Step, number>, pairs: readonly Pair[]): Pair[] {
  const placeOf = (each: Step): number => (each === step ? at : (places.get(each) as number));
  return pairs.filter(({ opener, closer }) => {
    if (opener === step || closer === step) return placeOf(opener) < placeOf(closer);
    return opener.kind === 'light' && closer.kind === 'light' && placeOf(opener) < at && at < placeOf(closer);
  });
}

function placesIn(order: readonly Step[]): Map<Step, number> {
  return new Map(order.map((step, i) => [step, i]));
}

/** Gives the nearest index at which a long step leaves the least open. */
function bestIndex(order: readonly Step[], from: number, pairs: readonly Pair[]): number {
  const step = order[from] as Step;
  const places = placesIn(order);
  const costAt = (at: number): number =>
    leftOpen(step, at, places, pairs).reduce((sum, { isRequired }) => sum + (isRequired ? REQUIRED_WEIGHT : 1), 0);
  let best = { index: from, cost: costAt(from) };
  for (const way of [1, -1])
    for (let i = from + way; best.cost > 0 && order[i] && canPass(step, order[i] as Step, way < 0); i += way) {
      const cost = costAt(i + way / 2);
      if (cost < best.cost) best = { index: i, cost };
    }
  return best.index;
}

function describe({ finding: { statement } }: Step): string {
  const line = lineOf(statement);
  return `the ${statement.verb}${line ? ` on line ${line}` : ''}`;
}

function reordering({ finding }: Step, { opener, closer }: Pair): string {
  // A statement that writes rows may rely on the state between the two, as when a trigger is switched off for it.
  if (finding.operation.kind === 'query') return AT_QUIET_TIME;
  return opener.kind === 'light' && closer.kind === 'light'
    ? 'Put those two next to each other, both before this statement or both after it.'
    : 'Add the new constraint first, under a name of its own, and remove the old guard in a later migration.';
}

function refusalFor(step: Step, pair: Pair): Refusal {
  const { opener, closer } = pair;
  const gap = `the application would meet the result of ${describe(opener)} without that of ${describe(closer)}`;
  return {
    statement: step.finding.statement,
    reason: `needs the migration to be split here, and ${gap}`,
    remedy: `${reordering(step, pair)} If the application may meet that state, ${WITHOUT_TRANSACTION}`,
  };
}

/** Gives the steps in an order that meets the rule, or a refusal. `heeded` says which pairs a step is moved for. */
export function arrange(steps: readonly Step[], heeded: 'all' | 'required'): Step[] | Refusal {
  const all = pairsOf(steps);
  const required = all.filter(({ isRequired }) => isRequired);
  const order = [...steps];
  // Each move lowers the total cost, so this ends.
  for (let hasMoved = true; hasMoved; ) {
    hasMoved = false;
    for (const step of steps.filter(({ kind }) => kind === 'long')) {
      const from = order.indexOf(step);
      const to = bestIndex(order, from, heeded === 'all' ? all : required);
      order.splice(to, 0, ...order.splice(from, 1));
      hasMoved ||= to !== from;
    }
  }
  const places = placesIn(order);
  for (const [at, step] of order.entries()) {
    const pair = step.kind === 'light' ? undefined : leftOpen(step, at, places, required).at(-1);
    if (pair) return refusalFor(step, pair);
  }
  return order;
}
