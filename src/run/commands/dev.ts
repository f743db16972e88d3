import { MilepostError } from '../../errors.js';
import { CODE_CHECKSUM } from '../../migrations/code-checksum.js';
import type { RunResult } from '../execute/result.js';
import { isHalfUndone, nextGroup } from '../history/history-record.js';
import type { Entry } from '../plan/entries.js';
import { type Inventory, markModified } from '../plan/inventory.js';
import { downSteps, upSteps } from '../plan/load-steps.js';
import type { Step } from '../plan/step.js';
import type { CommandContext } from './command-context.js';
import { wholeCommitPlan } from './commit.js';
import { assertDisposable } from './disposable.js';
import { type Plan, planAndRun, type RunOptions } from './plan-and-run.js';

export type DevOptions = Pick<RunOptions, 'dryRun' | 'confirm'>;

const TO_RESET = 'To build the database again from the folder, run `migrate reset`.';

/** To `commit`, edited code is only a warning. Here the database is to match the folder, so it counts as modified. */
async function markEditedCode({ entries, source, database }: Inventory): Promise<void> {
  for (const entry of entries) {
    const { state, file, record } = entry;
    const isCode = record?.checksum?.startsWith(`${CODE_CHECKSUM}:`) && record.file === file?.file;
    if (state !== 'committed' || !file || !isCode || source.isUntouched(entry)) continue;
    if ((await source.load(file, database.connection.dialect)).checksum() !== record?.checksum)
      entry.state = 'modified';
  }
}

async function planDev(context: CommandContext, inventory: Inventory): Promise<Plan> {
  const { entries, records, repeatables } = inventory;
  await markModified(inventory, entries);
  await markEditedCode(inventory);
  const isAstray = ({ state, record }: Entry): boolean =>
    state === 'missing' || state === 'modified' || isHalfUndone(record);
  const from = Math.min(...entries.filter(isAstray).map(({ position }) => position));
  const undone = entries
    .filter(({ record, position }) => record?.committed && position >= from)
    .sort((a, b) => b.position - a.position);
  if (undone.length === 0) return wholeCommitPlan(inventory, { timeZone: context.config.timezone });
  const partial = entries.find(({ state, record }) => state === 'partial' && !isHalfUndone(record));
  if (partial)
    throw new MilepostError('NEEDS_REPAIR', `${partial.name} is half committed, so it cannot be undone.`, {
      file: partial.name,
    });
  const downs = await downSteps(inventory, undone, { stored: true });
  const after = entries.flatMap((entry): Entry | [] =>
    undone.includes(entry) ? (entry.file ? { ...entry, state: 'pending' } : []) : entry,
  );
  const group = nextGroup(records.filter((record) => !undone.some((entry) => entry.record === record)));
  const ups = await upSteps(
    { ...inventory, entries: after },
    after.filter(({ state }) => state === 'pending'),
    group,
  );
  // A down makes every repeatable migration due.
  const due = repeatables.filter(({ file }) => file).map((entry): Entry => ({ ...entry, state: 'pending' }));
  const repeated: Step[] = await upSteps({ ...inventory, entries: [] }, due, 0);
  return { steps: [...downs, ...ups, ...repeated], group: ups.length > 0 ? group : undefined };
}

/** Makes a development database match the folder: undoes what is missing or modified, and commits what is pending. */
export async function dev(context: CommandContext, { dryRun, confirm }: DevOptions = {}): Promise<RunResult> {
  assertDisposable(context, 'dev');
  const options = { dryRun, confirm, runsPending: true, undoing: 'needs-confirming' } as const;
  return planAndRun(context, options, (inventory) => planDev(context, inventory)).catch((error: MilepostError) => {
    const isStuck = ['BREAKPOINT', 'MISSING', 'MODIFIED', 'NEEDS_REPAIR'].includes(error.code) && !error.result;
    if (isStuck) error.hint = `Nothing was changed. ${TO_RESET}`;
    else if (error.code === 'MIGRATION_FAILED') error.hint = `${error.hint}\n${TO_RESET}`;
    throw error;
  });
}
