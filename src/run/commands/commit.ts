import type { Duration } from '../../config/settings.js';
import { MilepostError } from '../../errors.js';
import { parseBound } from '../../time/bound.js';
import type { RunResult } from '../execute/result.js';
import { isApplied, nextGroup } from '../history/history-record.js';
import { positiveNumber, usage, waitTime } from '../options.js';
import { partialMigrationError } from '../plan/advice.js';
import { type Inventory, markModified } from '../plan/inventory.js';
import { repeatableSteps, upSteps } from '../plan/load-steps.js';
import { type CommitRequest, planCommit } from '../plan/plan-commit.js';
import type { CommandContext } from './command-context.js';
import { type Plan, planAndRun, type Rewriter, type RunOptions } from './plan-and-run.js';

export interface CommitOptions extends Pick<RunOptions, 'dryRun' | 'atomic' | 'confirm'> {
  /** Commit at most this many. */
  limit?: number;
  /** Inclusive bounds on the time in a file's name. A bare date covers its day. */
  from?: string | Date;
  to?: string | Date;
  /** Refuse a late-merged or a missing migration. */
  strict?: boolean;
  /** Record the migrations without running them. */
  mark?: boolean;
  /** Go ahead although another tool has a history in this database. */
  alongside?: boolean;
  /** How long to wait for a server that is starting. */
  wait?: Duration;
}

const NO_ROLLBACK = 'There is nothing to roll back: `migrate rollback` would undo an earlier commit.';

/** An image that was built without its migrations must not pass for one that has nothing to commit. */
function assertFolderIsThere({ source, records }: Inventory): void {
  if (!source.isFolderAbsent || !records.some(isApplied)) return;
  throw new MilepostError(
    'SETTINGS',
    `The migrations folder ${source.folder.path} does not exist, but this database has committed migrations.`,
    {
      hint: "Nothing was changed. Run the command in the project's folder, or name the folder with --dir or `migrationsDir`.",
    },
  );
}

/** Plans the commit of what is pending among `entries`, which may be only the first few of the inventory's. */
export async function commitPlan(
  inventory: Inventory,
  request: CommitRequest,
  entries = inventory.entries,
): Promise<Plan> {
  const { source, records } = inventory;
  await markModified(inventory, entries);
  const { selected, notices, warnings } = planCommit(entries, request);
  const [first] = selected;
  const group = (first?.state === 'partial' ? first.record?.group : undefined) ?? nextGroup(records);
  const steps = await upSteps(inventory, selected, group);
  for (const message of warnings) source.say('warning', message);
  for (const message of notices) source.say('notice', message);
  return { steps, group: first && group };
}

/** Plans the commit of what is pending, and of the repeatable migrations that are due after it. */
export async function wholeCommitPlan(inventory: Inventory, request: CommitRequest): Promise<Plan> {
  const plan = await commitPlan(inventory, request);
  const behind = inventory.entries.filter(({ state }) => state === 'pending' || state === 'partial');
  // A repeatable migration is written for the latest schema, so it waits until nothing else is left pending.
  if (behind.length === plan.steps.length) plan.steps.push(...(await repeatableSteps(inventory)));
  return plan;
}

/**
 * Records the migrations as committed without running them. Each gets its own group, so that `rollback` undoes one at a
 * time.
 */
function marked({ steps, group = 1 }: Plan): Plan {
  const partial = steps.find(({ entry }) => entry.state === 'partial');
  if (partial) throw partialMigrationError(partial.entry);
  const marks = steps.map((step, i) => ({ ...step, action: undefined, group: step.group && group + i }));
  return { steps: marks, group: marks.findLast((step) => step.group)?.group };
}

export function commit(context: CommandContext, options: CommitOptions = {}, rewriter?: Rewriter): Promise<RunResult> {
  const timeZone = context.config.timezone;
  const from = options.from === undefined ? undefined : parseBound('from', options.from, timeZone);
  const to = options.to === undefined ? undefined : parseBound('to', options.to, timeZone);
  if (from && to && from > to) throw usage('--from is later than --to.');
  const request = { limit: positiveNumber(options.limit, 'The limit'), from, to, strict: options.strict, timeZone };
  return planAndRun(
    context,
    {
      ...options,
      rewriter,
      waitMs: waitTime(options.wait),
      runsPending: !options.mark,
      assertMayRun: async (inventory) => assertFolderIsThere(inventory),
    },
    async (inventory) => {
      const plan = await wholeCommitPlan(inventory, request);
      if (options.mark) return marked(plan);
      if (inventory.entries.some(({ record }) => record?.committed))
        for (const step of plan.steps.slice(0, options.atomic ? undefined : 1)) step.adviceIfNothingLeft = NO_ROLLBACK;
      return plan;
    },
  );
}
