import { existsSync } from 'node:fs';
import type { Finding } from '../../config/lint-rules.js';
import { isFile } from '../../engines/address.js';
import type { Emit } from '../../events.js';
import { listed } from '../../text/phrases.js';
import { announceTarget } from '../context.js';
import { preview, type RunResult } from '../execute/result.js';
import { type Database, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied, isCovered } from '../history/history-record.js';
import { withLock } from '../history/lock.js';
import { markIfProtected } from '../history/protection.js';
import { forgetRow, type RowChange, updateRows } from '../history/row-changes.js';
import { checkSteps } from '../plan/check-steps.js';
import { completeCoveredRows } from '../plan/covered-rows.js';
import { assertBaselineMayRun, endangeredTables } from '../plan/existing-tables.js';
import { type Inventory, takeInventory } from '../plan/inventory.js';
import { findNewName, renamedError } from '../plan/renames.js';
import { MigrationSource } from '../plan/source.js';
import type { Scope, Step } from '../plan/step.js';
import { refreshDowns } from '../plan/stored-downs.js';
import type { CommandContext } from './command-context.js';
import { assertConfirmed, type Confirm } from './confirm.js';

export interface Plan {
  steps: Step[];
  group?: number;
  /** The rollback or redo to store with the selected rows before it starts. */
  request?: string;
  /** The tables with rows that a first commit would drop or empty. */
  endangered?: string[];
  /** What changes in the history before the first step. */
  rowChanges?: RowChange[];
}

/** Gives steps other statements to run in place of their own. */
export interface Rewriter {
  /** Sets the `substitutions` of the steps, or throws to refuse the run. */
  rewrite(database: Database, steps: readonly Step[]): Promise<void>;
  /** Whether a finding about the statements as they were written still holds. */
  keeps(finding: Finding): boolean;
}

export interface RunOptions {
  dryRun?: boolean;
  atomic?: boolean;
  /**
   * The command counts back from the latest commit, so it must know whether that changed while it waited for the lock.
   */
  countsBack?: boolean;
  /** The command runs what is pending, so it must first make sure that the database does not have that already. */
  runsPending?: boolean;
  /** Another tool's history is no reason to stop. */
  alongside?: boolean;
  /** This throws if the command must not work on this database. It is called before any other check. */
  assertMayRun?(inventory: Inventory): Promise<void>;
  /** Without this, only a protected database needs `confirm` before anything is undone. */
  undoing?: 'needs-confirming';
  /** By default, only a folder that the user has named must exist. */
  whenFolderAbsent?: 'error';
  waitMs?: number;
  rewriter?: Rewriter;
  /** This is shown the plan before anything changes, and says whether it may run. */
  confirm?: Confirm<RunResult>;
}

/** `changedWhileWaiting` says that another runner changed the history while a command that counts back waited. */
type Planner = (inventory: Inventory, changedWhileWaiting: boolean) => Promise<Plan>;

function fingerprint(records: readonly HistoryRecord[]): string {
  return JSON.stringify(records.map(({ file, committed, committedAt }) => [file, committed, committedAt]));
}

/** Marks the rows that a plan has selected with its request, and takes the mark of any other request off its rows. */
async function storeRequest({ database, records }: Inventory, { steps, request }: Plan): Promise<void> {
  const stale = records.filter((record) => record.request !== undefined && record.request !== request);
  if (stale[0]) database.emit({ type: 'notice', message: `The unfinished \`${stale[0].request}\` is abandoned.` });
  const selected = request
    ? steps.flatMap(({ entry: { record } }) => (record && !isCovered(record) ? record : []))
    : [];
  const changes = [
    ...stale.filter((record) => !isApplied(record)).flatMap(forgetRow),
    ...updateRows(stale.filter(isApplied), { request: null }),
    ...updateRows(
      selected.filter((record) => record.request !== request),
      { request },
    ),
  ];
  if (changes.length > 0) await database.history.write(changes);
}

/** A partial migration without a file stops every command. If it was renamed, that is the more useful thing to say. */
async function assertPartialNotRenamed(inventory: Inventory): Promise<void> {
  const gone = inventory.entries.find(({ state, file }) => state === 'partial' && !file);
  const renamed = gone && (await findNewName(inventory, gone));
  if (renamed) throw renamedError(renamed, gone);
}

function scopeOf({ atomic }: RunOptions): Scope {
  return atomic ? 'atomic' : 'separate';
}

