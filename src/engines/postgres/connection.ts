import type Pg from 'pg';
import type { Dialect } from '../../sql/dialect.js';
import { postgres } from '../../sql/dialects/postgres.js';
import { errorAt, type Statement } from '../../sql/script.js';
import type { Query } from '../../sql/values.js';
import { batchesOf } from '../batches.js';
import type {
  Capabilities,
  Connection,
  ConnectOptions,
  Isolation,
  MigrationScript,
  Preparation,
  QueryResult,
  Resumption,
  Row,
  SessionLock,
  Storage,
  TableRef,
} from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { initSqlError } from '../init-sql.js';
import { outcomeOf, runWithoutInvalidIndex } from './concurrent-index.js';
import { blame, type Client, connectClient, requestCancel, resultOf, sendBatch, translate } from './driver.js';
import { InsertIds } from './insert-id.js';
import { lockKey, sessionLock } from './lock.js';
import {
  asStarter,
  type Baseline,
  baselineOf,
  dialectOf,
  dropAdvisoryLocks,
  FACTS,
  leavesTraces,
  maySwallowTimeout,
  SETS_ENCODING,
} from './session.js';
import { storage } from './storage.js';
import { bind } from './values.js';

class PostgresConnection implements Connection {
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption = {
    // A function can set the path where no statement shows it.
    memory: () => "pg_catalog.current_setting('search_path')",
    restore: async (earlier, path) => {
      await this.begin();
      await this.execute(earlier.filter(({ effect }) => effect === 'session'));
      const setPath = `SELECT pg_catalog.set_config('search_path', ${postgres.quoteText(path ?? '')}, false)`;
      if (path !== undefined && !this.baseline.pooled) await this.send([setPath]);
      await this.commit([]);
    },
    outcomeOf: (statement) => outcomeOf(this, statement),
  };
  private readonly insertIds = new InsertIds(this);
  private starter: string[] = [];
  /** Statements of ours that can wait to share the next round trip. */
  private readonly unsent: string[] = [];
  /** Behind a pooler, what the script has set so far, to be set again in each transaction. */
  private carried: string[] = [];
  private carriedAtBegin = 0;
  private dirty = false;
  private begun = false;
  private cancelled = false;
  private ownsTimeout = false;
  private heldKey?: bigint;

  constructor(
    private readonly client: Client,
    readonly dialect: Dialect,
    private readonly baseline: Baseline,
    private readonly options: ConnectOptions,
  ) {
    ({ product: this.product, version: this.version } = baseline);
    const isPostgres = baseline.product === 'PostgreSQL';
    this.can = {
      transactionalSchema: isPostgres,
      cancel: true,
      returning: true,
      lock: isPostgres && !baseline.pooled ? 'either' : 'lease',
    };
    this.storage = storage(this, options.address);
    client.removeAllListeners('notice').on('notice', ({ message = '', severity, code, routine }) => {
      // 25P01 answers our own ROLLBACK. Of the mere notices, only those that a script raises are of interest.
      if (severity === 'WARNING' && code !== '25P01') options.emit({ type: 'warning', message });
      else if (routine === 'exec_stmt_raise') options.emit({ type: 'log', message });
    });
  }

  async setUp(): Promise<void> {
    const identity = 'SELECT session_user AS session, current_user AS role';
    const { pooled, apply } = this.baseline;
    const [row] = (await (pooled ? this.select(identity) : this.send([...apply, identity]))).rows;
    this.starter = asStarter(this.baseline, row as Row);
  }

  private async send(statements: readonly string[]): Promise<QueryResult> {
    try {
      const results: Pg.QueryResult[] = [
        await this.client.query([...this.unsent.splice(0), ...statements].join(';\n')),
      ].flat();
      const last = results.at(-1) as Pg.QueryResult;
      // COMMIT of a failed transaction succeeds, and only its tag says that it rolled back.
      if (statements.at(-1) === 'COMMIT' && last.command !== 'COMMIT')
        throw new DatabaseError('The transaction was rolled back.', 'other');
      return resultOf(last);
    } catch (cause) {
      throw translate(cause);
    }
  }

  private async flush(): Promise<void> {
    if (this.unsent.length > 0) await this.send([]);
  }

