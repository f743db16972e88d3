// Chooses the server on which a command makes its scratch databases.
import type { Config } from '../config/settings.js';
import { type Address, describeAddress, isLocal, mayShareServer } from '../engines/address.js';
import { isAbsentDatabase } from '../engines/connect.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor, ENGINES } from '../engines/engines.js';
import type { ScratchDatabase } from '../engines/schema/catalogue.js';
import { MilepostError } from '../errors.js';
import type { Context } from '../run/context.js';
import { missingRole, standInFor } from './platforms.js';
import { type ScratchServer, serve } from './serve.js';
import { describeTarget, mayBeMarked, releaseOf, type TargetFacts, withAddress } from './target-facts.js';
import { findInstalled, withInstallHint, withThrowawayServer } from './throwaway-server.js';

export type { ScratchServer } from './serve.js';

export interface ScratchOptions {
  /** Never connects to a remote or protected target, and never uses the server of one that is marked as protected. */
  target?: 'local-only';
  /** The command writes SQL for the target, so a throwaway server must be of its product, where that is known. */
  product?: 'same';
  /** The work leaves databases and roles behind on purpose, so no throwaway server will do. */
  lifetime?: 'outlives-the-call';
}

/** One call of `withScratchServer`, with what the target has answered. */
interface Request<T> extends ScratchOptions {
  context: Context;
  work(server: ScratchServer): Promise<T>;
  facts?: TargetFacts;
  /** Why the target could not be described, if it was asked. */
  failure?: MilepostError;
}

/** Either the work was done, or this is why the server cannot be used for it. */
type Outcome<T> = { result: T } | { obstacle: MilepostError };

const SET_SCRATCH = 'Set `scratch` (or --scratch) to the URL of a server where a temporary database may be created.';

function needsScratch(reason: string): MilepostError {
  return new MilepostError('SETTINGS', `This needs a scratch database, and ${reason}.`, { hint: SET_SCRATCH });
}

function onProtectedServer(): MilepostError {
  return new MilepostError(
    'SETTINGS',
    "This needs a scratch database, and none is made on a server that holds a protected environment's database.",
    { hint: 'Set `scratch` (or --scratch) to the URL of another server.' },
  );
}

function holdsProtected({ protectedServers }: Config, server: Address): boolean {
  return protectedServers.some((each) => mayShareServer(each, server));
}

/** Why the settings alone rule out the target's server. */
function ruledOut(config: Config): MilepostError | undefined {
  const { connection: target } = config;
  if (config.hasNoTarget) return needsScratch('no server is named');
  if (config.protected || holdsProtected(config, target)) return onProtectedServer();
  return isLocal(target) ? undefined : needsScratch(`${describeAddress(target)} is not on this machine`);
}

function serveOn<T>(
  { context, facts, lifetime, work }: Request<T>,
  admin: Connection,
  kind: { shared: boolean; isThrowaway?: boolean },
): Promise<T> {
  const isSameVersion = !facts || releaseOf(facts) === releaseOf(admin);
  if (!isSameVersion)
    context.emit({
      type: 'notice',
      message: `The scratch server is ${releaseOf(admin)}, and the database is on ${releaseOf(facts)}.`,
    });
  const roles = lifetime && 'outlive-it';
  // With several hosts, the replay must reach the one on which its database is made.
  return serve(context, { admin, server: admin.address, like: facts?.like, isSameVersion, roles, ...kind }, work);
}

/** In CI the target often does not exist; then the scratch server's own defaults have to do. */
function noteDefaults({ context, failure }: Request<unknown>): void {
  if (!failure) return;
  const message = `${describeAddress(context.config.connection)} does not answer, so the scratch database gets its server's default encoding.`;
  context.emit({ type: 'notice', message });
}

function onNamedServer<T>(request: Request<T>, server: Address): Promise<T> {
  const { context, facts } = request;
  const { config } = context;
  noteDefaults(request);
  return withAddress(context, server, async (admin) => {
    // One server has many addresses, so it is asked who it is. In doubt, it counts as the target's.
    const identity = await (await catalogueFor(server.engine)).scratch.identify(admin);
    const shared = facts
      ? facts.identity === identity || facts.identity === ''
      : !config.hasNoTarget && mayShareServer(server, config.connection);
    if (shared && (config.protected || (request.target && facts && (await mayBeMarked(context)))))
      throw onProtectedServer();
    return serveOn(request, admin, { shared });
  });
}

/** Only making a database shows that one can be made. So the first is made before the work, which then gets it. */
async function workIfAllowed<T>(server: ScratchServer, work: Request<T>['work']): Promise<Outcome<T>> {
  const made: ScratchDatabase[] = [];
  try {
    made.push(await server.create());
  } catch (error) {
    if (error instanceof MilepostError && error.code === 'SETTINGS') return { obstacle: error };
    throw error;
  }
  const create: ScratchServer['create'] = async (name) => (!name && made.pop()) || server.create(name);
  return { result: await work({ ...server, create }) };
}

