import type { MilepostError } from '../../errors.js';
import { shellWord } from '../../text/phrases.js';
import type { RunResult } from '../execute/result.js';
import { isHalfUndone } from '../history/history-record.js';
import { partialMigrationError } from '../plan/advice.js';
import { findEntry } from '../plan/entries.js';
import { forUndoing, type Inventory } from '../plan/inventory.js';
import { downSteps } from '../plan/load-steps.js';
import type { CommandContext } from './command-context.js';
import { commitPlan } from './commit.js';
import { planAndRun, type RunOptions } from './plan-and-run.js';
import { warnOfModified } from './rollback.js';

export interface GotoOptions extends Pick<RunOptions, 'dryRun' | 'atomic' | 'confirm'> {
  /** A breakpoint or a missing file loses its record, instead of stopping the way down. */
  force?: boolean;
}

/**
 * Gives the error for a version that is not among the entries, where a baseline stands for all that it covers. It has
 * the version of the last of those, so it is looked for before they are.
 */
function errorInFinding({ entries }: Inventory, version: string): MilepostError | undefined {
  try {
    findEntry(entries, version);
    return undefined;
  } catch (error) {
    return error as MilepostError;
  }
}

/** Leaves committed exactly the migrations up to `version`, in file order. 0 stands before the first. */
export function goto(context: CommandContext, version: string | number, options: GotoOptions = {}): Promise<RunResult> {
  return planAndRun(
    context,
    {
      dryRun: options.dryRun,
      atomic: options.atomic,
      confirm: options.confirm,
      runsPending: String(version) !== '0',
    },
    async (found) => {
      const notFound = String(version) === '0' ? undefined : errorInFinding(found, String(version));
      const inventory = notFound || String(version) === '0' ? forUndoing(found) : found;
      const { entries } = inventory;
      const target = String(version) === '0' ? undefined : findEntry(entries, String(version));
      const cut = target ? entries.indexOf(target) + 1 : 0;
      const [kept, beyond] = [entries.slice(0, cut), entries.slice(cut)];
      const undone = beyond
        .filter(({ record }) => record?.committed)
        .sort((a, b) => Number(isHalfUndone(b.record)) - Number(isHalfUndone(a.record)) || b.position - a.position);
      // A half-committed migration must be finished before anything is undone.
      const blocker = (undone.length > 0 ? entries : beyond).find(
        (entry) => entry.state === 'partial' && !(isHalfUndone(entry.record) && entry.file && undone.includes(entry)),
      );
      if (blocker) throw partialMigrationError(blocker);
      const downs = await downSteps(inventory, undone, {
        force: options.force ?? false,
        instead: (reach) => `goto ${shellWord(undone[reach]?.id ?? '')}`,
      }).catch((error) => {
        // Where the way down to a covered migration is barred, it is still just a part of its baseline.
        throw notFound && error?.code === 'BREAKPOINT' ? Object.assign(notFound, { hint: error.message }) : error;
      });
      await warnOfModified(inventory, undone);
      const records = inventory.records.filter((record) => !undone.some((entry) => entry.record === record));
      const goesUp = kept.some(({ state }) => state === 'pending' || state === 'partial');
      const ups = goesUp
        ? await commitPlan({ ...inventory, records }, { timeZone: context.config.timezone }, kept)
        : { steps: [], group: undefined };
      const request = downs.length > 0 ? `goto ${shellWord(target?.id ?? '0')}` : undefined;
      return { steps: [...downs, ...ups.steps], group: ups.group ?? undone[0]?.record?.group, request };
    },
  );
}
