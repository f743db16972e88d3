import type { MigrationRun } from './result.js';
import type { Run, Step } from './step.js';

/** What became of quick steps that were tried together. */
export interface Together {
  /** The first few of them. */
  committed: MigrationRun[];
  /** How many of those after them must run alone, which tries them again and explains a failure. */
  alone: number;
  /** What ended the run at the next step. */
  fatal?: unknown;
}

/** In a shorter run there is nothing to gain. */
const FEWEST_STEPS = 50;
const MOST_TOGETHER = 200;

function isQuick({ preparation, action, entry }: Step): boolean {
  return preparation?.isQuick === true && action?.transaction === true && !entry.record?.progress;
}

/** The steps from `from` on that may go together. In a long run, most of their time would go into waiting. */
export function quickSteps({ lock }: Run, steps: readonly Step[], from: number): Step[] {
  // Under a lease, each write has to be sure of the lock first.
  if (steps.length < FEWEST_STEPS || lock.guard.length > 0) return [];
  let end = from;
  while (end < Math.min(steps.length, from + MOST_TOGETHER) && isQuick(steps[end] as Step)) end++;
  return steps.slice(from, end);
}
