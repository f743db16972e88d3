import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { assertOwnDevelopmentDatabase } from '../dev/own-database.js';
import { describeAddress, isFile } from '../engines/address.js';
import { MilepostError } from '../errors.js';
import { loadSeed } from '../migrations/seed.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { assertDisposable } from '../run/commands/disposable.js';
import { runSeed, seedStep } from '../run/commands/run-seed.js';
import { statusOf } from '../run/commands/status.js';
import { announceTarget } from '../run/context.js';
import { type Database, withDatabase } from '../run/history/database.js';
import { withLock } from '../run/history/lock.js';
import { takeInventory } from '../run/plan/inventory.js';
import { reachesOf } from '../run/plan/other-databases.js';
import { MigrationSource } from '../run/plan/source.js';
import { listed } from '../text/phrases.js';
import { assertHarmlessOutside } from './outside.js';

export interface SeedOptions {
  /** Go on although the history looks like another project's or another tool's. */
  force?: boolean;
}

export interface SeedResult {
  database: string;
  /** The name of the seed's file. */
  seed: string;
}

/** A seed is written for the schema that the folder gives, so it runs on no other. */
async function assertMaySeed(database: Database, source: MigrationSource, options: SeedOptions): Promise<void> {
  const inventory = await takeInventory(database, source);
  await assertOwnDevelopmentDatabase(inventory, 'seed', options);
  const { migrations } = await statusOf(inventory, { pending: true });
  if (migrations.length === 0) return;
  const isOnlyBehind = migrations.every(({ state }) => state === 'pending' || state === 'partial');
  throw new MilepostError(
    'NOT_UP_TO_DATE',
    `The database is not up to date: ${listed(migrations.map(({ file, state }) => `${file} is ${state}`))}.`,
    { hint: `Nothing was changed. Run \`migrate ${isOnlyBehind ? 'commit' : 'dev'}\` first.` },
  );
}

/** Runs the seed by itself, on a development database that is up to date. */
export async function seed(context: CommandContext, options: SeedOptions = {}): Promise<SeedResult> {
  const { config } = context;
  const path = config.seed;
  assertDisposable(context, 'seed');
  if (path === undefined)
    throw new MilepostError('SETTINGS', 'There is no seed to run.', {
      hint: "Name its file in the config, such as `seed: 'database/seed.sql'`.",
    });
  const source = new MigrationSource(context, 'error');
  announceTarget(context);
  // Connecting to write would create an SQLite file, which a refusal must not leave behind.
  if (isFile(config.connection) && !existsSync(config.connection.database))
    await withDatabase(context, { access: 'read' }, (database) => assertMaySeed(database, source, options));
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      await assertMaySeed(database, source, options);
      const loaded = await loadSeed(path, config, database.connection.dialect);
      await assertHarmlessOutside(database, reachesOf(database, [seedStep(database, loaded)]));
      await runSeed({ ...database, createDb: context.createDb }, loaded);
      return { database: describeAddress(config.connection), seed: basename(path) };
    }),
  );
}
