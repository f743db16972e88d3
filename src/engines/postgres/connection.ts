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
  Preparation,
  QueryResult,
  Resumption,
  Row,
  SessionLock,
  Storage,
  TableRef,
  Work,
} from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { initSqlError } from '../init-sql.js';
import { concurrentBuild, indexesOn, outcomeOf } from './concurrent-index.js';
import { blame, type Client, connectClient, requestCancel, sendBatch, translate } from './driver.js';
import { InsertIds } from './insert-id.js';
import { lockKey, sessionLock } from './lock.js';
import { asStarter, type Baseline, baselineOf, dialectOf, dropAdvisoryLocks, FACTS } from './session.js';
import { storage } from './storage.js';
import { bind } from './values.js';

// Text is always sent as UTF-8, so a dump's own encoding must not be declared to the server.
const SETS_ENCODING = /^SET\s+((SESSION|LOCAL)\s+)?(client_encoding|NAMES)\b/i;
// These verbs leave the connection as it was, short of a trigger that changes it.
const TIDY = new Set(['CREATE', 'ALTER', 'DROP', 'INSERT', 'UPDATE', 'DELETE', 'COMMENT', 'GRANT', 'REVOKE', 'COPY']);

function resultOf({ rows, fields, rowCount, command }: Pg.QueryResult): QueryResult {
  return { rows, columns: fields.map(({ name }) => name), affectedRows: command === 'SELECT' ? 0 : (rowCount ?? 0) };
}

class PostgresConnection implements Connection {
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption = {
    memory: () => undefined,
    restore: async (earlier) => {
      await this.begin();
      await this.execute(earlier.filter(({ effect }) => effect === 'session'));
      await this.commit([]);
    },
    outcomeOf: (statement) => outcomeOf(this, statement),
  };
  private readonly insertIds = new InsertIds(this);
  private starter: string[] = [];
  /** Behind a pooler, what the script has set so far, to be set again in each transaction. */
  private carried: string[] = [];
  private carriedAtBegin = 0;
  private dirty = false;
  private begun = false;
  private cancelled = false;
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
      lock: isPostgres && !baseline.pooled ? 'either' : 'lease',
    };
    this.storage = storage(this, options.address);
    client.on('notice', ({ message = '', severity, code, routine }) => {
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
      const results: Pg.QueryResult[] = [await this.client.query(statements.join(';\n'))].flat();
      const last = results.at(-1) as Pg.QueryResult;
      // COMMIT of a failed transaction succeeds, and only its tag says that it rolled back.
      if (statements.at(-1) === 'COMMIT' && last.command !== 'COMMIT')
        throw new DatabaseError('The transaction was rolled back.', 'other');
      return resultOf(last);
    } catch (cause) {
      throw translate(cause);
    }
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

  private notice({ verb, text, effect }: Statement): void {
    if (!TIDY.has(verb) || (verb === 'CREATE' && /temp/i.test(text))) this.dirty = true;
    if (effect === 'session' && this.baseline.pooled) this.carried.push(text);
  }

  async administer(text: string): Promise<void> {
    await this.send([text]);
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
      const returning = want === 'effect' ? await this.insertIds.returningClause(statement) : '';
      const text = parts.reduce((sql, part, i) => `${sql}$${i}${part}`);
      const cut = text.length - (statement.script.text.length - statement.offset - statement.text.length);
      try {
        const sent = returning ? text.slice(0, cut) + returning : text;
        const result = resultOf(await this.client.query(sent, values.map(bind)));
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
      if (first.data !== undefined) await (await import('./copy.js')).copyIn(this.client, first);
      else if (first.verb === 'SET' && SETS_ENCODING.test(first.text)) continue;
      else await sendBatch(this.client, batch);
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
    const waitsForOthers = !pooled && /\bconcurrently\b/i.test(statement.text);
    // A concurrent build blocks nobody while it waits, and giving way would leave an invalid index.
    const earlier = waitsForOthers ? (await this.send(['SHOW lock_timeout'])).rows[0]?.lock_timeout : undefined;
    if (waitsForOthers) await this.send(['SET lock_timeout = 0']);
    await this.runOutsideTransaction(statement);
    try {
      if (waitsForOthers) await this.send([`SET lock_timeout = ${postgres.quoteText(String(earlier))}`]);
      await this.commit(after);
    } catch (error) {
      throw Object.assign(translate(error), { applied: true });
    }
  }

  private async runOutsideTransaction(statement: Statement): Promise<void> {
    const build = concurrentBuild(statement);
    if (!build) return this.execute([statement]);
    const dropInvalid = async (isOurs: (name: string) => boolean): Promise<void> => {
      for (const { name, sql, valid } of await indexesOn(this, build.table)) {
        if (!valid && isOurs(name)) await this.send([`DROP INDEX CONCURRENTLY ${sql}`]);
      }
    };
    // IF NOT EXISTS would take the remains of a failed build for the index.
    await dropInvalid((name) => name === build.index);
    const known = (await indexesOn(this, build.table)).map(({ name }) => name);
    try {
      await this.execute([statement]);
    } catch (error) {
      const wait = this.baseline.pooled ? 'SELECT 1' : `SET lock_timeout = ${this.cancelled ? 500 : 5000}`;
      // If this fails too, the next attempt drops the index.
      await this.send([wait])
        .then(() => dropInvalid((name) => !known.includes(name)))
        .catch(() => {});
      throw error;
    }
  }

  async prepare(works: readonly Work[]): Promise<Preparation[]> {
    return works.map(() => ({}));
  }

  async begin(own?: Statement, isolation?: Isolation): Promise<void> {
    const { pooled, apply } = this.baseline;
    this.begun = true;
    this.carriedAtBegin = this.carried.length;
    await this.send([
      own?.text ?? (isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN'),
      ...(pooled ? [...apply, ...this.carried] : []),
    ]);
  }

  async write(writes: readonly string[]): Promise<void> {
    await this.send([...(this.dirty ? this.starter : []), ...writes]);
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
    await this.send(['ROLLBACK']);
    return true;
  }

  async reset(): Promise<void> {
    const { pooled, clear, apply, product } = this.baseline;
    const locks = this.dirty && !pooled && product === 'PostgreSQL' ? dropAdvisoryLocks(this.heldKey) : [];
    this.carried = [];
    this.insertIds.forget();
    if (!pooled || this.begun) await this.send([...(this.dirty ? clear : ['RESET ALL']), ...locks, ...apply]);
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

  close(): Promise<void> {
    this.client.ref();
    return this.client.end();
  }
}

export async function open(options: ConnectOptions): Promise<Connection> {
  const client = await connectClient(options.address, options.runner);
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
