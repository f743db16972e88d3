import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { checkTestDatabase } from '../config/missed-url.js';
import type { Address } from '../engines/address.js';
import { connect } from '../engines/connect.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { DatabaseHost, Databases } from '../engines/schema/databases.js';
import { MilepostError } from '../errors.js';
import { forgetModules, isEditedSinceStart } from '../files/load-with-imports.js';
import { readPackageFile } from '../files/package-file.js';
import { filesForNewDatabase } from '../migrations/baselines.js';
import { loadSeed } from '../migrations/seed.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { runSeed } from '../run/commands/run-seed.js';
import { publicError } from '../run/context.js';
import { MigrationSource } from '../run/plan/source.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { type ScratchServer, withScratchServer } from '../scratch/scratch-server.js';
import { urlOf } from '../scratch/url-of.js';
import { ingredientsOf } from './ingredients.js';
import { changedParts, contentOf, digest, isLeftover, templateName, testName } from './names.js';
import { notingVariables } from './variables.js';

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
      const migrations = await source.loadAll(filesForNewDatabase(source.folder), replay.dialect);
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

/** `changed` has indexes into the parts of a template's content, and is undefined if there is no earlier template. */
function reasonToBuild(changed: number[] | undefined, variables: readonly string[]): string {
  if (!changed) return 'there is none for these settings';
  const parts = [
    'a migration, the seed or scratchSetup',
    'a module, package or file that a migration or the seed uses',
    `an environment variable that a migration or the seed names${variables.length > 0 ? ` (${variables.join(', ')})` : ''}`,
    "the version of Milepost, Node or the server, or the database's defaults",
  ];
  return changed.map((i) => `${parts[i]} has changed`).join(', and ') || 'the last one is from an earlier week';
}

/** The variables with which this process has last run each imported module. */
const variablesOfModules = new Map<string, string>();

function forgetStaleModules(paths: readonly string[], variables: Record<string, string>): void {
  const current = digest(variables, 32);
  if (paths.some((path) => isEditedSinceStart(path) || (variablesOfModules.get(path) ?? current) !== current))
    forgetModules(paths);
  for (const path of paths) variablesOfModules.set(path, current);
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
    // The options may hold functions and objects that refer to each other.
    ...(config.library ? [inspect(config.library, { depth: 6 })] : []),
  ];
  const family = digest([settings, user, charset, timezone, searchPath, sqlMode, initSql, startupOptions], 8);
  const { sources, dependencies, variables, imported } = ingredientsOf(config);
  const versions = [server.like, host.admin?.version, process.versions.node, readPackageFile('package.json')];
  const content = contentOf([sources, dependencies, variables, versions]);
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
        const reason = reasonToBuild(changedParts(template, await databases.list(host)), Object.keys(variables));
        context.emit({ type: 'notice', message: `Building the template for test databases, since ${reason}.` });
        forgetStaleModules(imported, variables);
        await notingVariables(() => buildTemplate(context, server, databases, template));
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
  const { migrationsDir } = context.config;
  const warnings = [
    checkTestDatabase(context.config),
    !existsSync(migrationsDir) && `There is no folder ${migrationsDir}, so testDatabase() has no migrations to run.`,
  ];
  for (const warning of warnings) {
    if (!warning) continue;
    context.emit({ type: 'warning', message: warning });
    // Tests seldom listen to events.
    if (!processWarnings.has(warning)) process.emitWarning(warning);
    processWarnings.add(warning);
  }
  return withScratchServer(context, (server) => copyOf(context, server), { lifetime: 'outlives-the-call' }).catch(
    (error) => Promise.reject(publicError(error)),
  );
}
