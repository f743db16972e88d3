import type Pg from 'pg';
import type { Dialect } from '../../sql/dialect.js';
import { postgres } from '../../sql/dialects/postgres.js';
import { errorAt, type Statement } from '../../sql/script.js';
import type { Query } from '../../sql/values.js';
import type { Address } from '../address.js';
import { batchesOf } from '../batches.js';
import type { BriefWaits } from '../brief-waits.js';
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
} from '../connection.js';
import { initSqlError } from '../init-sql.js';
import { Backend } from './backend.js';
import { blame, type Client, queryNatively, resultOf, translate } from './driver.js';
import { ExactValues, underSettings } from './exact-values.js';
import { InsertIds } from './insert-id.js';
import { LockTimeout } from './lock-timeout.js';
import { connectClient, requestCancel } from './login.js';
import {
  callsSetConfig,
  changesBetween,
  holdState,
  replayOf,
  type Settings,
  STATE_SQL,
  settingsSql,
} from './resume.js';
import type { ServerGuard } from './server-guard.js';
import { ServerSession } from './server-session.js';
import { FACTS, isPassedOver, maySwallowTimeout, OWN_SETTINGS, startingStateOf } from './session.js';
import { storage } from './storage.js';
import { bind } from './values.js';

const IS_READ_ONLY_AND_EMPTY = `SELECT pg_catalog.current_setting('transaction_read_only') = 'on'
  AND pg_catalog.txid_current_if_assigned() IS NULL AS yes`;

class PostgresConnection implements Connection {
  readonly address: Address;
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption = {
    stateSql: (statements) => {
      // CockroachDB's pg_settings does not say which settings the session has changed.
      if (this.product !== 'PostgreSQL') return "pg_catalog.current_setting('search_path')";
      this.holdState = holdState(statements);
      return STATE_SQL;
    },
    restore: async (earlier, state) => {
      const [statements, stored] = replayOf(earlier, state);
      this.session.mayHaveChanged = true;
      await this.begin();
      await this.execute(statements);
      const settings = changesBetween(await this.readSettings(earlier), stored);
      if (settings.length > 0) await this.backend.send(settings);
      if (this.pooled) this.carried.push(...settings);
      await this.commit([]);
    },
    outcomeOf: async (statement) => (await import('./concurrent-index.js')).outcomeOf(this, statement),
    dropInvalidIndex: async (operation, schema) =>
      (await import('./concurrent-index.js')).dropInvalidIndex(this, operation, schema),
  };
  readonly briefWaits?: BriefWaits;
  private readonly lockTimeout: LockTimeout;
  private readonly pooled: boolean;
  /** This is set on a scratch database whose server also holds real data. */
  private readonly guard?: ServerGuard;
  private readonly insertIds = new InsertIds(this);
  /** Behind a pooler, this holds what the script has set so far, which each transaction must set again. */
  private carried: string[] = [];
  private carriedAtBegin = 0;
  private inTransaction = false;
  private cancelled = false;
  private setsOwnLockTimeout = false;
  private mayBeReadOnly = false;
  /** While a script runs stepwise, this statement notes its settings before each record. */
  private holdState?: string;
  /** CockroachDB lacks some of the settings that this reads. */
  private exactValues?: ExactValues;

  constructor(
    private readonly session: ServerSession,
    private readonly options: ConnectOptions,
    private readonly login: string,
  ) {
    this.address = options.address;
    this.guard = options.address.scratch?.guard;
    ({ product: this.product, version: this.version, pooled: this.pooled } = session.startingState);
    const isPostgres = this.product === 'PostgreSQL';
    this.can = {
      transactionalSchema: isPostgres,
      implicitCommit: !isPostgres,
      cancel: true,
      returning: true,
      lock: isPostgres && !this.pooled ? 'either' : 'lease',
    };
    this.storage = storage(this, options.address);
    this.lockTimeout = new LockTimeout(session.startingState, options);
    this.briefWaits = this.lockTimeout.briefWaits;
  }

  get dialect(): Dialect {
    return this.session.dialect;
  }

  private get backend(): Backend {
    return this.session.backend;
  }