  /** Behind a pooler, settings hold only inside a transaction. */
  private async withSettings<T>(work: () => Promise<T>): Promise<T> {
    if (!this.baseline.pooled || this.begun) return work();
    try {
      await this.begin();
      const result = await work();
      await this.commit([]);
      return result;
    } catch (error) {
      await this.rollback().catch(() => {});
      throw error;
    }
  }

  private notice(statement: Statement): void {
    this.dirty ||= leavesTraces(statement);
    if (statement.effect === 'session' && this.baseline.pooled) this.carried.push(statement.text);
  }

  async administer(text: string): Promise<void> {
    await this.flush();
    await this.send([text]);
  }

  /** Runs `work` with the lock timeout lifted. After a failure, the rollback or the reset puts it back. */
  private async withoutTimeout<T>(work: () => Promise<T>): Promise<T> {
    if (this.baseline.pooled && !this.begun) return work();
    const { rows } = await this.send([
      "SELECT pg_catalog.current_setting('lock_timeout') AS was, pg_catalog.set_config('lock_timeout', '0', false)",
    ]);
    const result = await work();
    await this.send([`SET lock_timeout = ${postgres.quoteText(String(rows[0]?.was))}`]).catch((error) => {
      throw Object.assign(error, { applied: true });
    });
    return result;
  }

  /** A timeout that the script set itself is its own business. */
  private guarded<T>(statement: Statement, work: () => Promise<T>): Promise<T> {
    this.ownsTimeout ||= statement.verb !== 'INSERT' && /lock_timeout/i.test(statement.text);
    return !this.ownsTimeout && maySwallowTimeout(statement) ? this.withoutTimeout(work) : work();
  }

  select(text: string): Promise<QueryResult> {
    return this.withSettings(() => this.send([text]));
  }

  query({ parts, values }: Query, statement: Statement, want: 'rows' | 'effect'): Promise<QueryResult> {
    return this.withSettings(async () => {
      if (statement.data !== undefined || SETS_ENCODING.test(statement.text)) {
        await this.execute([statement]);
        return { rows: [], columns: [], affectedRows: 0 };
      }
      await this.flush();
      const returning = want === 'effect' ? await this.insertIds.returningClause(statement) : '';
      const text = parts.reduce((sql, part, i) => `${sql}$${i}${part}`);
      const cut = text.length - (statement.script.text.length - statement.offset - statement.text.length);
      try {
        const sent = returning ? text.slice(0, cut) + returning : text;
        const result = resultOf(await this.guarded(statement, () => this.client.query(sent, values.map(bind))));
        this.notice(statement);
        return returning ? { ...result, insertId: result.rows[0]?.[result.columns[0] ?? ''] as number } : result;
      } catch (cause) {
        throw values.length === 0 && statement.offset === 0
          ? blame(cause, [statement], 0)
          : translate(cause).at(statement);
      }
    });
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    for (const batch of batchesOf(statements)) {
      signal?.throwIfAborted();
      const first = batch[0] as Statement;
      if (first.data !== undefined) await this.flush();
      if (first.data !== undefined) await (await import('./copy.js')).copyIn(this.client, first);
      else if (first.verb === 'SET' && SETS_ENCODING.test(first.text)) continue;
      else await this.guarded(first, () => sendBatch(this.client, batch, this.unsent.splice(0)));
      for (const statement of batch) this.notice(statement);
    }
  }

