import type { Dialect } from '../../sql/dialect.js';
import { mysql, rulesForMode } from '../../sql/dialects/mysql.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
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
  SessionLock,
  Storage,
  TableRef,
} from '../connection.js';
import { type Client, closeClient, connectClient, fetch, sendPacket, translate } from './driver.js';
import { type MovableLock, sessionLock } from './lock.js';
import { hasCreated, memory, outcomeOf, replayOf } from './resume.js';
import { leavesTraces, type Server, serverOf, setUp, wireForm } from './session.js';
import { storage } from './storage.js';
import { literal } from './values.js';

const RAN = 'milepost_ran';
const SCHEMA_VERBS = new Set(['CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE']);
const NAMES_FINAL_ENGINE = /engine\W+(MyISAM|Aria|MEMORY|HEAP|CSV|ARCHIVE|MRG_MyISAM)\b/i;

class MysqlConnection implements Connection {
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption = {
    memory,
    restore: async (earlier, stored) => {
      this.dirty = true;
      await this.setAutocommit(false);
      for (const step of replayOf(earlier, stored))
        await (typeof step === 'string' ? this.send([step]) : this.execute([step]));
    },
    outcomeOf: (statement) => outcomeOf(this, statement),
    hasCreated: (statement) => hasCreated(this, statement),
  };
  private lock?: MovableLock;
  private ownTables: readonly TableRef[] = [];
  private autocommit = true;
  private begun = false;
  private dirty = false;
  private inCodeZone = false;
  private running?: Statement;

  constructor(
    private client: Client,
    readonly dialect: Dialect,
    private readonly server: Server,
    private readonly options: ConnectOptions,
  ) {
    ({ product: this.product, version: this.version } = server);
    // Galera's GET_LOCK holds on one node only.
    this.can = {
      transactionalSchema: false,
      cancel: true,
      returning: server.product === 'MariaDB',
      lock: server.galera ? 'lease' : 'either',
    };
    this.storage = storage(this, options.address.database);
  }

  private async send(statements: readonly string[]): Promise<void> {
    const failure = statements.length > 0 ? await sendPacket(this.client, statements) : undefined;
    if (failure) throw translate(failure.cause);
  }

  /** With autocommit off, a new transaction follows each schema change by itself. */
  private async setAutocommit(on: boolean): Promise<void> {
    if (this.autocommit !== on) await this.send([`SET autocommit = ${Number(on)}`]);
    this.autocommit = on;
  }

  private async fetch(text: string, timeZone?: string, statement?: Statement): Promise<QueryResult> {
    await this.setAutocommit(!this.begun);
    return fetch(this.client, text, timeZone).catch((cause) => {
      throw translate(cause, statement);
    });
  }

  async administer(text: string): Promise<void> {
    await this.select(text);
  }

  select(text: string): Promise<QueryResult> {
    return this.fetch(text);
  }

  async query({ parts, values }: Query, statement: Statement): Promise<QueryResult> {
    const { timezone } = this.options.address;
    // A TIMESTAMP is read and written in the connection's zone, so a Date is exact only if that zone is known.
    if (!this.inCodeZone && !timezone) await this.send(["SET time_zone = '+00:00'"]);
    this.inCodeZone = true;
    this.dirty = true;
    const zone = timezone ?? 'UTC';
    const text = parts.reduce((sql, part, i) => sql + literal(values[i - 1] ?? null, zone) + part);
    const [before, sent, after] = wireForm(
      { ...statement, text: values.length > 0 ? text : statement.text },
      this.ownTables,
      this.options,
    );
    await this.send(before);
    this.running = statement;
    const result = await this.fetch(sent, zone, statement);
    await this.send(after.filter((follower) => this.begun || !follower.includes('autocommit')));
    return result;
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    for (const batch of batchesOf(statements)) {
      signal?.throwIfAborted();
      this.dirty ||= batch.some(leavesTraces);
      const failure = await sendPacket(
        this.client,
        batch.flatMap((statement) => wireForm(statement, this.ownTables, this.options).flat()),
      );
      if (failure) throw translate(failure.cause, batch[Math.min(failure.results.length, batch.length - 1)]);
    }
  }