  /** Gives `work` a transaction if it needs one and none is open. Behind a pooler, settings hold only inside one. */
  private async inOwnTransaction<T>(work: () => Promise<T>, isNeeded = this.pooled): Promise<T> {
    if (!isNeeded || this.inTransaction) return work();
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

  async administer(text: string): Promise<void> {
    await this.backend.flush();
    await this.backend.send([text]);
  }

  /** Runs `work` with the lock timeout lifted. After a failure, the rollback or the reset puts it back. */
  private async withoutLockTimeout<T>(work: () => Promise<T>): Promise<T> {
    if (this.pooled && !this.inTransaction) return work();
    const { rows } = await this.backend.send([
      "SELECT pg_catalog.current_setting('lock_timeout') AS was, pg_catalog.set_config('lock_timeout', '0', false)",
    ]);
    const result = await work();
    await this.backend.send([`SET lock_timeout = ${postgres.quoteText(String(rows[0]?.was))}`]).catch((error) => {
      throw Object.assign(error, { applied: true });
    });
    return result;
  }

  private async readSettings(statements: readonly Statement[]): Promise<Settings> {
    const { rows } = await this.backend.send([`SELECT ${settingsSql(statements)} AS settings`]);
    return JSON.parse(String(rows[0]?.settings));
  }

  /** Runs the `work` that sends these statements of a migration, and notes what they may do to the connection. */
  private async runNoticing<T>(batch: readonly Statement[], work: () => Promise<T>): Promise<T> {
    const first = batch[0] as Statement;
    for (const statement of batch) this.session.notice(statement);
    this.mayBeReadOnly ||= first.verb !== 'INSERT' && /read.only/i.test(first.text);
    // Our lock timeout is lifted for a statement that could catch it, but one that the script set itself stays.
    this.setsOwnLockTimeout ||= first.verb !== 'INSERT' && /lock_timeout/i.test(first.text);
    const before =
      this.pooled && first.effect === 'plain' && callsSetConfig(first) && (await this.readSettings([first]));
    const guarded = (): Promise<T> => this.guard?.run(this.backend, batch, this.inTransaction, work) ?? work();
    const result = await (!this.setsOwnLockTimeout && maySwallowTimeout(first)
      ? this.withoutLockTimeout(guarded)
      : guarded()
    ).catch((error) => {
      throw this.lockTimeout.isBrief ? this.briefWaits?.mark(error) : error;
    });
    if (this.pooled && first.effect === 'session') this.carried.push(first.text);
    else if (before) this.carried.push(...changesBetween(before, await this.readSettings([first])));
    return result;
  }

  select(text: string, role?: 'as-runner'): Promise<QueryResult> {
    const statements = [...(role ? this.session.asRunner : []), ...OWN_SETTINGS, text];
    // Outside a transaction, the statements of one round trip make one of their own, and the settings end with it.
    if (!this.inTransaction) return this.inOwnTransaction(() => this.backend.send(statements));
    const savepoint = 'SAVEPOINT milepost_read';
    return this.backend.send(
      [...this.lockTimeout.restore(), savepoint, ...statements, `ROLLBACK TO ${savepoint}`, `RELEASE ${savepoint}`],
      2,
    );
  }

  query({ parts, values, native }: Query, statement: Statement, want: 'rows' | 'effect'): Promise<QueryResult> {
    // The guard must see what a statement has changed before that commits.
    const isWatched = this.guard !== undefined && statement.effect !== 'standalone' && statement.verb !== 'CALL';
    return this.inOwnTransaction(async () => {
      if (statement.data !== undefined || isPassedOver(statement, this.version)) {
        await this.execute([statement]);
        return { rows: [], columns: [], affectedRows: 0 };
      }
      if (this.inTransaction) this.backend.sendLater(this.lockTimeout.before([statement]));
      await this.backend.flush();
      const returning = want === 'effect' && !native ? await this.insertIds.returningClause(statement) : '';
      const text = parts.reduce((sql, part, i) => `${sql}$${i}${part}`);
      const end = text.length - (statement.script.text.length - statement.offset - statement.text.length);
      const sent = returning ? text.slice(0, end) + returning : text;
      const { backend } = this;
      const run = async (): Promise<QueryResult> => {
        if (native) return backend.notices.about([statement], () => queryNatively(backend.client, sent, native));
        const settings = (await this.exactValues?.settingsFor(backend, sent, values, want)) ?? {};
        const query = (): Promise<Pg.QueryResult> => backend.client.query(sent, values.map(bind));
        return resultOf(
          await underSettings(backend.client, settings, this.inTransaction, () =>
            backend.notices.about([statement], query),
          ),
        );
      };
      const send = (): Promise<QueryResult> =>
        run().catch((cause) => {
          throw values.length === 0 && statement.offset === 0
            ? blame(cause, [statement], 0)
            : translate(cause).at(statement);
        });
      const result = await this.runNoticing([statement], () => backend.attempt(send));
      this.exactValues?.notice(statement);
      return returning ? { ...result, insertId: result.rows[0]?.[result.columns[0] ?? ''] as number } : result;
    }, this.pooled || isWatched);
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    for (const batch of batchesOf(statements)) {
      signal?.throwIfAborted();
      const first = batch[0] as Statement;
      if (first.data !== undefined) {
        const { copyIn } = await import('./copy.js');
        this.backend.sendLater(this.lockTimeout.restore());
        await this.backend.flush();
        const { backend } = this;
        await backend.notices.about(batch, () => backend.attempt(() => copyIn(backend.client, first)));
      } else if (!isPassedOver(first, this.version)) {
        if (this.inTransaction) this.backend.sendLater(this.lockTimeout.before(batch));
        await this.runNoticing(batch, () => this.backend.sendBatch(batch));
      }
    }
  }

  async executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    const dependsOnSettings = [...this.session.apply, ...this.carried].some((text) =>
      /search_path|\b(role|authorization|schema)\b/i.test(text),
    );
    if (this.pooled && dependsOnSettings) {
      throw errorAt(
        'MIGRATION_FAILED',
        statement,
        'this statement runs outside a transaction, where a pooler does not keep the search path or role.',
        'Connect to the server directly, or to a pooler in session mode with `lock: "session"`.',
      );
    }
    const { runWithoutInvalidIndex } = await import('./concurrent-index.js');
    await this.commit(before);
    await this.backend.flush();
    const beforeCleanUp = async (): Promise<void> => {
      if (!this.pooled) await this.backend.send([`SET lock_timeout = ${this.cancelled ? 500 : 5000}`]);
    };
    const run = (): Promise<void> => runWithoutInvalidIndex(this, statement, beforeCleanUp);
    // A concurrent build blocks nobody while it waits, and a timeout would leave an invalid index.
    await (/\bconcurrently\b/i.test(statement.text) ? this.withoutLockTimeout(run) : run());
    try {
      await this.commit(after);
    } catch (error) {
      throw Object.assign(translate(error), { applied: true });
    }
  }

