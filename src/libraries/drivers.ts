// Objects that a library takes for the `pg` and `mysql2` modules. All their connections lead to the migration's one.
import { EventEmitter } from 'node:events';
import { DatabaseError } from '../engines/database-error.js';
import { MilepostError } from '../errors.js';
import type { NativeChannel } from '../migrations/migration.js';
import type { NativeCall } from '../sql/values.js';

export type Members = Record<string, unknown>;
type Callback = (error: unknown, ...results: unknown[]) => void;
type Results = Awaited<ReturnType<NativeChannel['send']>>;

const BEGINS_OR_ENDS = /^(begin|start transaction|commit|rollback)\b(?! to)/i;

/** Reads the arguments that both drivers' `query` takes: a text or an object, then values, then a callback. */
function readArguments([first, ...rest]: unknown[]): { given: Members; values: unknown; callback?: Callback } {
  const given = (typeof first === 'string' ? { text: first, sql: first } : first) as Members;
  if ('submit' in given) throw noStreams();
  const values = typeof rest[0] === 'function' ? given.values : (rest[0] ?? given.values);
  return { given, values, callback: rest.find((each) => typeof each === 'function') as Callback | undefined };
}

export function noStreams(): Error {
  return new MilepostError('MIGRATION_FAILED', 'A migration cannot stream rows. Read them in batches instead.');
}

/** A pool without timers or limits. As a real one does, it hands out again what was given back. */
export function simplePool<T>(connect: () => T | Promise<T>): { take(): Promise<T>; give(connection: T): void } {
  const free: T[] = [];
  return { take: async () => free.pop() ?? connect(), give: (connection) => void free.push(connection) };
}

/** The drivers of one run of one migration. */
export class Drivers {
  /** Our error for each of the driver's that the library was given. */
  private readonly errors = new Map<unknown, DatabaseError>();
  private isMuted = false;

  constructor(
    readonly channel: NativeChannel,
    /** Gives the type parsers of the project's own `pg`, which the application may have changed. */
    private readonly pgTypes: () => unknown,
  ) {}

  /** Rejects with the driver's own error, as the library expects. */
  async send(text: unknown, call: NativeCall, sender: object): Promise<Results> {
    if (this.isMuted && BEGINS_OR_ENDS.test(String(text))) return [];
    const values = Array.isArray(call.values) && call.values.length === 0 ? undefined : call.values;
    try {
      return await this.channel.send(String(text), { ...call, values }, sender);
    } catch (error) {
      if (!(error instanceof DatabaseError) || !error.cause) throw error;
      this.errors.set(error.cause, error);
      throw error.cause;
    }
  }

  /**
   * Gives `work` the library's object for a transaction, which stands for the one that the runner has opened. So the
   * statements with which the library begins and ends it are not sent.
   */
  async inOwnTransaction(
    transact: (work: (transaction: unknown) => Promise<void>) => Promise<unknown>,
    work: (transaction: unknown) => unknown,
  ): Promise<void> {
    this.isMuted = true;
    try {
      await transact(async (transaction) => {
        this.isMuted = false;
        try {
          await work(transaction);
        } finally {
          this.isMuted = true;
        }
      });
    } finally {
      this.isMuted = false;
    }
  }

  /** Finds our error in what the library has made of it. */
  ourError(thrown: unknown): unknown {
    const { original, driverError } = (thrown ?? {}) as Members;
    const ours = [thrown, original, driverError].map((each) => this.errors.get(each) ?? each);
    return ours.find((each) => each instanceof DatabaseError || each instanceof MilepostError) ?? thrown;
  }

  pgClient(config: Members = {}): EventEmitter & Members {
    const query = (...args: unknown[]): unknown => {
      const { given, values, callback } = readArguments(args);
      const options = { types: given.types ?? config.types ?? this.pgTypes(), rowMode: given.rowMode };
      const answer = this.send(given.text, { values, options }, client).then((results) => {
        const empty = (command: string | null): Members => ({ command, rowCount: null, rows: [], fields: [] });
        const all = results.map(({ verb, result }) => result ?? empty(verb));
        return all.length > 1 ? all : (all[0] ?? empty(null));
      });
      return callback ? void answer.then((result) => callback(null, result), callback) : answer;
    };
    const done = async (callback?: Callback): Promise<void> => callback?.(null);
    const client = Object.assign(new EventEmitter(), {
      query,
      connect: done,
      end: done,
      connection: new EventEmitter(),
    });
    return client as never;
  }

  mysqlConnection(config: Members = {}): EventEmitter & Members {
    const ask = async (args: unknown[], isPrepared: boolean): Promise<unknown[]> => {
      const { given, values } = readArguments(args);
      const results = await this.send(given.sql, { values, options: { ...config, ...given }, isPrepared }, connection);
      const all = results.map(({ result }) => (result ?? [{ affectedRows: 0, insertId: 0 }]) as [Members, unknown]);
      // Without this flag, a connection counts the rows that an UPDATE has changed, and not those that it has found.
      if (String(config.flags).includes('-FOUND_ROWS'))
        for (const [header] of all)
          if (/\bChanged:/.test(String(header.info))) header.affectedRows = header.changedRows;
      return all.length > 1 ? [all.map(([rows]) => rows), all.map(([, fields]) => fields)] : (all[0] ?? [[]]);
    };
    const withCallback =
      (isPrepared: boolean) =>
      (...args: unknown[]): EventEmitter => {
        const { callback } = readArguments(args);
        if (!callback) throw noStreams();
        ask(args, isPrepared).then((result) => callback(null, ...result), callback);
        return new EventEmitter();
      };
    const connection = Object.assign(new EventEmitter(), {
      query: withCallback(false),
      execute: withCallback(true),
      promise: () => ({ query: (...args: unknown[]) => ask(args, false) }),
      connect: (callback: Callback) => callback(null),
    });
    queueMicrotask(() => connection.emit('connect'));
    return connection as never;
  }

  /** A pool with the methods of both drivers' pools. */
  pool(connect: () => Members): object {
    const pool = simplePool<Members>(() => {
      const connection = connect();
      return Object.assign(connection, { release: () => pool.give(connection) });
    });
    const take = (callback?: Callback): unknown =>
      pool.take().then((connection) => (callback ? callback(null, connection, connection.release) : connection));
    return Object.assign(new EventEmitter(), {
      connect: take,
      getConnection: take,
      end: async (done?: Callback) => done?.(null),
    });
  }

  /** Serves as either module. */
  module(): object {
    const drivers = this;
    return {
      get types() {
        return drivers.pgTypes();
      },
      Client: new Proxy(Object, { construct: (_, [config]) => this.pgClient(config) }),
      Pool: new Proxy(Object, { construct: (_, [config]) => this.pool(() => this.pgClient(config)) }),
      createConnection: (config: Members) => this.mysqlConnection(config),
      createPool: (config: Members) => this.pool(() => this.mysqlConnection(config)),
    };
  }
}
