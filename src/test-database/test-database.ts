import { setTimeout as sleep } from 'node:timers/promises';
import { checkTestDatabase } from '../config/missed-url.js';
import type { Address } from '../engines/address.js';
import { connect } from '../engines/connect.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { DatabaseHost, Databases } from '../engines/schema/databases.js';
import { MilepostError } from '../errors.js';
import { forgetModules } from '../files/load-module.js';
import { readPackageFile } from '../files/package-file.js';
import { migrationsFor } from '../migrations/baselines.js';
import { loadSeed } from '../migrations/seed.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { runSeed } from '../run/commands/run-seed.js';
import { publicError } from '../run/context.js';
import { MigrationSource } from '../run/plan/source.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { type ScratchServer, withScratchServer } from '../scratch/scratch-server.js';
import { ingredientsOf } from './ingredients.js';
import { digest, isLeftover, templateName, testName } from './names.js';
import { urlOf } from './url-of.js';

export interface TestDatabase extends AsyncDisposable {
  /** It holds the password, if the server's user has one. */
  url: string;
  /** Drops the database, and ends any connection to it. */
  drop(): Promise<void>;
}

const processWarnings = new Set<string>();

function open({ config, emit }: CommandContext, address: Address): Promise<Connection> {
  return connect({
    address,
    access: 'write',
    lockTimeout: config.lockTimeout,
    runner: 'a test database',
    ownsSession: false,
    emit,
  });
}

async function buildTemplate(
  context: CommandContext,
  server: ScratchServer,
  databases: Databases,
  name: string,
): Promise<void> {
  const { config } = context;
  const source = new MigrationSource(context);
  let publish: (() => Promise<void>) | undefined;
  // The name is that of a test database, so that one which a killed process leaves is cleared like those.
  const create: ScratchServer['create'] = async () => {
    const made = await server.create(testName());
    return { ...made, drop: () => Promise.resolve(publish?.()).then(made.drop) };
  };
  await withReplay(
    context,
    { ...server, create },
    async (replay) => {
      const seed = config.seed === undefined ? undefined : await loadSeed(config.seed, config, replay.dialect);
      const migrations = await source.loadAll(
        [...migrationsFor(source.folder, new Set()), ...source.folder.repeatables],
        replay.dialect,
      );
      await replay.apply(migrations).catch(onScratch);
      if (seed) await runSeed(replay.run, seed);
      await replay.run.connection.reset();
      publish = await databases.prepareTemplate(server.host, replay.run.connection, name);
    },
    'as-configured',
  );
}

async function dropAlone(
  context: CommandContext,
  databases: Databases,
  { admin, server }: DatabaseHost,
  name: string,
): Promise<void> {
  const own = admin && (await open(context, admin.address));
  try {
    await databases.drop({ admin: own, server }, name, 'now');
  } catch (error) {
    throw publicError(error);
  } finally {
    await own?.close();
  }
}

async function copyOf(context: CommandContext, server: ScratchServer): Promise<TestDatabase> {
  const { config, signal } = context;
  const { databases } = await catalogueFor(config.connection.engine);
  const { host } = server;
  const { user, charset, timezone, searchPath, sqlMode, initSql, startupOptions } = host.server;
  const { migrationsDir, migrationsTable, seed, scratchSetup, encoding, placeholders } = config;
  const settings = [
    migrationsDir,
    migrationsTable,
    seed,
    scratchSetup ?? config.platform,
    encoding,
    placeholders && [...placeholders],
  ];
  const family = digest([settings, user, charset, timezone, searchPath, sqlMode, initSql, startupOptions], 8);
  const ingredients = await ingredientsOf(config);
  const content = digest(
    [ingredients.hash, server.like, host.admin?.version, process.versions.node, readPackageFile('package.json')],
    16,
  );
  const [template, name] = [templateName(family, content), testName()];
  const copy = (): Promise<Address | undefined> =>
    databases
      .copy(host, template, name, (address) => open(context, address))
      .catch(async (error) => {
        await databases.drop(host, name, 'now').catch(() => {});
        throw error;
      });
  let address = await copy();
  if (!address) {
    const lock = databases.lock(host, `milepost_template_${family}`);
    const deadline = Date.now() + config.lockWait;
    while (!(await lock.tryAcquire())) {
      if (Date.now() > deadline)
        throw new MilepostError(
          'LOCK_TIMEOUT',
          'Another process has been building the template for longer than `lockWait`.',
        );
      await sleep(50, undefined, { signal });
    }
    try {
      address = await copy();
      if (!address) {
        forgetModules(ingredients.imported);
        await buildTemplate(context, server, databases, template);
        address = await copy();
        // Another user's leftovers may not be ours to drop.
        for (const other of await databases.list(host))
          if (isLeftover(other, template)) await databases.drop(host, other, 'if-idle').catch(() => {});
      }
    } finally {
      await lock.release();
    }
  }
  if (!address)
    throw new MilepostError('DATABASE_ERROR', 'The template was dropped by someone else as soon as it had been built.');
  const drop = (): Promise<void> => dropAlone(context, databases, host, name);
  return { url: await urlOf(address), drop, [Symbol.asyncDispose]: drop };
}

/** Gives a new database that is migrated and seeded. It is a copy of a template, which is built when there is none. */
export async function testDatabase(context: CommandContext): Promise<TestDatabase> {
  const warning = checkTestDatabase(context.config);
  if (warning) {
    context.emit({ type: 'warning', message: warning });
    // Tests seldom listen to events.
    if (!processWarnings.has(warning)) process.emitWarning(warning);
    processWarnings.add(warning);
  }
  return withScratchServer(context, (server) => copyOf(context, server), { lifetime: 'outlives-the-call' }).catch(
    (error) => Promise.reject(publicError(error)),
  );
}