async function onTargetsServer<T>(request: Request<T>): Promise<Outcome<T>> {
  const { context, facts, failure, lifetime } = request;
  const { config } = context;
  const { connection: target } = config;
  if (failure && !isAbsentDatabase(failure)) return { obstacle: failure };
  // A command that may connect to a protected target heeds the mark only if it has another server to go to.
  if (facts && !lifetime && (await mayBeMarked(context)))
    if (request.target || (await findInstalled(config, facts, request.product)))
      return {
        obstacle: needsScratch(`${describeAddress(target)} is marked as protected, or its mark cannot be read`),
      };
  const database = failure ? (ENGINES[target.engine].server?.maintenanceDatabase ?? '') : target.database;
  let isConnected = false;
  return withAddress(context, { ...target, database }, async (admin): Promise<Outcome<T>> => {
    isConnected = true;
    const role = await missingRole(config, admin);
    if (role)
      return { obstacle: needsScratch(`the platform's role ${role} is not created on a server that holds real data`) };
    noteDefaults(request);
    if (lifetime) return { result: await serveOn(request, admin, { shared: true }) };
    return serveOn({ ...request, work: (server) => workIfAllowed(server, request.work) }, admin, { shared: true });
  }).catch((error) =>
    !isConnected && error.code === 'CONNECTION_FAILED' ? { obstacle: error } : Promise.reject(error),
  );
}

/** The target's locale or collation may be one that the installed server lacks. */
function withDefaultsIfNeeded<T>(request: Request<T>, admin: Connection): Promise<T> {
  const { context, facts, work } = request;
  const kind = { shared: false, isThrowaway: true };
  if (!facts) return serveOn(request, admin, kind);
  return serveOn({ ...request, work: (server) => workIfAllowed(server, work) }, admin, kind).then((outcome) => {
    if ('result' in outcome) return outcome.result;
    const message = `The throwaway server lacks the target's locale or collation, so it uses its own. ${outcome.obstacle.message}`;
    context.emit({ type: 'warning', message });
    const like = { ...facts.like, clause: '' };
    const isSameVersion = releaseOf(facts) === releaseOf(admin);
    return serve(context, { admin, server: admin.address, like, isSameVersion, ...kind }, work);
  });
}

async function onThrowawayServer<T>(request: Request<T>, obstacle: MilepostError): Promise<T> {
  const { context, facts, product } = request;
  const installed = await findInstalled(context.config, facts, product);
  if (!installed) throw await withInstallHint(context.config, obstacle, product && facts?.product);
  const reason = obstacle.message.replace(/\.?$/, '.');
  context.emit({
    type: 'notice',
    message: `Using a throwaway ${installed.product} ${installed.version}. ${reason}`,
  });
  return withThrowawayServer(context, installed, (address) =>
    withAddress(context, address, (admin) => withDefaultsIfNeeded(request, admin)),
  );
}

function checkSettings({ config, emit }: Context): void {
  const { connection: target, scratch } = config;
  if (scratch?.initSql)
    emit({
      type: 'warning',
      message:
        '`scratch.initSql` has no effect. Put what each scratch database needs into the file that `scratchSetup` names.',
    });
  const standIn = standInFor(config);
  if (standIn)
    emit({
      type: 'notice',
      message: `The scratch database gets Milepost's stand-in for ${standIn.name}. To use your own, set \`scratchSetup\`.`,
    });
  if (!scratch || !ENGINES[target.engine].server) return;
  if (scratch.engine !== target.engine)
    throw new MilepostError(
      'SETTINGS',
      `The scratch server is ${scratch.engine}, but the database is ${target.engine}.`,
    );
  if (holdsProtected(config, scratch)) throw onProtectedServer();
}

/** Uses the server that `scratch` names, or else the target's if that may be used, or else a throwaway one. */
export async function withScratchServer<T>(
  context: Context,
  work: (server: ScratchServer) => Promise<T>,
  options: ScratchOptions = {},
): Promise<T> {
  const { config } = context;
  checkSettings(context);
  if (!ENGINES[config.connection.engine].server)
    return serve(context, { server: config.connection, shared: true, isSameVersion: true }, work);
  const request: Request<T> = { ...options, context, work };
  const obstacle = ruledOut(config);
  if (obstacle && !config.scratch) {
    if (options.lifetime) throw obstacle;
    // Without a server to replay on, there is no reason to connect to the target.
    if (!options.target && !(await findInstalled(config))) throw await withInstallHint(config, obstacle);
  }
  if (!config.hasNoTarget && !(obstacle && options.target))
    request.facts = await describeTarget(context).catch((error: MilepostError) => {
      if (error.code !== 'CONNECTION_FAILED') throw error;
      request.failure = error;
      return undefined;
    });
  if (config.scratch) return onNamedServer(request, config.scratch);
  const outcome = obstacle ? { obstacle } : await onTargetsServer(request);
  if ('result' in outcome) return outcome.result;
  if (options.lifetime) throw outcome.obstacle;
  if (obstacle) noteDefaults(request);
  return onThrowawayServer(request, outcome.obstacle);
}
