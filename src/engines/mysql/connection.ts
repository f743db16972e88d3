import { codeOf, messageOf } from '../../errors.js';
import { type Dialect, withRules } from '../../sql/dialect.js';
import { configuresNextTransaction } from '../../sql/dialects/mysql-set.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { TokenReader } from '../../sql/tokens.js';
import type { Query } from '../../sql/values.js';
import type { Address } from '../address.js';
import { batchesOf } from '../batches.js';
import type { BriefWaits } from '../brief-waits.js';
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
import { DatabaseError } from '../database-error.js';
import { AS_DRIVER, CodeQueries, queryNatively, settingsForCode } from './code-queries.js';
import { type Client, closeClient, fetch, request, sendPacket, translate } from './driver.js';
import { sessionLock } from './lock.js';
import { briefSwitch, briefWaitsFor } from './lock-timeout.js';
import { connectClient } from './login.js';
import { replayOf, stateSql } from './resume.js';
import { readsRowCount } from './row-count.js';
import { assertFits, canSharePacket, ScriptSender } from './script-sender.js';
import {
  dialectOf,
  needsAutocommitFor,
  type Server,
  STAY_UTF8,
  type StartingState,
  serverOf,
  setUp,
  versionNumber,
} from './session.js';
import { MIXES_ENGINES, SideWriter } from './side-writer.js';
import { storage } from './storage.js';
import { SCHEMA_VERBS, Traces } from './traces.js';
import { literal } from './values.js';
import { SHOW_WARNINGS, Warnings } from './warnings.js';
import { mustEndPacket, wireForm } from './wire-form.js';
import { WorkingSession } from './working-session.js';

/** The name of a column whose arrival shows that the statement before it has run. */
const RAN = 'milepost_ran';
const COMMIT = 'COMMIT AND NO CHAIN NO RELEASE';
/** These warnings of a ROLLBACK are about temporary tables. Its only other one is that changes to a table stay. */
const ONLY_TEMPORARY_TABLES = new Set([1751, 1752]);

export class MysqlConnection implements Connection {
  dialect: Dialect;
  readonly address: Address;
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption = {
    stateSql: (statements) => {
      this.stateSql = stateSql(statements);
      return this.stateSql;
    },
    restore: async (earlier, stored) => {
      this.traces.needNewConnection = true;
      await this.setAutocommit(false);
      for (const step of replayOf(earlier, stored))
        await (typeof step === 'string' ? this.send([step]) : this.execute([step]));
      if (earlier.length > 0) this.sender.rowCount = undefined;
    },
    outcomeOf: async (statement) => (await import('./outcome.js')).outcomeOf(this, statement),
    hasCreated: async (statement) => (await import('./outcome.js')).hasCreated(this, statement),
  };
  readonly briefWaits?: BriefWaits;
  readonly takesSetUp = true;
  private readonly traces: Traces = new Traces(this);
  private ownTables: readonly TableRef[] = [];
  /** This is undefined after a failure, which may have kept a switch from reaching the server. */
  private autocommit?: boolean = true;
  private inTransaction = false;
  /** A rollback has left changes in a table without transactions, and nothing has been recorded since. */
  private hasUnrecordedChanges = false;
  /** This exists from the first query of code on this connection. */
  private codeQueries?: CodeQueries;
  private readonly warnings: Warnings;
  /** This exists while a script holds table locks that our own tables could not join. */
  private sideWriter?: SideWriter;
  private stateSql?: string;
  private readonly sender: ScriptSender;
  private running?: Statement;
  /** The script's SET TRANSACTION statements whose transaction has not begun yet. */
  private nextTransaction: Statement[] = [];

  constructor(
    private readonly session: WorkingSession,
    private readonly server: Server,
    private readonly options: ConnectOptions,
  ) {
    ({ product: this.product, version: this.version } = server);
    this.address = options.address;
    this.dialect = withRules(dialectOf(server), session.startingState.rules);
    this.briefWaits = briefWaitsFor(options);
    this.warnings = new Warnings(options.emit);
    this.sender = new ScriptSender(server, options, this.warnings);
    this.can = {
      transactionalSchema: false,
      implicitCommit: true,
      cancel: true,
      returning: server.product === 'MariaDB' && versionNumber(server) >= 100_500,
      // On Galera, GET_LOCK holds on one node only.
      lock: server.galera ? 'lease' : 'either',
    };
    this.storage = storage(this, options.address.database);
  }

  private get client(): Client {
    return this.session.client;
  }

  private get startingState(): StartingState {
    return this.session.startingState;
  }

  get needsResetBeforeRecord(): boolean {
    return this.traces.mayAffectReplicas;
  }

