// A server that is started from what is installed, for one command.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/settings.js';
import type { Address } from '../engines/address.js';
import { connect } from '../engines/connect.js';
import { catalogueFor, ENGINES } from '../engines/engines.js';
import type { InstalledServer, ServerPrograms } from '../engines/schema/server-programs.js';
import { MilepostError, messageOf } from '../errors.js';
import type { Context } from '../run/context.js';
import { type Ending, ServerFolder } from './server-folder.js';
import { type Release, releaseOf } from './target-facts.js';

const LONGEST_START_MS = 120_000;

async function programsFor({ connection }: Config): Promise<ServerPrograms | undefined> {
  return process.platform === 'win32' ? undefined : (await catalogueFor(connection.engine)).serverPrograms;
}

/** Chooses the installed server that is most like the target. With `same`, it is never another product. */
export async function findInstalled(
  config: Config,
  target?: Release,
  product?: 'same',
): Promise<InstalledServer | undefined> {
  const all = (await programsFor(config))?.find([...new Set([config.migrationsDir, config.cwd])]) ?? [];
  if (!target) return all[0];
  return (
    all.find((each) => releaseOf(each) === releaseOf(target)) ??
    all.find((each) => each.product === target.product) ??
    (product ? undefined : all[0])
  );
}

/** Adds what to install to the error that says why the target's server cannot be used. */
export async function withInstallHint(config: Config, error: MilepostError, product?: string): Promise<MilepostError> {
  const wanted = (await programsFor(config))?.toInstall(product);
  if (wanted) error.hint = `${error.hint ?? ''} Or install ${wanted}, from which a throwaway server is started.`.trim();
  return error;
}

function cannotStart({ product, version }: Release, reason: string): MilepostError {
  return new MilepostError('SETTINGS', `A throwaway ${product} ${version} could not be started:\n${reason}`, {
    hint: "Set `scratch` (or --scratch) to the URL of a server, or MIGRATE_SERVER_PATH to the folder of another server's programs.",
  });
}

async function start(context: Context, installed: InstalledServer, folder: ServerFolder): Promise<Address> {
  const { engine, user } = context.config.connection;
  const plan = folder.create(() => {
    const made = installed.plan({ folder: folder.path, isOtherUser: folder.owner !== undefined, user });
    for (const [name, text] of Object.entries(made.files))
      writeFileSync(join(folder.path, name), text, { mode: 0o600 });
    return made;
  });
  const address: Address = {
    engine,
    database: ENGINES[engine].server?.maintenanceDatabase ?? '',
    tls: { mode: 'disable' },
    connectTimeoutMs: 30_000,
    ...plan.login,
  };
  const deadline = Date.now() + LONGEST_START_MS;
  /** Waits a moment, and gives the program's ending if it has ended. */
  const pause = (running: Promise<Ending>, reason: string): Promise<Ending | undefined> => {
    if (context.signal?.aborted) throw new MilepostError('INTERRUPTED', 'Interrupted.');
    if (Date.now() > deadline) throw cannotStart(installed, reason);
    return Promise.race([running, sleep(15, undefined)]);
  };

  const initializing = folder.run(plan.initialize);
  let ending: Ending | undefined;
  while (!ending) ending = await pause(initializing, 'Making its data folder takes too long.');
  if (!ending.isSuccess) throw cannotStart(installed, ending.output);

  const serving = folder.run(plan.serve);
  const options = { address, access: 'write', lockTimeout: 0, runner: '', ownsSession: false, emit() {} } as const;
  for (;;) {
    const failure = await connect(options).then((connection) => connection.close(), messageOf);
    if (typeof failure !== 'string') return address;
    const stopped = await pause(serving, failure);
    if (stopped) throw cannotStart(installed, stopped.output);
  }
}

export async function withThrowawayServer<T>(
  context: Context,
  installed: InstalledServer,
  work: (address: Address) => Promise<T>,
): Promise<T> {
  const folder = new ServerFolder((await programsFor(context.config))?.stopSignal ?? 'KILL');
  try {
    const address = await start(context, installed, folder).catch((error) => {
      throw error instanceof MilepostError ? error : cannotStart(installed, messageOf(error));
    });
    return await work(address);
  } finally {
    await folder.remove();
  }
}