  async prepare(): Promise<Preparation> {
    await this.session.beforeMigration();
    if (this.product === 'PostgreSQL') this.exactValues = new ExactValues();
    return {};
  }

  private async beginWith(text: string): Promise<void> {
    this.inTransaction = true;
    this.carriedAtBegin = this.carried.length;
    if (text === 'BEGIN' && !this.pooled) return this.backend.sendLater([text]);
    // A BEGIN with options must be the first statement of its transaction, so nothing may share its round trip.
    await this.backend.flush();
    await this.backend.send([text, ...(this.pooled ? [...this.session.apply, ...this.carried] : [])]);
  }

  begin(own?: Statement, isolation?: Isolation): Promise<void> {
    this.mayBeReadOnly ||= own !== undefined;
    return this.beginWith(own?.text ?? (isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN'));
  }

  /** A database that was read-only when the run started stays untouched. What a migration has set does not count. */
  private beginOwn(): Promise<void> {
    const { mayHaveChanged, startedReadOnly } = this.session;
    return this.beginWith(mayHaveChanged && !startedReadOnly ? 'BEGIN READ WRITE' : 'BEGIN');
  }

  async write(writes: readonly string[]): Promise<void> {
    if (!this.inTransaction) await this.beginOwn();
    await this.backend.send([...this.lockTimeout.restore(), ...this.session.asRunner, ...OWN_SETTINGS, ...writes]);
  }

  async commit(writes: readonly string[]): Promise<void> {
    const { backend, session } = this;
    if (writes.length > 0 && this.inTransaction && this.product === 'PostgreSQL' && this.mayBeReadOnly) {
      // A read-only transaction cannot take our writes. If it has changed nothing, they can as well follow it.
      if ((await backend.send([IS_READ_ONLY_AND_EMPTY])).rows[0]?.yes) await this.commit([]);
    }
    if (!this.inTransaction && writes.length === 0) return;
    if (this.inTransaction) await this.guard?.assertContained(backend);
    if (!this.inTransaction) await this.beginOwn();
    // Deferred triggers fire first, while the migration's own role and settings still hold.
    const fire = this.can.transactionalSchema ? ['SET CONSTRAINTS ALL IMMEDIATE'] : [];
    const own =
      writes.length > 0
        ? [...(this.holdState ? [this.holdState] : []), ...session.asRunner, ...OWN_SETTINGS, ...writes]
        : [];
    await backend.send([
      ...this.lockTimeout.restore(),
      ...fire,
      ...own,
      ...(this.pooled ? session.startingState.clear : []),
      'COMMIT',
    ]);
    this.inTransaction = false;
    this.lockTimeout.noteTransactionEnded();
  }

  async rollback(): Promise<boolean> {
    if (this.inTransaction) this.carried.length = this.carriedAtBegin;
    this.inTransaction = false;
    this.lockTimeout.noteTransactionEnded();
    // A transaction that has failed refuses everything that comes before the ROLLBACK.
    this.backend.discardUnsent();
    await this.backend.send(['ROLLBACK']);
    return true;
  }

  reset(): Promise<void> {
    this.carried = [];
    this.holdState = undefined;
    this.setsOwnLockTimeout = this.mayBeReadOnly = false;
    this.lockTimeout.noteReset();
    this.insertIds.forget();
    this.exactValues &&= new ExactValues();
    return this.session.reset(this.inTransaction ? 'open' : 'none');
  }

  sessionLock(table: TableRef): SessionLock {
    return this.session.sessionLock(table);
  }

  cancel(): Promise<void> {
    this.cancelled = true;
    return requestCancel(this.backend.client, this.options.address);
  }

  keepAlive(keep: boolean): void {
    if (keep) this.backend.client.ref();
    else this.backend.client.unref();
  }

  async close(): Promise<void> {
    const { client } = this.backend;
    const { idleConnections } = this.options;
    client.ref();
    const mayBeReused = idleConnections && !this.inTransaction && !this.cancelled && this.can.lock === 'either';
    if (mayBeReused && (await this.session.discardAll()))
      idleConnections.give({ key: this.login, client: [client, this.address], end: () => client.end() });
    else await client.end();
  }
}

/** Two connections for which this is equal can stand in for each other once they have been cleared. */
function loginOf(address: Address): string {
  return JSON.stringify({
    ...address,
    searchPath: undefined,
    initSql: undefined,
    timezone: undefined,
    scratch: undefined,
  });
}

export async function open(given: ConnectOptions): Promise<Connection> {
  const idle = await given.idleConnections?.take<[Client, Address]>(loginOf(given.address));
  const [client, reached] = idle ?? (await connectClient(given.address, given.runner));
  const { searchPath, initSql, timezone } = given.address;
  const options = { ...given, address: { ...reached, searchPath, initSql, timezone } };
  try {
    const facts: Row = (await client.query(FACTS)).rows[0];
    const backend = new Backend(client, options.emit);
    await options.address.scratch?.guard?.start(backend);
    const session = new ServerSession(backend, startingStateOf(facts, client.processID, options), options);
    await session.setUp().catch((cause) => {
      throw translate(cause).kind === 'connection-lost' ? cause : initSqlError(cause);
    });
    return new PostgresConnection(session, options, loginOf(given.address));
  } catch (error) {
    await client.end();
    throw error;
  }
}
