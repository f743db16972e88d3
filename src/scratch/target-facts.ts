// What is asked of the target before a scratch server is chosen. None of it writes.
import type { Address } from '../engines/address.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { initStatements } from '../engines/init-sql.js';
import type { DatabaseOptions } from '../engines/schema/catalogue.js';
import { type Context, withConnection } from '../run/context.js';
import { withDatabase } from '../run/history/database.js';
import { isMarked } from '../run/history/protection.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { declarationsIn } from './declarations.js';

export type Release = Pick<Connection, 'product' | 'version'>;

export interface TargetFacts extends Release {
  identity: string;
  like: DatabaseOptions;
}

export function withAddress<T>(
  context: Context,
  address: Address,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  // The user's settings are for migrations; they have no part in making a database.
  const connection = { ...address, initSql: undefined, searchPath: undefined };
  return withConnection(
    { ...context, config: { ...context.config, connection, statementTimeout: 0 } },
    { access: 'write' },
    (session) => work(session.connection),
  );
}

/** The product with its major version, which on PostgreSQL is one number and elsewhere two. */
export function releaseOf({ product, version }: Release): string {
  const parts = version.split('.');
  return `${product} ${parts.slice(0, parts.length > 2 ? 2 : 1).join('.')}`;
}

export async function describeTarget(context: Context): Promise<TargetFacts> {
  const { connection: target, migrationsDir } = context.config;
  const { scratch } = await catalogueFor(target.engine);
  return withAddress(context, target, async (connection) => ({
    identity: await scratch.identify(connection),
    like: await scratch.optionsOf(connection, () => declarationsIn(migrationsDir)),
    product: connection.product,
    version: connection.version,
  }));
}

/** Whether the target has the mark of protection. One whose history cannot be read may have it. */
export function mayBeMarked(context: Context): Promise<boolean> {
  const { config } = context;
  // The settings of the session may decide where the history is. Any other statement could write.
  const initSql = initStatements(config.connection, DIALECTS[config.connection.engine])
    .filter(({ effect }) => effect === 'session')
    .map(({ text }) => `${text}\n;`)
    .join('\n');
  const connection = { ...config.connection, initSql: initSql || undefined };
  const quiet = { ...context, emit() {}, idleConnections: undefined, config: { ...config, connection } };
  return withDatabase(quiet, { access: 'read' }, async (database) => {
    await database.history.read();
    return isMarked(database);
  }).catch((error) => (error.code === 'INTERRUPTED' ? Promise.reject(error) : true));
}