  /**
   * One packet holds the statement and both records. The server finishes it even if this process is killed, and the
   * statement's own implicit commit stores `before`, so that only the death of the server leaves a doubt.
   */
  async executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    await this.setAutocommit(false);
    this.dirty ||= leavesTraces(statement);
    const head = statement.effect === 'standalone' ? before : [...before, 'COMMIT'];
    const packet = [
      ...head,
      ...wireForm(statement, this.ownTables, this.options).flat(),
      `SELECT 1 AS ${RAN}`,
      ...after,
      'COMMIT',
    ];
    this.running = statement;
    const failure = await sendPacket(this.client, packet);
    this.running = undefined;
    if (!failure) return;
    const ran = failure.results.includes(RAN);
    const error = translate(failure.cause, ran || failure.results.length < head.length ? undefined : statement);
    // MariaDB drops those of the tables that it can.
    error.applied =
      error.statement !== undefined &&
      statement.verb === 'DROP' &&
      tableChanges(statement).length > 1 &&
      error.kind === 'other';
    if (!ran) throw error;
    error.applied = true;
    if (error.kind === 'connection-lost' || !SCHEMA_VERBS.has(statement.verb)) throw error;
    // A cancel or a conflict hit the record instead of the statement.
    await this.send(['ROLLBACK', ...after, 'COMMIT']).catch(() => {
      throw error;
    });
  }

  async prepare(
    scripts: readonly MigrationScript[],
    _scope: unknown,
    ownTables: readonly TableRef[],
  ): Promise<Preparation[]> {
    this.ownTables = ownTables;
    const { rows } = await this.select(`
      SELECT 1 FROM information_schema.ENGINES e WHERE e.TRANSACTIONS <> 'YES' AND (e.ENGINE = @@default_storage_engine
        OR e.ENGINE IN (SELECT ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE())) LIMIT 1`);
    let writesAreFinal = rows.length > 0;
    return scripts.map((script) => {
      const { statements = [] } = script;
      writesAreFinal ||= statements.some(({ effect, text }) => effect !== 'plain' && NAMES_FINAL_ENGINE.test(text));
      return { writesAreFinal };
    });
  }

  async begin(own?: Statement, isolation?: Isolation): Promise<void> {
    this.begun = true;
    await this.setAutocommit(false);
    if (isolation) await this.send([`SET TRANSACTION ISOLATION LEVEL ${isolation}`]);
    if (own) await this.execute([own]);
  }

  write(writes: readonly string[]): Promise<void> {
    return this.send(writes);
  }

  async commit(writes: readonly string[]): Promise<void> {
    await this.setAutocommit(false);
    await this.send([...writes, 'COMMIT']);
    this.begun = false;
  }

  async rollback(): Promise<boolean> {
    this.begun = false;
    const { warnings } = await fetch(this.client, 'ROLLBACK').catch((cause) => {
      throw translate(cause);
    });
    // Its one warning says that a table without transactions had been changed.
    return warnings === 0;
  }

  /** Only a new connection is sure to be rid of variables, modes, locks, roles and temporary tables. */
  async reset(): Promise<void> {
    if (!this.dirty) return;
    const previous = this.client;
    try {
      [this.client] = await connectClient(this.options.address, this.options.runner);
      await this.lock?.moveTo(this.client);
      await setUp(this.client, this.server, this.options);
    } catch (cause) {
      throw Object.assign(translate(cause), { kind: 'connection-lost' });
    } finally {
      await closeClient(previous);
    }
    this.autocommit = true;
    this.dirty = false;
    this.inCodeZone = false;
  }

  sessionLock(table: TableRef): SessionLock {
    this.lock = sessionLock(this.client, table);
    return this.lock;
  }

  async cancel(): Promise<void> {
    const [other] = await connectClient(this.options.address, this.options.runner);
    // A handler in a body can catch a cancelled query and report success. Nothing catches the end of the connection.
    const what = this.running && isOpaque(this.running) ? 'CONNECTION' : 'QUERY';
    await sendPacket(other, [`KILL ${what} ${this.client.threadId}`]);
    await closeClient(other);
  }

  keepAlive(keep: boolean): void {
    if (keep) this.client.stream.ref();
    else this.client.stream.unref();
  }

  close(): Promise<void> {
    return closeClient(this.client);
  }
}

export async function open(options: ConnectOptions): Promise<Connection> {
  const [client, address] = await connectClient(options.address, options.runner);
  try {
    const server = await serverOf(client);
    const rules = rulesForMode(await setUp(client, server, options));
    return new MysqlConnection(client, { ...mysql, rules }, server, { ...options, address });
  } catch (error) {
    client.destroy();
    throw error;
  }
}
