import { MilepostError } from '../errors.js';
import { CODE_CHECKSUM } from '../migrations/code-checksum.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { wholeCommitPlan } from '../run/commands/commit.js';
import { assertDisposable } from '../run/commands/disposable.js';
import { type Plan, planAndRun, type RunOptions } from '../run/commands/plan-and-run.js';
import type { RunResult } from '../run/execute/result.js';
import { isHalfUndone, nextGroup } from '../run/history/history-record.js';
import { deleteRow, updateRows } from '../run/history/row-changes.js';
import { leftoversAdvice, repairCommand } from '../run/plan/advice.js';
import type { Entry } from '../run/plan/entries.js';
import { type Inventory, markModified } from '../run/plan/inventory.js';
import { downSteps, upSteps } from '../run/plan/load-steps.js';
import { checksumOf } from '../sql/checksum.js';
import { assertOwnDevelopmentDatabase } from './own-database.js';
import { pureRenames, type Rename } from './pure-renames.js';

export interface DevOptions extends Pick<RunOptions, 'dryRun' | 'confirm'> {
  /** Go on although the history looks like another project's or another tool's. */
  force?: boolean;
}

export interface DevResult extends RunResult {
  /** The migrations that have only got a new name, and keep their records. */
  renamed: { from: string; to: string }[];
  /** The repeatable migrations that ran here and are no longer in the folder. What they made stays. */
  leftOver: string[];
}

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

/** A migration that was committed while its up had no statement has left nothing to undo. */
function ranNothing({ record }: Entry): boolean {
  return record?.checksum === checksumOf([]) && !record.progress;
}

/** The entries as they are once each renamed migration has its old record, and what ran nothing is forgotten. */
function settled(entries: readonly Entry[], renames: readonly Rename[]): Entry[] {
  return entries.flatMap((entry): Entry | [] => {
    if (renames.some(({ gone }) => gone === entry) || (entry.state === 'missing' && ranNothing(entry))) return [];
    if (entry.state === 'modified' && ranNothing(entry))
      return { ...entry, state: 'pending', record: undefined, position: -1 };
    const { gone } = renames.find(({ renamed }) => renamed === entry) ?? {};
    return gone ? { ...entry, state: 'committed', record: gone.record, position: gone.position } : entry;
  });
}

async function planSteps(context: CommandContext, inventory: Inventory): Promise<Plan> {
  const { entries, records, repeatables } = inventory;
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
  // One that is still empty has no down, but needs none.
  const toUndo = undone.filter((entry) => !ranNothing(entry) || !entry.record?.breakpoint);
  const downs = await downSteps(inventory, toUndo, { stored: true });
  const after = entries.flatMap((entry): Entry | [] =>
    toUndo.includes(entry) ? (entry.file ? { ...entry, state: 'pending' } : []) : entry,
  );
  const group = nextGroup(records.filter((record) => !toUndo.some((entry) => entry.record === record)));
  const ups = await upSteps(
    { ...inventory, entries: after },
    after.filter(({ state }) => state === 'pending'),
    group,
  );
  // A down makes every repeatable migration due.
  const due = repeatables.filter(({ file }) => file).map((entry): Entry => ({ ...entry, state: 'pending' }));
  const repeated = await upSteps({ ...inventory, entries: [] }, due, 0);
  return { steps: [...downs, ...ups, ...repeated], group: ups.length > 0 ? group : undefined };
}

async function planDev(
  context: CommandContext,
  inventory: Inventory,
): Promise<Plan & Pick<DevResult, 'renamed' | 'leftOver'>> {
  const { source, repeatables } = inventory;
  await markModified(inventory, inventory.entries);
  await markEditedCode(inventory);
  const renames = await pureRenames(inventory);
  const entries = settled(inventory.entries, renames);
  const kept = new Set(entries.map(({ record }) => record));
  const forgotten = inventory.entries.flatMap(({ record }) => (record && !kept.has(record) ? record : []));
  const records = inventory.records.filter((record) => !forgotten.includes(record));
  const plan = await planSteps(context, { ...inventory, entries, records });
  const renamed = renames.map(({ gone, renamed: { name } }) => ({ from: gone.name, to: name }));
  for (const { from, to } of renamed)
    source.say('notice', `${from} was only renamed to ${to}, so it keeps its record.`);
  const leftOver = repeatables.filter(({ file }) => !file);
  for (const entry of leftOver)
    source.say(
      'warning',
      `${entry.name} ran here and is no longer in the folder. It has no down, so what it made stays. Run \`migrate reset\`, or drop that by hand and then: ${repairCommand(entry, '--as pending')}`,
    );
  const rowChanges = [
    ...forgotten.map(deleteRow),
    ...renamed.flatMap(({ from, to }) => updateRows([{ file: from }], { file: to })),
  ];
  return { ...plan, rowChanges, renamed, leftOver: leftOver.map(({ name }) => name) };
}

/** Makes a development database match the folder: undoes what is missing or modified, and commits what is pending. */
export async function dev(context: CommandContext, { dryRun, force, confirm }: DevOptions = {}): Promise<DevResult> {
  assertDisposable(context, 'dev');
  const found: Pick<DevResult, 'renamed' | 'leftOver'> = { renamed: [], leftOver: [] };
  const options: RunOptions = {
    dryRun,
    confirm,
    runsPending: true,
    alongside: force,
    undoing: 'needs-confirming',
    whenFolderAbsent: 'error',
    assertMayRun: (inventory) => assertOwnDevelopmentDatabase(inventory, 'dev', { force }),
  };
  let leftovers = '';
  const result = await planAndRun(context, options, async (inventory) => {
    leftovers = inventory.entries.map(leftoversAdvice).join('');
    const { renamed, leftOver, ...plan } = await planDev(context, inventory);
    Object.assign(found, { renamed, leftOver });
    return plan;
  }).catch((error: MilepostError) => {
    const isStuck = ['BREAKPOINT', 'MISSING', 'MODIFIED', 'NEEDS_REPAIR'].includes(error.code) && !error.result;
    if (isStuck) error.hint = `Nothing was changed. ${TO_RESET}${leftovers}`;
    else if (error.code === 'MIGRATION_FAILED') error.hint = `${error.hint}\n${TO_RESET}`;
    throw error;
  });
  if (context.config.schemaDump && !dryRun)
    await (await import('../schema-dump/schema-dump.js')).refreshDump(context, result);
  return { ...result, ...found };
}
