import { type Address, describeAddress, isLocal, mayShareServer } from '../engines/address.js';
import { isAbsentDatabase } from '../engines/connect.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor, ENGINES } from '../engines/engines.js';
import { initStatements } from '../engines/init-sql.js';
import type { DatabaseOptions, ScratchDatabase, ScratchMaker } from '../engines/schema/catalogue.js';
import type { DatabaseHost } from '../engines/schema/databases.js';
import { MilepostError, messageOf } from '../errors.js';
import { type Context, withConnection } from '../run/context.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { errorAt, type Statement } from '../sql/script.js';
import { declarationsIn } from './declarations.js';
import { Leftovers } from './leftovers.js';

/** A place to make scratch databases. Each is dropped at the latest when the work ends. */
export interface ScratchServer {
  create(name?: string): Promise<ScratchDatabase>;
  host: DatabaseHost;
  like?: DatabaseOptions;
  /** Throws for a statement that plainly reaches outside a scratch database, where that could touch real data. */
  screen(statement: Statement): void;
  obstacleIn: ScratchMaker['obstacleIn'];
  /** Whether it prints schemas as the target's server does, being of the same product and major version. */
  isSameVersion: boolean;
}

function withAddress<T>(context: Context, address: Address, work: (connection: Connection) => Promise<T>): Promise<T> {
  // The user's settings are for migrations; they have no part in making a database.
  const connection = { ...address, initSql: undefined, searchPath: undefined };
  return withConnection(
    { ...context, config: { ...context.config, connection, statementTimeout: 0 } },
    { access: 'write' },
    (session) => work(session.connection),
  );
}

/** The product with its major version, which on PostgreSQL is one number and elsewhere two. */
function releaseOf({ product, version }: Connection): string {
  return `${product} ${version
    .split('.')
    .slice(0, version.split('.').length > 2 ? 2 : 1)
    .join('.')}`;
}

function onProtectedServer(): MilepostError {
  return new MilepostError(
    'SETTINGS',
    "This needs a scratch database, and none is made on a server that holds a protected environment's database.",
    {
      hint: 'Set `scratch` (or --scratch) to the URL of another server.',
    },
  );
}

function chooseServer({ config }: Context): Address {
  const { connection: target, scratch } = config;
  if (scratch && scratch.engine !== target.engine)
    throw new MilepostError(
      'SETTINGS',
      `The scratch server is ${scratch.engine}, but the database is ${target.engine}.`,
    );
  if (config.protectedServers.some((server) => mayShareServer(server, scratch ?? target))) throw onProtectedServer();
  if (scratch) return scratch;
  if (isLocal(target)) return target;
  throw new MilepostError(
    'SETTINGS',
    `This needs a scratch database, and ${describeAddress(target)} is not on this machine.`,
    {
      hint: 'Set `scratch` (or --scratch) to the URL of a server where a temporary database may be created.',
    },
  );
}

async function serve<T>(
  context: Context,
  request: {
    admin?: Connection;
    server: Address;
    like?: DatabaseOptions;
    shared: boolean;
    isSameVersion: boolean;
    roles?: 'outlive-it';
  },
  work: (server: ScratchServer) => Promise<T>,
): Promise<T> {
  const { connection: target } = context.config;
  const { scratch } = await catalogueFor(target.engine);
  const isOutside = request.shared ? await scratch.outsideTest(request.admin) : () => false;
  const leftovers =
    request.admin && !request.shared && !request.roles
      ? await Leftovers.watch(request.admin, scratch, context.emit)
      : undefined;
  const screen = (statement: Statement): void => {
    leftovers?.notice(statement);
    if (!isOutside(statement)) return;
    const remedy = request.admin
      ? 'To replay it, set `scratch` (or --scratch) to a server that holds no real data.'
      : 'Such a migration cannot be replayed.';
    throw errorAt(
      'UNSAFE_MIGRATION',
      statement,
      'this statement reaches outside the scratch database.',
      `It was not run. ${remedy}`,
    );
  };
  initStatements(target, DIALECTS[target.engine]).forEach(screen);
  const { charset, timezone, searchPath, sqlMode, initSql } = target;
  const server = { ...request.server, charset, timezone, searchPath, sqlMode, initSql };
  const live = new Set<ScratchDatabase>();
  try {
    return await work({
      screen,
      obstacleIn: scratch.obstacleIn,
      isSameVersion: request.isSameVersion,
      host: { admin: request.admin, server },
      like: request.like,
      async create(name) {
        const made = await scratch.create({ ...request, server, name });
        live.add(made);
        const drop = async (): Promise<void> => {
          await made.drop();
          live.delete(made);
          await leftovers?.drop();
        };
        return { address: made.address, drop };
      },
    });
  } finally {
    for (const made of live) {
      // An interrupt's cancel may hit the first attempt.
      await made
        .drop()
        .catch(made.drop)
        .catch((error) =>
          context.emit({
            type: 'warning',
            message: `The scratch database ${made.address.database} could not be dropped: ${messageOf(error)}`,
          }),
        );
    }
    await leftovers?.drop();
  }
}

/** The roles that a replay makes on a server of its own are dropped with its database, unless they `outlive-it`. */
export async function withScratchServer<T>(
  context: Context,
  work: (server: ScratchServer) => Promise<T>,
  roles?: 'outlive-it',
): Promise<T> {
  const { connection: target } = context.config;
  const { scratch } = await catalogueFor(target.engine);
  if (context.config.scratch?.initSql)
    context.emit({
      type: 'warning',
      message:
        '`scratch.initSql` has no effect. Put what each scratch database needs into the file that `scratchSetup` names.',
    });
  const traits = ENGINES[target.engine].server;
  if (!traits) return serve(context, { server: target, shared: true, isSameVersion: true }, work);
  const chosen = chooseServer(context);
  // In CI the target often does not exist; then the scratch server's own defaults have to do.
  let absent = false;
  const describe = async (
    connection: Connection,
  ): Promise<{ identity: string; like: DatabaseOptions; release: string }> => ({
    identity: await scratch.identify(connection),
    like: await scratch.optionsOf(connection, () => declarationsIn(context.config.migrationsDir)),
    release: releaseOf(connection),
  });
  const described = await withAddress(context, target, describe).catch((error: MilepostError) => {
    absent = isAbsentDatabase(error);
    if (error.code !== 'CONNECTION_FAILED' || (chosen === target && !absent)) throw error;
    context.emit({
      type: 'notice',
      message: `${describeAddress(target)} does not answer, so the scratch database gets its server's default encoding.`,
    });
  });
  const server = chosen === target && absent ? { ...target, database: traits.maintenanceDatabase } : chosen;
  return withAddress(context, server, async (admin) => {
    // One server has many addresses, so it is asked who it is. In doubt, it counts as the target's.
    const identity = await scratch.identify(admin);
    const shared = described
      ? described.identity === identity || described.identity === ''
      : mayShareServer(server, target);
    if (shared && context.config.protected) throw onProtectedServer();
    const isSameVersion = !described || described.release === releaseOf(admin);
    if (!isSameVersion)
      context.emit({
        type: 'notice',
        message: `The scratch server is ${releaseOf(admin)}, and the database is on ${described.release}.`,
      });
    // With several hosts, the replay must reach the one on which its database is made.
    return serve(context, { admin, server: admin.address, like: described?.like, shared, isSameVersion, roles }, work);
  });
}