async function checkedPlan(
  context: CommandContext,
  options: RunOptions,
  inventory: Inventory,
  makePlan: () => Promise<Plan>,
): Promise<Plan> {
  const { database, source } = inventory;
  await options.assertMayRun?.(inventory);
  if (options.runsPending) await assertBaselineMayRun(inventory);
  // The check loads all knowledge of other tools, which a run with nothing new can do without.
  if (options.runsPending && !options.alongside && inventory.entries.some(({ record }) => !record))
    await context.assertNotAdoptable(inventory);
  const plan = await makePlan().catch(async (error) => {
    await assertPartialNotRenamed(inventory);
    throw error;
  });
  if (!plan.steps.some(({ isStored }) => isStored)) await assertPartialNotRenamed(inventory);
  await checkSteps(database, plan.steps, scopeOf(options));
  // A command may plan twice, and should not say everything twice.
  const emit: Emit = (event) =>
    event.type === 'notice' || event.type === 'warning' ? source.say(event.type, event.message) : context.emit(event);
  await options.rewriter?.rewrite({ ...database, emit }, plan.steps);
  const endangered = inventory.records.length === 0 ? await endangeredTables(database, plan.steps) : [];
  if (endangered.length === 0) return plan;
  source.say(
    'warning',
    `This first commit drops or empties tables that have rows: ${listed(endangered)}. If you mean to start from what this database has, use \`migrate baseline\` instead.`,
  );
  return { ...plan, endangered };
}

function previewOf({ steps, group, endangered }: Plan, dryRun: boolean): RunResult {
  return { dryRun, group: group ?? null, migrations: steps.map(preview), ...(endangered && { endangered }) };
}

async function dryRunOf(context: CommandContext, { rewriter }: RunOptions, plan: Plan): Promise<RunResult> {
  const ups = plan.steps.flatMap(
    ({ direction, action, migration }) => (direction === 'up' && action && migration) || [],
  );
  const findings = await Promise.all(
    ups.map((migration) => context.review(migration, context.config.connection.engine)),
  );
  return { ...previewOf(plan, true), findings: findings.flat().filter((finding) => rewriter?.keeps(finding) ?? true) };
}

async function assertPlanConfirmed(database: Database, { confirm, undoing }: RunOptions, plan: Plan): Promise<void> {
  if (plan.steps.length === 0) return;
  const undoes = plan.steps.some(({ direction }) => direction === 'down');
  const required = !undoes ? 'never' : undoing ? 'always' : 'if-protected';
  const caution =
    undoes && database.isAttended && (await (await import('./caution.js')).cautionFor(database, plan.steps));
  await assertConfirmed(
    database,
    confirm,
    () => ({ ...previewOf(plan, false), ...(caution && { caution }) }),
    required,
  );
}

/** Makes the changes to the history that come before the first step. */
async function prepareHistory(inventory: Inventory, options: RunOptions, plan: Plan): Promise<void> {
  const { database } = inventory;
  if (plan.rowChanges?.length) await database.history.write(plan.rowChanges);
  if (options.runsPending) await completeCoveredRows(inventory);
  const hasNewColumn = plan.steps.length > 0 && (await database.history.ensure());
  if (hasNewColumn || options.runsPending) await refreshDowns(inventory, hasNewColumn ? 'all' : 'edited');
  await markIfProtected(database);
  // An atomic run leaves nothing to finish after a failure, so it stores no selection.
  await storeRequest(inventory, options.atomic ? { steps: [] } : plan);
}

/** What every command that runs migrations does: it reads the folder, connects, locks, plans, checks and executes. */
export async function planAndRun(context: CommandContext, options: RunOptions, makePlan: Planner): Promise<RunResult> {
  const { dryRun = false, waitMs } = options;
  const source = new MigrationSource(context, options.whenFolderAbsent);
  const planFor = (inventory: Inventory, changedWhileWaiting: boolean): Promise<Plan> =>
    checkedPlan(context, options, inventory, () => makePlan(inventory, changedWhileWaiting));
  if (!dryRun) announceTarget(context);
  // Connecting to write would create an SQLite file, so a run that fails or has nothing to do must find that out first.
  const address = context.config.connection;
  if (dryRun || (isFile(address) && !existsSync(address.database))) {
    const plan = await withDatabase(context, { access: 'read', waitMs }, async (database) =>
      planFor(await takeInventory(database, source), false),
    );
    if (dryRun) return dryRunOf(context, options, plan);
    if (plan.steps.length === 0) return previewOf(plan, false);
  }
  return withDatabase(context, { access: 'write', waitMs }, async (database) => {
    const beforeWaiting = options.countsBack ? fingerprint(await database.history.read()) : undefined;
    return withLock(database, async () => {
      const inventory = await takeInventory(database, source);
      const plan = await planFor(
        inventory,
        beforeWaiting !== undefined && beforeWaiting !== fingerprint(inventory.records),
      );
      await assertPlanConfirmed(database, options, plan);
      await prepareHistory(inventory, options, plan);
      const result: RunResult = { dryRun, group: plan.group ?? null, migrations: [] };
      if (plan.steps.length === 0) return result;
      const { executeSteps } = await import('../execute/execute.js');
      await executeSteps({ ...database, createDb: context.createDb }, plan.steps, scopeOf(options), result);
      return result;
    });
  });
}
