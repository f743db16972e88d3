import { MilepostError } from '../../errors.js';
import { didYouMean } from '../../text/nearest.js';
import { count, listed } from '../../text/phrases.js';
import type { RunResult } from '../execute/result.js';
import { nextGroup } from '../history/history-record.js';
import { positiveNumber, usage } from '../options.js';
import type { Entry } from '../plan/entries.js';
import { forUndoing, type Inventory, markModified } from '../plan/inventory.js';
import { downSteps, upSteps } from '../plan/load-steps.js';
import { assertNotModified } from '../plan/plan-commit.js';
import {
  planRollback,
  type RollbackPlan,
  type RollbackRequest,
  requestKey,
  type Strategy,
} from '../plan/plan-rollback.js';
import type { CommandContext } from './command-context.js';
import { planAndRun, type Rewriter, type RunOptions } from './plan-and-run.js';

export interface RedoOptions extends Pick<RunOptions, 'dryRun' | 'confirm'> {
  /** Take this many migrations, across groups, instead of the latest group. */
  limit?: number;
}

export interface RollbackOptions extends RedoOptions, Pick<RunOptions, 'atomic'> {
  strategy?: Strategy;
  /** The one migration to undo: its file name, with or without the extension. */
  file?: string;
  /** A breakpoint or a missing file loses its record, instead of stopping the rollback. */
  force?: boolean;
  /** A migration whose file is missing or modified is undone by the down that the history has stored. */
  stored?: boolean;
}

const STRATEGIES: Strategy[] = ['date', 'order', 'file'];

function select(inventory: Inventory, request: RollbackRequest, changedWhileWaiting: boolean): RollbackPlan {
  const { entries, records, source } = inventory;
  // The last statement of a killed runner may take effect while we wait. It is still safe to finish that same request.
  if (changedWhileWaiting && !records.some((record) => record.request === requestKey(request, entries))) {
    throw new MilepostError(
      'HISTORY_CHANGED',
      `Another runner changed the history while this ${request.command} waited for the lock.`,
      {
        hint: 'Nothing was changed by this one. Look at `migrate status`, and run it again if you still mean it.',
      },
    );
  }
  const plan = planRollback(entries, request);
  if (plan.continues)
    source.say(
      'notice',
      `Finishing the unfinished \`${plan.key}\`: ${count(plan.selected.length, 'migration')} left, and no others.`,
    );
  for (const message of plan.warnings) source.say('warning', message);
  return plan;
}

export async function warnOfModified(inventory: Inventory, selected: readonly Entry[]): Promise<void> {
  await markModified(inventory, selected);
  for (const { name } of selected.filter(({ state }) => state === 'modified')) {
    inventory.source.say(
      'warning',
      `${name} was modified after it was committed, so its down may not match what ran. \`rollback --stored\` runs the down that it had then.`,
    );
  }
}

function withLimit(request: RollbackRequest): (reach: number) => string {
  return (limit) => requestKey({ ...request, limit }, []);
}

export function rollback(
  context: CommandContext,
  options: RollbackOptions = {},
  rewriter?: Rewriter,
): Promise<RunResult> {
  const { file, strategy = file === undefined ? 'date' : 'file', force = false, stored } = options;
  const limit = positiveNumber(options.limit, 'The limit');
  if (!STRATEGIES.includes(strategy))
    throw usage(
      `The strategy must be date, order or file, not "${strategy}".`,
      didYouMean(String(strategy), STRATEGIES),
    );
  if (strategy === 'file' && file === undefined) throw usage('The file strategy needs --file.');
  if (strategy !== 'file' && file !== undefined) throw usage(`--file cannot go with the ${strategy} strategy.`);
  if (strategy === 'file' && limit !== undefined) throw usage('--file names one migration, so it takes no limit.');
  const request: RollbackRequest = { command: 'rollback', strategy, limit, file, stored };
  return planAndRun(context, { ...options, rewriter, countsBack: true }, async (found, changedWhileWaiting) => {
    const inventory = forUndoing(found);
    const { selected, key } = select(inventory, request, changedWhileWaiting);
    const steps = await downSteps(inventory, selected, { force, stored, instead: withLimit(request) });
    if (!stored) await warnOfModified(inventory, selected);
    const stillMissing = inventory.entries.filter((entry) => entry.state === 'missing' && !selected.includes(entry));
    if (stored && stillMissing.length > 0)
      inventory.source.say(
        'notice',
        `Also missing, but not part of this rollback: ${listed(stillMissing.map(({ name }) => name))}.`,
      );
    return { steps, group: selected[0]?.record?.group, request: key };
  });
}

/** Rolls back and commits the same migrations again. They may have been modified meanwhile. */
export function redo(context: CommandContext, options: RedoOptions = {}): Promise<RunResult> {
  const request: RollbackRequest = {
    command: 'redo',
    strategy: 'date',
    limit: positiveNumber(options.limit, 'The limit'),
  };
  return planAndRun(
    context,
    { dryRun: options.dryRun, confirm: options.confirm, countsBack: true },
    async (found, changedWhileWaiting) => {
      const inventory = forUndoing(found);
      const { selected, key } = select(inventory, request, changedWhileWaiting);
      const waiting = inventory.records.find(
        (record) => record.request?.startsWith('redo') && record.request !== key && !record.committed,
      );
      if (waiting) {
        // A different redo would now count back from an earlier migration than the user has in mind.
        throw new MilepostError(
          'NEEDS_REPAIR',
          `\`migrate ${waiting.request}\` has undone ${waiting.file} and has not finished.`,
          { hint: 'Nothing was changed. Run that again, or `migrate commit`.' },
        );
      }
      const others = inventory.entries.filter((entry) => !selected.includes(entry));
      await markModified(inventory, [...found.entries, ...selected]);
      assertNotModified(found.entries.filter(({ id }) => !selected.some((entry) => entry.id === id)));
      const applied = selected.filter(({ record }) => record?.committed);
      const downs = await downSteps(inventory, applied, { instead: withLimit(request) });
      // A migration that is committed now will be pending by the time of its up. One that is half committed goes first.
      const undone = selected
        .toReversed()
        .map((entry): Entry => (entry.record?.committed ? { ...entry, state: 'pending' } : entry));
      const inOrder = undone.toSorted((a, b) => Number(b.state === 'partial') - Number(a.state === 'partial'));
      const group =
        selected.find(({ record }) => record?.request === key && !record.committed)?.record?.group ??
        nextGroup(others.flatMap(({ record }) => record ?? []));
      const ups = await upSteps(inventory, inOrder, group);
      return {
        steps: [...downs, ...ups].map((step) => ({ ...step, group, request: key })),
        group: selected[0] && group,
        request: key,
      };
    },
  );
}
