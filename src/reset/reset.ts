import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { assertOwnDevelopmentDatabase, foreignHistory } from '../dev/own-database.js';
import { describeAddress, isFile } from '../engines/address.js';
import { labelOf } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import { loadSeed } from '../migrations/seed.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { wholeCommitPlan } from '../run/commands/commit.js';
import { assertConfirmed, type Confirm } from '../run/commands/confirm.js';
import { assertDisposable } from '../run/commands/disposable.js';
import { seedStep } from '../run/commands/run-seed.js';
import { announceTarget } from '../run/context.js';
import { preview, type RunResult } from '../run/execute/result.js';
import { type Database, withDatabase } from '../run/history/database.js';
import { withLock } from '../run/history/lock.js';
import { checkSteps } from '../run/plan/check-steps.js';
import { type Inventory, inventoryOf, takeInventory } from '../run/plan/inventory.js';
import { reachesOf } from '../run/plan/other-databases.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Step } from '../run/plan/step.js';
import { type Emptying, type Platform, planEmptying } from './emptying.js';
import { assertCreatesNothingKept, keptTableFinder } from './kept-objects.js';
import { assertHarmlessOutside } from './outside.js';
import { readPlatform } from './platform.js';
import { assertNotInterrupted, type Plan, rebuild } from './rebuild.js';
import { assertProgramsKeepRows } from './stored-programs.js';

export interface ResetOptions {
  dryRun?: boolean;
  /** Go on although the history looks like another project's or another tool's. */
  force?: boolean;
  /** This is shown the plan before anything changes, and says whether it may run. Only a dry run does without it. */
  confirm?: Confirm<ResetResult>;
}

export interface ResetResult extends RunResult {
  database: string;
  dropped: { kind: string; name: string }[];
  /** The name of the seed's file. */
  seed: string | null;
}

/** Another tool's history that lists none of our files is another project's, unless a baseline has taken it over. */
async function assertNoOtherTool(inventory: Inventory, { dropped }: Emptying, steps: readonly Step[]): Promise<void> {
  if (inventory.standing) return;
  const created = reachesOf(inventory.database, steps, ({ verb }) => verb === 'CREATE').map(({ table }) => table?.name);
  const isLost = (name: string): boolean =>
    dropped.some((each) => each.name === name) &&
    !created.includes(name) &&
    !steps.some(({ action }) => action?.kind === 'code' && action.text.includes(`'${name}'`));
  const table = await foreignHistory(inventory, isLost);
  if (!table) return;
  throw new MilepostError(
    'FOREIGN_TABLE',
    `The table "${table.name}" is the history of another project: it lists none of these migrations.`,
    {
      hint: "Nothing was changed. Name that table and that project's objects in `ignore`. If they are of no more use: migrate reset --force",
    },
  );
}

async function planReset(
  database: Database,
  source: MigrationSource,
  platform: Platform | undefined,
  force: boolean,
): Promise<Plan> {
  const { config, connection } = database;
  const inventory = await takeInventory(database, source);
  await assertOwnDevelopmentDatabase(inventory, 'reset', { force });
  const { steps: migrations } = await wholeCommitPlan(inventoryOf(database, source, []), { timeZone: config.timezone });
  const seed = config.seed === undefined ? undefined : await loadSeed(config.seed, config, connection.dialect);
  const steps = [...migrations, ...(seed ? [seedStep(database, seed)] : [])];
  await checkSteps(database, steps, 'separate');
  await assertHarmlessOutside(database, reachesOf(database, steps));
  const emptying = await planEmptying(database, platform, steps);
  if (!force) await assertNoOtherTool(inventory, emptying, steps);
  const findKept = await keptTableFinder(database, emptying.kept);
  if (!connection.can.transactionalSchema) {
    assertCreatesNothingKept(steps, emptying.kept);
    await assertProgramsKeepRows(database, steps, emptying.kept, findKept);
  }
  return { emptying, migrations, seed, steps, findKept };
}

/** Empties a development database, commits all migrations, and runs the seed. */
export async function reset(
  context: CommandContext,
  { dryRun = false, force = false, confirm }: ResetOptions = {},
): Promise<ResetResult> {
  const { config } = context;
  assertDisposable(context, 'reset');
  // A mistyped folder must not leave an empty database.
  const source = new MigrationSource(context, 'error');
  const resultOf = ({ emptying, migrations }: Plan): ResetResult => ({
    dryRun,
    database: describeAddress(config.connection),
    dropped: emptying.dropped.map((each) => ({ kind: each.kind, name: labelOf(each) })),
    group: migrations.some(({ group }) => group) ? 1 : null,
    migrations: migrations.map(preview),
    seed: config.seed === undefined ? null : basename(config.seed),
  });
  if (!dryRun) announceTarget(context);
  const platform =
    (config.scratchSetup ?? config.platform) === undefined ? undefined : await readPlatform(context, source);
  const isNewFile = isFile(config.connection) && !existsSync(config.connection.database);
  if (dryRun || isNewFile) {
    const planned = await withDatabase(context, { access: 'read' }, async (database) =>
      resultOf(await planReset(database, source, platform, force)),
    );
    if (dryRun) return planned;
  }
  const result = await withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const plan = await planReset(database, source, platform, force);
      await assertNotInterrupted(database);
      await assertConfirmed(context, confirm, () => resultOf(plan), 'always');
      await assertNotInterrupted(database);
      const rebuilt: ResetResult = { ...resultOf(plan), migrations: [] };
      await rebuild({ ...database, createDb: context.createDb }, plan, rebuilt);
      return rebuilt;
    }),
  );
  if (config.schemaDump) await (await import('../schema-dump/schema-dump.js')).refreshDump(context, result);
  return result;
}
