import type { Duration } from '../../config/settings.js';
import { parseBound } from '../../time/bound.js';
import type { RunResult } from '../execute/result.js';
import type { Context } from '../history/database.js';
import { nextGroup } from '../history/history-record.js';
import { positiveNumber, usage, waitTime } from '../options.js';
import type { Entry } from '../plan/entries.js';
import { type Inventory, markModified } from '../plan/inventory.js';
import { assertNotRenamed, type CommitRequest, partialMigrationError, planCommit } from '../plan/plan-commit.js';
import { repeatableSteps } from '../plan/repeatables.js';
import type { Step } from '../plan/step.js';
import { type Plan, planAndRun, type RunOptions } from './plan-and-run.js';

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

/** Loads the selected migrations, and makes a step of each one's up. */
export async function upSteps(
  { run, source, entries }: Inventory,
  selected: readonly Entry[],
  group: number,
): Promise<Step[]> {
  const missing = entries.filter(({ state }) => state === 'missing');
  const steps: Step[] = [];
  for (const entry of selected) {
    if (!entry.file) throw partialMigrationError(entry);
    const migration = await source.load(entry.file, run.connection.dialect);
    if (entry.state === 'pending') assertNotRenamed(entry, migration.checksum, missing);
    for (const message of migration.warnings) source.say('warning', message);
    steps.push({ entry, direction: 'up', migration, action: migration.up, group });
  }
  return steps;
}

/** `all` is for a caller that has narrowed the inventory's entries: a renamed file may have any missing one's name. */
export async function commitPlan(inventory: Inventory, request: CommitRequest, all = inventory.entries): Promise<Plan> {
  const { source, entries, records } = inventory;
  await markModified(inventory, entries);
  const { selected, notices, warnings } = planCommit(entries, request);
  const [first] = selected;
  const group = (first?.state === 'partial' ? first.record?.group : undefined) ?? nextGroup(records);
  const steps = await upSteps({ ...inventory, entries: all }, selected, group);
  for (const message of warnings) source.say('warning', message);
  for (const message of notices) source.say('notice', message);
  return { steps, group: first && group };
}

/** Each gets a group of its own, so that a bare rollback never takes a whole schema that we did not build. */
function marked({ steps, group = 1 }: Plan): Plan {
  const partial = steps.find(({ entry }) => entry.state === 'partial');
  if (partial) throw partialMigrationError(partial.entry);
  const marks = steps.map((step, i) => ({ ...step, action: undefined, group: step.group && group + i }));
  return { steps: marks, group: marks.findLast((step) => step.group)?.group };
}

export function commit(context: Context, options: CommitOptions = {}): Promise<RunResult> {
  const timeZone = context.config.timezone;
  const from = options.from === undefined ? undefined : parseBound('from', options.from, timeZone);
  const to = options.to === undefined ? undefined : parseBound('to', options.to, timeZone);
  if (from && to && from > to) throw usage('--from is later than --to.');
  const request = { limit: positiveNumber(options.limit, 'The limit'), from, to, strict: options.strict, timeZone };
  return planAndRun(
    context,
    { ...options, waitMs: waitTime(options.wait), mayRunAgain: !options.mark && !options.alongside },
    async (inventory) => {
      const plan = await commitPlan(inventory, request);
      const behind = inventory.entries.filter(({ state }) => state === 'pending' || state === 'partial');
      // A repeatable migration is written for the latest schema.
      if (behind.length === plan.steps.length) plan.steps.push(...(await repeatableSteps(inventory)));
      return options.mark ? marked(plan) : plan;
    },
  );
}