  /** The mode that the connection has before any migration runs on it. */
  get sqlMode(): string {
    return this.startingState.sqlMode;
  }

  private async send(statements: readonly string[]): Promise<void> {
    if (statements.length === 0) return;
    await this.warnings.list(this.client);
    const failure = await sendPacket(this.client, statements);
    if (failure) throw await translate(this.client, failure.cause);
  }

  /** The statements that switch to our own settings and role, and those that switch back to the migration's. */
  private switches(role: 'as-runner' | undefined): { enter: string[]; leave: string[] } {
    const { own, setRole } = this.startingState;
    const { setRole: migrationRole } = this.traces;
    if (!role || !setRole || !migrationRole) return { enter: [own.enter], leave: [own.leave] };
    return { enter: [own.enter, setRole], leave: [migrationRole, own.leave] };
  }

  private underOwnSettings(statements: readonly string[]): string[] {
    const { enter, leave } = this.switches('as-runner');
    return [...enter, ...statements, ...leave];
  }

  /** A failure ends a packet early, and the migration may go on after one, so it needs its settings back. */
  private async leaveOwnSettings(error: unknown): Promise<never> {
    await sendPacket(this.client, this.switches('as-runner').leave);
    throw error;
  }

  /**
   * Gives the statement that switches autocommit, if it needs one. It must lead the next packet. With autocommit off,
   * the server starts a new transaction after each schema change by itself.
   */
  private switchAutocommit(on: boolean): string[] {
    const statements = this.autocommit === on ? [] : [`SET autocommit = ${Number(on)}`];
    this.autocommit = on;
    return statements;
  }

  private setAutocommit(on: boolean): Promise<void> {
    return this.send(this.switchAutocommit(on));
  }

  async administer(text: string): Promise<void> {
    await this.setAutocommit(!this.inTransaction);
    await this.send([text]);
  }

  async select(text: string, role?: 'as-runner'): Promise<QueryResult> {
    const { enter, leave } = this.switches(role);
    await this.warnings.list(this.client);
    const head = [...this.switchAutocommit(!this.inTransaction), ...enter];
    return fetch(this.client, [...head, text, ...leave], { index: head.length }).catch(async (cause) =>
      this.leaveOwnSettings(await translate(this.client, cause)),
    );
  }

  /** Runs SHOW statements of ours in one round trip, and gives the first row of each with its values as bytes. */
  async showEach(statements: readonly string[], text: 'as-stored' | 'as-utf8'): Promise<(Buffer | null)[][]> {
    const { enter, leave } = this.switches(undefined);
    const head = text === 'as-stored' ? [...enter, 'SET character_set_results = binary'] : enter;
    await this.warnings.list(this.client);
    await this.setAutocommit(!this.inTransaction);
    const sql = [...head, ...statements, STAY_UTF8, ...leave].join(';\n');
    const results = await request(this.client, { sql, rowsAsArray: true, typeCast: (field) => field.buffer() }).catch(
      async (cause) => {
        const error = await translate(this.client, cause);
        await sendPacket(this.client, [STAY_UTF8]);
        return this.leaveOwnSettings(error);
      },
    );
    return statements.map((_, i) => (results[head.length + i]?.[0] as (Buffer | null)[][] | undefined)?.[0] ?? []);
  }

  /** Runs the `work` that sends a statement, with the brief wait if it is to have one. */
  private async withWaitFor<T>(statement: Statement, work: () => Promise<T>): Promise<T> {
    const brief = briefSwitch(this.briefWaits, statement, this.options);
    if (!brief) return work();
    await this.send([brief.enter]);
    const result = await work().catch(async (error) => {
      await sendPacket(this.client, [brief.leave]);
      throw this.briefWaits?.mark(error);
    });
    await this.send([brief.leave]).catch((error) => {
      throw Object.assign(error, { applied: true });
    });
    return result;
  }

  private noteRole(statement: Statement): void {
    if (statement.verb === 'SET' && TokenReader.of(statement, 2).take('SET ROLE')) this.traces.setRole = statement.text;
  }

