import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { findHistories, matchRows } from '../adopt/find.js';
import { TOOLS } from '../adopt/tools.js';
import { describeAddress, isFile } from '../engines/address.js';
import { labelOf } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import { migrationsFor } from '../migrations/baselines.js';
import type { Migration } from '../migrations/migration.js';
import { loadSeed } from '../migrations/seed.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { wholeCommitPlan } from '../run/commands/commit.js';
import { assertConfirmed, type Confirm } from '../run/commands/confirm.js';
import { assertDisposable } from '../run/commands/disposable.js';
import { runSeed, seedStep } from '../run/commands/run-seed.js';
import { announceTarget } from '../run/context.js';
import { executeSteps } from '../run/execute/execute.js';
import { preview, type RunResult } from '../run/execute/result.js';
import { type Database, withDatabase } from '../run/history/database.js';
import { withLock } from '../run/history/lock.js';
import { checkSteps } from '../run/plan/check-steps.js';
import { type Inventory, inventoryOf, takeInventory } from '../run/plan/inventory.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Step } from '../run/plan/step.js';
import { onScratch, withReplay } from '../schema/replay.js';
import { withScratchServer } from '../schema/scratch-server.js';
import { type Emptying, empty, type Platform, planEmptying } from './emptying.js';

export interface ResetOptions {
  dryRun?: boolean;
  /** This is shown the plan before anything changes, and says whether it may run. Only a dry run does without it. */
  confirm?: Confirm<ResetResult>;
}

export interface ResetResult extends RunResult {
  database: string;
  dropped: { kind: string; name: string }[];
  /** The name of the seed's file. */
  seed: string | null;
}

interface Plan {
  emptying: Emptying;
  steps: Step[];
  seed?: Migration;
}

/** Only a replay shows which of the things on a platform's tables the migrations have put there. */
function readPlatform(context: CommandContext, source: MigrationSource): Promise<Platform> {
  return withScratchServer(context, (server) =>
    withReplay(context, server, async (replay) => {
      const files = [...migrationsFor(source.folder, new Set()), ...source.folder.repeatables];
      await replay.apply(await source.loadAll(files, replay.dialect)).catch(onScratch);
      return { provided: replay.platform as Platform['provided'], built: (await replay.readParted()).whole };
    }),
  );
}

/** Another tool's history that lists none of our files is another project's, unless a baseline has taken it over. */
async function assertNoOtherTool(inventory: Inventory, { dropped }: Emptying): Promise<void> {
  for (const found of inventory.standing ? [] : await findHistories(inventory, TOOLS)) {
    const { tool, table, rows } = found;
    if (rows.length === 0 || !dropped.some(({ name }) => name === table.name)) continue;
    const matched = await matchRows(inventory, found).catch(() => undefined);
    if (!matched || matched.matches.length > 0 || matched.withoutFile.length === 0) continue;
    throw new MilepostError(
      'FOREIGN_TABLE',
      `${tool.name}'s table "${table.name}" is the history of another project: it lists none of these migrations.`,
      {
        hint: "Nothing was changed. Name that table and that project's objects in `ignore`, or drop it if it is of no more use.",
      },
    );
  }
}

async function planReset(database: Database, source: MigrationSource, platform: Platform | undefined): Promise<Plan> {
  const { config, connection } = database;
  const inventory = await takeInventory(database, source);
  const { steps } = await wholeCommitPlan(inventoryOf(database, source, []), { timeZone: config.timezone });
  const seed = config.seed === undefined ? undefined : await loadSeed(config.seed, config, connection.dialect);
  await checkSteps(database, [...steps, ...(seed ? [seedStep(seed)] : [])], 'separate');
  const emptying = await planEmptying(database, platform);
  await assertNoOtherTool(inventory, emptying);
  return { emptying, steps, seed };
}

/** Empties a development database, commits all migrations, and runs the seed. */
export async function reset(
  context: CommandContext,
  { dryRun = false, confirm }: ResetOptions = {},
): Promise<ResetResult> {
  const { config } = context;
  assertDisposable(context, 'reset');
  // A mistyped folder must not leave an empty database.
  const source = new MigrationSource(context, 'error');
  const resultOf = ({ emptying, steps }: Plan): ResetResult => ({
    dryRun,
    database: describeAddress(config.connection),
    dropped: emptying.dropped.map((each) => ({ kind: each.kind, name: labelOf(each) })),
    group: steps.some(({ group }) => group) ? 1 : null,
    migrations: steps.map(preview),
    seed: config.seed === undefined ? null : basename(config.seed),
  });
  if (!dryRun) announceTarget(context);
  const platform = config.scratchSetup === undefined ? undefined : await readPlatform(context, source);
  const isNewFile = isFile(config.connection) && !existsSync(config.connection.database);
  if (dryRun || isNewFile) {
    const planned = await withDatabase(context, { access: 'read' }, async (database) =>
      resultOf(await planReset(database, source, platform)),
    );
    if (dryRun) return planned;
  }
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const plan = await planReset(database, source, platform);
      await assertConfirmed(context, confirm, () => resultOf(plan), 'always');
      await empty(database, plan.emptying);
      await database.history.ensure();
      const run = { ...database, createDb: context.createDb };
      const result: ResetResult = { ...resultOf(plan), migrations: [] };
      await executeSteps(run, plan.steps, 'separate', result);
      if (plan.seed) await runSeed(run, plan.seed).catch((error) => Promise.reject(Object.assign(error, { result })));
      return result;
    }),
  );
}
