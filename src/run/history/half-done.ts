// What the stored parts of a partial migration say about what is in the database.
import type { Part } from '../../engines/parts.js';

/** The index of the first of the parts that belong together with the one at `at`. */
export function startOfUnit(plan: readonly Part[], at: number): number {
  let first = at;
  while (plan[first]?.continues) first--;
  return first;
}

/** The statements that take back the parts before `at` that belong together with it, in the order to run them. */
export function undoingBefore(plan: readonly Part[], at: number): string[] {
  return plan
    .slice(startOfUnit(plan, at), at)
    .flatMap(({ undo }) => undo ?? [])
    .reverse();
}
