import { existsSync } from 'node:fs';
import { isFile } from '../../engines/address.js';
import { preview, type RunResult } from '../execute/result.js';
import { announceTarget, type Context, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied } from '../history/history-record.js';
import { withLock } from '../history/lock.js';
import { type Inventory, takeInventory } from '../plan/inventory.js';
import { MigrationSource } from '../plan/source.js';
import { checkSteps, type Step, withoutLock } from '../plan/step.js';
import { type Confirm, confirmed } from './confirm.js';

export interface Plan {
  steps: Step[];
  group?: number;
  /** The rollback or redo to store with the selected rows before it starts. */
  request?: string;
}

export interface RunOptions {
  dryRun?: boolean;
  atomic?: boolean;
  /** It selects relative to the latest commit, so it must know whether that moved while it waited. */
  relative?: boolean;
  /** It runs what is pending, which another tool may have run already. */
  mayRunAgain?: boolean;
  waitMs?: number;
  /** Asked with the plan in hand, before anything changes. */
  confirm?: Confirm<RunResult>;
}

/** Stores a plan's selection, and abandons any other. */
async function storeRequest({ run, records }: Inventory, { steps, request }: Plan): Promise<void> {
  const { connection, history, lock, emit } = run;
  const stale = records.filter((record) => record.request !== undefined && record.request !== request);
  if (stale[0]) emit({ type: 'notice', message: `The unfinished \`${stale[0].request}\` is abandoned.` });
  const files = (some: readonly (HistoryRecord | undefined)[]): string[] =>
    some.flatMap((record) => record?.file ?? []);
  const applied = files(stale.filter(isApplied));
  const fresh = request
    ? files(steps.map(({ entry }) => (entry.record?.request === request ? undefined : entry.record)))
    : [];
  const writes = [
    ...stale.filter((record) => !isApplied(record)).map((record) => history.forget(record)),
    applied.length > 0 && history.update(applied, { request: null }),
    fresh.length > 0 && history.update(fresh, { request }),
  ].filter((write) => write !== false);
  if (writes.length > 0) await connection.commit([...lock.guard, ...writes]);
}

/** The frame of every command that runs migrations: read the folder, connect, lock, plan, check, execute. */
export async function planAndRun(
  context: Context,
  options: RunOptions,
  makePlan: (inventory: Inventory) => Promise<Plan>,
): Promise<RunResult> {
  const { dryRun = false, waitMs } = options;
  const scope = options.atomic ? 'atomic' : 'separate';
  const source = new MigrationSource(context);

  async function planned(inventory: Inventory): Promise<Plan> {
    // The guard is a chunk of its own, which a run with nothing new need not load.
    if (options.mayRunAgain && inventory.entries.some(({ record }) => !record))
      await context.assertNotAdoptable(inventory);
    const plan = await makePlan(inventory);
    await checkSteps(inventory.run, plan.steps, scope);
    return plan;
  }
  const previewOf = ({ steps, group }: Plan): RunResult => ({
    dryRun,
    group: group ?? null,
    migrations: steps.map(preview),
  });

  if (!dryRun) announceTarget(context);
  // Connecting to write would create an SQLite file, so a run that fails or has nothing to do must find that out first.
  const address = context.config.connection;
  if (dryRun || (isFile(address) && !existsSync(address.database))) {
    const plan = await withDatabase(context, { access: 'read', waitMs }, async (database) =>
      planned(await takeInventory(withoutLock(database), source)),
    );
    const ups = plan.steps.flatMap(
      ({ direction, action, migration }) => (dryRun && direction === 'up' && action && migration) || [],
    );
    if (dryRun)
      return {
        ...previewOf(plan),
        findings: (await Promise.all(ups.map((migration) => context.review(migration, address.engine)))).flat(),
      };
    if (plan.steps.length === 0) return previewOf(plan);
  }
  return withDatabase(context, { access: 'write', waitMs }, async (database) => {
    const earlier = options.relative ? await database.history.read() : undefined;
    return withLock(database, async (run) => {
      const inventory = await takeInventory(run, source, earlier);
      const plan = await planned(inventory);
      if (plan.steps.length > 0) {
        const undoes = plan.steps.some(({ direction }) => direction === 'down');
        await confirmed(context, options.confirm, () => previewOf(plan), undoes ? 'if-protected' : 'never');
        await run.history.ensure();
      }
      // One transaction leaves nothing to finish, so it stores no selection.
      await storeRequest(inventory, scope === 'atomic' ? { steps: [] } : plan);
      const result: RunResult = { dryRun, group: plan.group ?? null, migrations: [] };
      if (plan.steps.length > 0)
        await (await import('../execute/execute.js')).executeSteps(run, plan.steps, scope, result);
      return result;
    });
  });
}