  async query({ parts, values, keepsTimeZone = false, native }: Query, statement: Statement): Promise<QueryResult> {
    const { timezone } = this.options.address;
    await this.warnings.list(this.client, statement);
    if (!this.codeQueries) await this.send([native ? AS_DRIVER : settingsForCode(keepsTimeZone || Boolean(timezone))]);
    this.codeQueries ??= new CodeQueries();
    this.traces.needNewConnection = true;
    this.traces.notice(statement);
    const timeZone = timezone ?? 'UTC';
    const text = parts.reduce((sql, part, i) => sql + literal(values[i - 1] ?? null, timeZone) + part);
    const filled = { ...statement, text: values.length > 0 ? text : statement.text };
    const [before, sent, after] = wireForm(filled, this.ownTables, this.server, this.options);
    assertFits([sent], statement, this.server);
    await this.send(before);
    await this.setAutocommit(!this.inTransaction);
    this.running = statement;
    const { codeQueries } = this;
    const result = await this.withWaitFor(statement, async () => {
      const ran = await (native
        ? queryNatively(this.client, statement, sent, native)
        : codeQueries.run(this.client, statement, sent, timeZone));
      this.warnings.defer(statement, ran.warnings);
      return ran;
    });
    this.noteRole(filled);
    await this.send(after.filter((follower) => this.inTransaction || !follower.includes('autocommit')));
    return result;
  }

  private async closeSideWriter(): Promise<void> {
    await this.sideWriter?.close();
    this.sideWriter = undefined;
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    // Our SHOW WARNINGS, and characters of several bytes, make a packet longer than its statements.
    for (const batch of batchesOf(statements, this.server.largestPacket / 6, readsRowCount)) {
      signal?.throwIfAborted();
      const first = batch[0] as Statement;
      for (const statement of batch) this.traces.notice(statement);
      if (first.verb === 'LOCK' || first.verb === 'UNLOCK' || first.effect === 'begin') await this.closeSideWriter();
      const send = (): Promise<void> => this.sender.sendBatch(this.client, batch, this.ownTables);
      await this.withWaitFor(first, send).catch(async (error) => {
        if (first.verb !== 'LOCK' || codeOf(error) !== MIXES_ENGINES) throw error;
        this.sideWriter = await SideWriter.open(this.server, this.options);
        await this.sender.sendBatch(this.client, batch, []);
      });
      this.noteRole(first);
      if (configuresNextTransaction(first)) this.nextTransaction.push(first);
      else if (first.effect !== 'session') this.nextTransaction = [];
    }
  }

  /** Does what `executeStandalone` does in three round trips, so a killed client can leave the statement in doubt. */
  private async executeApart(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    await this.commit(before);
    await this.setAutocommit(needsAutocommitFor(statement, this.server));
    await this.execute([statement]);
    await this.commit(after).catch((error) => {
      throw Object.assign(error, { applied: true });
    });
  }

  /**
   * One packet holds the statement and both records. The server finishes it even if this process is killed, and the
   * statement's own implicit commit stores `before`, so that only the death of the server leaves a doubt.
   */
  async executeStandalone(
    statement: Statement,
    before: readonly string[],
    after: readonly string[],
    setUp: readonly Statement[] = [],
  ): Promise<void> {
    const { server } = this;
    const goesApart =
      this.sideWriter ||
      (statement.verb === 'LOCK' && server.enforcesGtids) ||
      needsAutocommitFor(statement, server) ||
      mustEndPacket(statement, server);
    if (setUp.length > 0 && (goesApart || !canSharePacket(setUp, statement, server))) {
      await this.begin();
      await this.execute(setUp);
      await this.commit([]);
      return this.executeStandalone(statement, before, after);
    }
    if (goesApart) return this.executeApart(statement, before, after);
    this.nextTransaction = [];
    for (const each of [...setUp, statement]) this.traces.notice(each);
    const commitsByItself = statement.effect === 'standalone' && statement.verb !== 'SET';
    const brief = briefSwitch(this.briefWaits, statement, this.options);
    const [enter, leave] = brief ? [[brief.enter], [brief.leave]] : [[], []];
    const head = [
      // A SET that reads a table has begun a transaction, whose snapshot must not be that of our writes.
      ...(setUp.length > 0 ? [COMMIT] : []),
      ...this.underOwnSettings(commitsByItself ? before : [...before, 'COMMIT']),
      ...enter,
    ];
    const tail = this.underOwnSettings([...after, 'COMMIT']);
    this.running = statement;
    const opening = this.switchAutocommit(false);
    const failure = await this.sender.sendBetween(
      this.client,
      { opening, setUp, head, statement, tail: [`SELECT 1 AS ${RAN}`, ...leave, ...tail] },
      this.ownTables,
    );
    this.running = undefined;
    if (!failure) return;
    if (failure.inSetUp) throw await translate(this.client, failure.cause, failure.inSetUp);
    const ran = failure.results.includes(RAN);
    const isOurs = ran || failure.results.length < head.length;
    const error = await translate(this.client, failure.cause, isOurs ? undefined : statement);
    const droppedSome =
      !isOurs && error.kind === 'other' && (await import('./outcome.js')).mayDropOnlySome(statement, server);
    error.applied = ran || droppedSome;
    if (brief && failure.results.length >= head.length) await sendPacket(this.client, leave);
    if (!isOurs) throw brief ? this.briefWaits?.mark(error) : error;
    if (!ran || error.kind === 'connection-lost' || !SCHEMA_VERBS.has(statement.verb))
      return this.leaveOwnSettings(error);
    // A cancel or a conflict hit the record after the schema change had committed, so the record is tried once more.
    await this.send(['ROLLBACK', ...this.switches('as-runner').leave, ...tail]).catch(() =>
      this.leaveOwnSettings(error),
    );
  }

