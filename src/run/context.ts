import { hostname, userInfo } from 'node:os';
import type { Config } from '../config/settings.js';
import { describeAddress } from '../engines/address.js';
import { connect, oldServerWarning } from '../engines/connect.js';
import type { Connection, ConnectOptions } from '../engines/connection.js';
import { DatabaseError } from '../engines/database-error.js';
import type { IdleConnections } from '../engines/idle-connections.js';
import { asMilepostError, MilepostError } from '../errors.js';
import type { Emit } from '../events.js';

/** The settings of one command, and its ways to report and to be stopped. */
export interface Context {
  config: Config;
  emit: Emit;
  /** Gives a warning unless this command has given the same one before. */
  warnOnce?(message: string): void;
  signal?: AbortSignal;
  idleConnections?: IdleConnections;
  /** Someone is watching, so it is worth asking the server how far a long statement has got. */
  showsProgress?: boolean;
  /** A person will be asked before anything is undone, so it is worth finding out what would be lost. */
  isAttended?: boolean;
  /** The command's connection is used through what this gives. */
  wrapConnection?(connection: Connection): Connection;
}

/** A command's context together with its open connection. */
export interface Connected extends Context {
  connection: Connection;
  /** Who is running, as `user@host pid n`. */
  runner: string;
  /** The reason of an abort is always a MilepostError. */
  signal: AbortSignal;
  /** Cancels the running statement and stops the run. */
  abort(reason: MilepostError): void;
  /** Opens a second connection to the same database, which the caller must close. */
  connectAgain(): Promise<Connection>;
}

export interface Access {
  access: 'read' | 'write';
  /** How long to keep trying a server that is not up yet. */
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

/** Turns any error into the one that the library's caller sees. */
export function publicError(error: unknown): MilepostError {
  if (!(error instanceof DatabaseError)) return asMilepostError(error);
  const lost = error.kind === 'connection-lost';
  const message = `${lost ? 'The connection was lost' : 'The database refused a query'}: ${error.message}`;
  return new MilepostError(lost ? 'CONNECTION_FAILED' : 'DATABASE_ERROR', message, {
    cause: error.cause,
    hint: error.hint,
  });
}

export async function withConnection<T>(
  context: Context,
  { access, waitMs }: Access,
  work: (connected: Connected) => Promise<T>,
): Promise<T> {
  const { config, emit } = context;
  const { lockTimeout } = config;
  const statementTimeout = config.sources.statementTimeout === 'default' ? undefined : config.statementTimeout;
  const runner = runnerName();
  const options: ConnectOptions = {
    address: config.connection,
    access,
    lockTimeout,
    mayWaitBriefly: config.sources.lockTimeout === 'default' && !config.connection.scratch,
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
    const warning = oldServerWarning(connection);
    if (warning) context.warnOnce?.(warning);
    const { address } = connection;
    const connectAgain = (): Promise<Connection> => connect({ ...options, address });
    return await work({
      ...context,
      connection: context.wrapConnection?.(connection) ?? connection,
      runner,
      signal,
      abort,
      connectAgain,
    });
  } catch (error) {
    throw signal.aborted && !(error instanceof MilepostError) ? signal.reason : publicError(error);
  } finally {
    context.signal?.removeEventListener('abort', interrupt);
    await cancelling;
    await connection?.close().catch(() => {});
  }
}

export function announceTarget({ config, emit }: Context): void {
  emit({ type: 'target', database: describeAddress(config.connection) });
}
