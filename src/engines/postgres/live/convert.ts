// Turns the findings for a script into the parts that run in place of its statements.
import type { Statement } from '../../../sql/script.js';
import { inTransaction, type Part, sqlOfPart } from '../../parts.js';
import type { OnlineSubstitution, Refusal } from '../../schema/live-changes.js';
import { arrange } from './arrange.js';
import { type Draft, draftsOf } from './drafts.js';
import type { Finding } from './judge.js';
import { type KeptKeys, postponeDrops, postponeDropsOfNotNull, postponeUntilValidation } from './postpone.js';
import type { ScriptContext } from './script-context.js';
import { type Step, stepsOf } from './steps.js';

export interface Conversion {
  substitutions: OnlineSubstitution[];
  refusals: Refusal[];
  /** Whether anything has an online form, or runs in batches. */
  isConverted: boolean;
  /** The first converted statement that would block as written. Without one, the script may also run unchanged. */
  firstBlocking?: Statement;
  /** This is set if the split would leave something unguarded. */
  gap?: Refusal;
}

export interface Approach {
  kept: KeptKeys;
  /** A plain approach drops no index concurrently, and moves a step only where it must. */
  isPlain: boolean;
}

/** `joins` says whether light steps that stand together share a transaction. */
function partsOf(steps: readonly Step[], joins: boolean): Part[] {
  const parts: Part[] = [];
  let open: string[] = [];
  for (const step of [...steps, undefined]) {
    if (joins && step?.kind === 'light') {
      open.push(...step.parts.flatMap(sqlOfPart));
      continue;
    }
    parts.push(...(open.length > 0 ? [inTransaction(...open)] : []), ...(step?.parts ?? []));
    open = [];
  }
  return parts;
}

/**
 * Statements share one substitution if their steps are mixed or share a transaction, or if a later one completes an
 * earlier one. A run that is resumed finishes the stored parts of a substitution, and plans only what follows it.
 */
function substitutionsOf({ script }: ScriptContext, order: readonly Step[]): OnlineSubstitution[] {
  const { done, isOneTransaction } = script;
  const substitutions: OnlineSubstitution[] = [];
  const lastPlaces = new Map(order.map(({ index }, place) => [index, place]));
  let [start, first, last, end] = [0, 0, 0, 0];
  for (const [place, step] of order.entries()) {
    for (; last < step.completedBy; last++) end = Math.max(end, lastPlaces.get(last + 1) ?? 0);
    end = Math.max(end, lastPlaces.get(first) ?? 0);
    if (place < end || (isOneTransaction && step.kind === 'light' && order[place + 1]?.kind === 'light')) continue;
    const steps = order.slice(start, place + 1);
    if (last > first || steps.some(({ isChanged }) => isChanged))
      substitutions.push({ first: done + first, last: done + last, parts: partsOf(steps, isOneTransaction) });
    start = place + 1;
    first = ++last;
  }
  return substitutions;
}

function wouldBlock({ additions, parts, needsOwnTransaction, finding }: Draft): boolean {
  const isFilled = finding.actions.some(({ fill }) => fill) || (finding.isBatched && finding.isUnderLock);
  return Boolean(additions.length > 0 || parts || needsOwnTransaction || isFilled);
}

export async function convert(
  context: ScriptContext,
  findings: readonly Finding[],
  { kept, isPlain }: Approach,
): Promise<Conversion> {
  const drafts = await draftsOf(context, findings);
  postponeUntilValidation(context, drafts);
  postponeDrops(drafts, kept);
  if (!isPlain) postponeDropsOfNotNull(drafts);
  const { isOneTransaction } = context.script;
  const steps = await stepsOf(context, drafts, isPlain && isOneTransaction ? 'plainly' : 'concurrently');
  const arranged = isOneTransaction ? arrange(steps, isPlain ? 'required' : 'all') : steps;
  const isArranged = Array.isArray(arranged);
  return {
    substitutions: isArranged ? substitutionsOf(context, arranged) : [],
    refusals: drafts.flatMap(({ refusal }) => refusal ?? []),
    isConverted: steps.some(({ isChanged, finding }) => isChanged || finding.isBatched),
    firstBlocking: drafts.find(wouldBlock)?.finding.statement,
    gap: isArranged ? undefined : arranged,
  };
}