  async executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    const { pooled, apply } = this.baseline;
    if (
      pooled &&
      [...apply, ...this.carried].some((text) => /search_path|\b(role|authorization|schema)\b/i.test(text))
    ) {
      const message =
        'this statement runs outside a transaction, where a pooler does not keep the search path or role.';
      throw errorAt(
        'MIGRATION_FAILED',
        statement,
        message,
        'Connect to the server directly, or to a pooler in session mode with `lock: "session"`.',
      );
    }
    await this.commit(before);
    await this.flush();
    const beforeCleanUp = async (): Promise<void> => {
      if (!pooled) await this.send([`SET lock_timeout = ${this.cancelled ? 500 : 5000}`]);
    };
    const run = (): Promise<void> => runWithoutInvalidIndex(this, statement, beforeCleanUp);
    // A concurrent build blocks nobody while it waits, and giving way would leave an invalid index.
    await (/\bconcurrently\b/i.test(statement.text) ? this.withoutTimeout(run) : run());
    try {
      await this.commit(after);
    } catch (error) {
      throw Object.assign(translate(error), { applied: true });
    }
  }

  async prepare(scripts: readonly MigrationScript[]): Promise<Preparation[]> {
    return scripts.map(() => ({}));
  }

  async begin(own?: Statement, isolation?: Isolation): Promise<void> {
    const { pooled, apply } = this.baseline;
    this.begun = true;
    this.carriedAtBegin = this.carried.length;
    if (!own && !isolation && !pooled) this.unsent.push('BEGIN');
    else
      await this.flush().then(() =>
        this.send([
          own?.text ?? (isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN'),
          ...(pooled ? [...apply, ...this.carried] : []),
        ]),
      );
  }

  async write(writes: readonly string[], when?: 'may-wait'): Promise<void> {
    if (!this.begun) await this.begin();
    const statements = [...(this.dirty ? this.starter : []), ...writes];
    if (when && !this.dirty) this.unsent.push(...writes);
    else if (statements.length > 0) await this.send(statements);
  }

  async commit(writes: readonly string[]): Promise<void> {
    const { pooled, clear } = this.baseline;
    if (!this.begun && writes.length === 0) return;
    if (!this.begun) await this.begin();
    // Deferred triggers fire first, while the migration's own role and path still hold.
    const fire = this.can.transactionalSchema ? ['SET CONSTRAINTS ALL IMMEDIATE'] : [];
    const leaving = this.dirty || pooled ? [...fire, ...this.starter] : [];
    await this.send([...leaving, ...writes, ...(pooled ? clear : []), 'COMMIT']);
    this.begun = false;
  }

  async rollback(): Promise<boolean> {
    if (this.begun) this.carried.length = this.carriedAtBegin;
    this.begun = false;
    // In a failed transaction, nothing may come before it.
    this.unsent.length = 0;
    await this.send(['ROLLBACK']);
    return true;
  }

  async reset(): Promise<void> {
    const { pooled, clear, apply, product } = this.baseline;
    const locks = this.dirty && !pooled && product === 'PostgreSQL' ? dropAdvisoryLocks(this.heldKey) : [];
    this.carried = [];
    this.ownsTimeout = false;
    this.insertIds.forget();
    const statements = pooled && !this.begun ? [] : [...(this.dirty ? clear : ['RESET ALL']), ...locks, ...apply];
    // The server parses all of a round trip before it runs any, so what may change the parsing cannot wait.
    this.unsent.push(...statements);
    if (this.dirty || this.options.address.initSql) await this.flush();
    this.dirty = false;
  }

  sessionLock(table: TableRef): SessionLock {
    return sessionLock(
      (text) => this.send([text]),
      lockKey(table),
      (key) => {
        this.heldKey = key;
      },
    );
  }

  cancel(): Promise<void> {
    this.cancelled = true;
    return requestCancel(this.client, this.options.address);
  }

  keepAlive(keep: boolean): void {
    if (keep) this.client.ref();
    else this.client.unref();
  }

  async close(): Promise<void> {
    const { client, options } = this;
    client.ref();
    const isSound = options.idleConnections && !this.begun && !this.cancelled && this.can.lock === 'either';
    const isClean =
      isSound &&
      (await client.query('DISCARD ALL').then(
        () => true,
        () => false,
      ));
    if (isClean) options.idleConnections?.give({ key: loginOf(options), client, end: () => client.end() });
    else await client.end();
  }
}

/** All that is settled when a connection is made. */
function loginOf({ address }: ConnectOptions): string {
  return JSON.stringify({ ...address, searchPath: undefined, initSql: undefined, timezone: undefined });
}

export async function open(options: ConnectOptions): Promise<Connection> {
  const client =
    (await options.idleConnections?.take<Client>(loginOf(options))) ??
    (await connectClient(options.address, options.runner));
  try {
    const facts: Row = (await client.query(FACTS)).rows[0];
    const baseline = baselineOf(facts, client.processID, options);
    const connection = new PostgresConnection(client, dialectOf(facts, baseline), baseline, options);
    await connection.setUp().catch((cause) => {
      throw translate(cause).kind === 'connection-lost' ? cause : initSqlError(cause);
    });
    return connection;
  } catch (error) {
    await client.end();
    throw error;
  }
}
