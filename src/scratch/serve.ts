// Makes, guards and drops the scratch databases of one command, on the server that was chosen.
import type { Address } from '../engines/address.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { initStatements } from '../engines/init-sql.js';
import type { DatabaseOptions, ScratchDatabase, ScratchMaker } from '../engines/schema/catalogue.js';
import type { DatabaseHost } from '../engines/schema/databases.js';
import { messageOf } from '../errors.js';
import type { Action } from '../migrations/migration.js';
import type { Context } from '../run/context.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { errorAt, type Statement } from '../sql/script.js';
import { Leftovers } from './leftovers.js';

/** A place to make scratch databases. Each is dropped at the latest when the work ends. */
export interface ScratchServer {
  create(name?: string): Promise<ScratchDatabase>;
  host: DatabaseHost;
  like?: DatabaseOptions;
  /** Throws for a statement that plainly reaches outside a scratch database, where that could touch real data. */
  screen(statement: Statement): void;
  /** Whether a migration that has run may have changed roles, which only dropping its scratch database takes back. */
  mayHaveChangedRoles(file: string): boolean;
  obstacleIn: ScratchMaker['obstacleIn'];
  /** Whether it prints schemas as the target's server does, being of the same product and major version. */
  isSameVersion: boolean;
  isThrowaway?: boolean;
  /** Gives what a replay runs in place of a migration's up or down. */
  adapt?(action: Action | undefined): Action | undefined;
}

export async function serve<T>(
  context: Context,
  request: {
    admin?: Connection;
    server: Address;
    like?: DatabaseOptions;
    shared: boolean;
    isThrowaway?: boolean;
    isSameVersion: boolean;
    roles?: 'outlive-it';
  },
  work: (server: ScratchServer) => Promise<T>,
): Promise<T> {
  const { connection: target } = context.config;
  const { scratch } = await catalogueFor(target.engine);
  const isOutside =
    request.shared || request.isThrowaway
      ? await scratch.outsideTest(request.admin, request.isThrowaway ? 'server' : 'database')
      : () => false;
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
      mayHaveChangedRoles: (file) => leftovers?.files.has(file) ?? false,
      obstacleIn: scratch.obstacleIn,
      isSameVersion: request.isSameVersion,
      isThrowaway: request.isThrowaway,
      host: { admin: request.admin, server },
      like: request.like,
      async create(name) {
        const made = await scratch.create({ ...request, server, name });
        live.add(made);
        const drop = async (): Promise<void> => {
          await made.drop();
          live.delete(made);
          await leftovers?.drop(live.size > 0 ? 'if-unused' : 'all');
        };
        return { address: made.address, drop };
      },
    });
  } finally {
    // A throwaway server is deleted with all that it holds.
    for (const made of request.isThrowaway ? [] : live) {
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
    if (!request.isThrowaway) await leftovers?.drop('all');
  }
}
