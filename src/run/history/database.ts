import { hostname, userInfo } from 'node:os';
import type { Finding } from '../../config/lint-rules.js';
import type { Config } from '../../config/settings.js';
import { describeAddress } from '../../engines/address.js';
import { connect } from '../../engines/connect.js';
import type { Connection, ConnectOptions } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import type { IdleConnections } from '../../engines/idle-connections.js';
import { asMilepostError, MilepostError } from '../../errors.js';
import type { Emit } from '../../events.js';
import type { Migration } from '../../migrations/migration.js';
import type { EngineName } from '../../sql/dialect.js';
import type { DbFactory } from '../execute/channel.js';
import type { Inventory } from '../plan/inventory.js';
import { History } from './history.js';

/** What every command is given. */
export interface Context {
  config: Config;
  emit: Emit;
  signal?: AbortSignal;
  /** Makes the `db` of a code migration. */
  createDb: DbFactory;
  /** Throws if another tool's history has what ours takes for pending. */
  assertNotAdoptable(inventory: Inventory): Promise<void>;
  /** Lints a migration, for a dry run. */
  review(migration: Migration, engine: EngineName): Promise<Finding[]>;
  idleConnections?: IdleConnections;
}

/** A connection to the target, with its history. */
export interface Database extends Context {
  connection: Connection;
  history: History;
  /** Who is running: `user@host pid`. */
  runner: string;
  /** Its reason is always a MilepostError. */
  signal: AbortSignal;
  /** Cancels the running statement and stops the run. */
  abort(reason: MilepostError): void;
  connectAgain(): Promise<Connection>;
}

interface Access {
  access: 'read' | 'write';
  waitMs?: number;
}

function runnerName(): string {
  let user = 'unknown';
  try {
    user = userInfo().username;
  } catch {
    // A container may run as an id that has no name.
  }
  return `${user}@${hostname()} pid ${process.pid}`;
}

/** An error as the library's caller sees it. */
export function publicError(error: unknown): MilepostError {
  if (!(error instanceof DatabaseError)) return asMilepostError(error);
  const lost = error.kind === 'connection-lost';
  const message = `${lost ? 'The connection was lost' : 'The database refused a query'}: ${error.message}`;
  return new MilepostError(lost ? 'CONNECTION_FAILED' : 'DATABASE_ERROR', message, { cause: error.cause });
}

export async function withConnection<T>(
  context: Context,
  { access, waitMs }: Access,
  work: (session: Omit<Database, 'history'>) => Promise<T>,
): Promise<T> {
  const { config, emit } = context;
  const { lockTimeout, statementTimeout } = config;
  const runner = runnerName();
  const options: ConnectOptions = {
    address: config.connection,
    access,
    lockTimeout,
    statementTimeout,
    runner,
    ownsSession: config.lock === 'session',
    emit,
  };
  const controller = new AbortController();
  const { signal } = controller;
  let connection: Connection | undefined;
  let cancelling: Promise<void> | undefined;
  const abort = (reason: MilepostError): void => {
    controller.abort(reason);
    cancelling ??= connection?.cancel().catch(() => {});
  };
  const interrupt = (): void => {
    const reason = context.signal?.reason;
    abort(reason instanceof MilepostError ? reason : new MilepostError('INTERRUPTED', 'Interrupted.'));
  };
  context.signal?.addEventListener('abort', interrupt);
  if (context.signal?.aborted) interrupt();
  try {
    signal.throwIfAborted();
    connection = await connect({ ...options, idleConnections: context.idleConnections }, waitMs, signal);
    return await work({ ...context, connection, runner, signal, abort, connectAgain: () => connect(options) });
  } catch (error) {
    throw signal.aborted && !(error instanceof MilepostError) ? signal.reason : publicError(error);
  } finally {
    context.signal?.removeEventListener('abort', interrupt);
    await cancelling;
    await connection?.close().catch(() => {});
  }
}

export function withDatabase<T>(
  context: Context,
  access: Access,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const { migrationsTable, timezone } = context.config;
  return withConnection(context, access, async (session) => {
    const table = await session.connection.storage.locate(migrationsTable);
    return work({ ...session, history: new History(session.connection, table, migrationsTable, timezone) });
  });
}

export function announceTarget({ config, emit }: Context): void {
  emit({ type: 'target', database: describeAddress(config.connection) });
}