  async prepare([script]: readonly MigrationScript[], ownTables: readonly TableRef[]): Promise<Preparation> {
    this.ownTables = ownTables;
    return { writesAreFinal: script && (await this.traces.writesAreFinal(script)) };
  }

  async begin(own?: Statement, isolation?: Isolation): Promise<void> {
    this.inTransaction = true;
    await this.setAutocommit(false);
    // A record of ours may have used up the settings that the script meant for its own next transaction.
    await this.execute(this.nextTransaction.splice(0));
    if (isolation) await this.send([`SET TRANSACTION ISOLATION LEVEL ${isolation}`]);
    if (own) await this.execute([own]);
  }

  write(writes: readonly string[]): Promise<void> {
    return this.send(this.underOwnSettings(writes)).catch((error) => this.leaveOwnSettings(error));
  }

  async commit(writes: readonly string[]): Promise<void> {
    await this.warnings.list(this.client);
    const opening = this.switchAutocommit(false);
    if (this.sideWriter) {
      await this.send(opening);
      await this.sideWriter.commit(writes, this.client, this.stateSql);
    } else if (writes.length > 0) await this.write([...opening, ...writes, 'COMMIT']);
    else await this.send([...opening, COMMIT]);
    this.inTransaction = this.hasUnrecordedChanges = false;
  }

  async rollback(): Promise<boolean> {
    this.inTransaction = false;
    this.autocommit = undefined;
    await this.warnings.list(this.client);
    const failure = await sendPacket(
      this.client,
      ['ROLLBACK AND NO CHAIN NO RELEASE', SHOW_WARNINGS],
      (_, count, listed) => {
        this.hasUnrecordedChanges ||= listed.filter(({ Code }) => ONLY_TEMPORARY_TABLES.has(Code)).length < count;
      },
    );
    if (failure) throw await translate(this.client, failure.cause);
    return !this.hasUnrecordedChanges;
  }

  private async renewSession(): Promise<void> {
    await this.session.renew().catch((cause) => {
      throw new DatabaseError(messageOf(cause), 'connection-lost', cause);
    });
    this.dialect = withRules(this.dialect, this.startingState.rules);
    this.autocommit = true;
    this.codeQueries = undefined;
  }

  async reset(): Promise<void> {
    await this.warnings.list(this.client);
    await this.closeSideWriter();
    if (this.traces.needNewConnection) await this.renewSession();
    else if (this.traces.mayHaveInsertId) await this.send(['DO LAST_INSERT_ID(0)']);
    this.traces.clear();
    this.nextTransaction = [];
    this.sender.rowCount = 0;
  }

  sessionLock(table: TableRef): SessionLock {
    const { session } = this;
    session.lock = sessionLock(
      () => session.client,
      () => session.connectAgain(),
      table,
    );
    return session.lock;
  }

  async cancel(): Promise<void> {
    const other = await this.session.connectAgain();
    // A handler in a procedure can catch a cancelled query and report success, but it cannot catch the end of the
    // connection.
    const what = this.running && isOpaque(this.running) ? 'CONNECTION' : 'QUERY';
    await sendPacket(other, [`KILL ${what} ${this.client.threadId}`]);
    await closeClient(other);
  }

  keepAlive(keep: boolean): void {
    if (keep) this.client.stream.ref();
    else this.client.stream.unref();
  }

  async close(): Promise<void> {
    await this.closeSideWriter();
    await this.session.close();
  }
}

export async function open(options: ConnectOptions): Promise<Connection> {
  const [client, address] = await connectClient(options.address, options.runner);
  try {
    const server = await serverOf(client);
    const reached = { ...options, address };
    const session = new WorkingSession(client, await setUp(client, server, options), server, reached);
    const connection = new MysqlConnection(session, server, reached);
    if (!address.scratch?.lendSuper) return connection;
    return (await import('./schema/lent-super.js')).borrowingSuper(connection, options.runner);
  } catch (error) {
    client.destroy();
    throw error;
  }
}
