import { AsyncLocalStorage } from 'node:async_hooks';
import type { Connection, Isolation, QueryResult } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import { positionIn } from '../../files/load-module.js';
import type { CodeAction } from '../../migrations/migration.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { splitScript } from '../../sql/split.js';
import { operationOf } from '../../sql/statements/read.js';
import { misuse } from '../../sql/tag.js';
import { controlsTransaction } from '../../sql/transactions.js';
import type { Query } from '../../sql/values.js';
import { codeStarted } from '../history/progress.js';
import { safetyCheck } from '../plan/safety.js';
import type { Scope } from '../plan/step.js';
import type { Channel, DbFactory, TransactionOptions } from './channel.js';
import { CodeWatch } from './code-watch.js';
import type { ActiveStep, Run } from './run.js';

const ISOLATIONS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'];
const READS = new Set(['SELECT', 'SHOW', 'EXPLAIN', 'DESCRIBE', 'VALUES']);
const KEEP_SCHEMA = new Set(['SELECT', 'INSERT', 'UPDATE', 'DELETE', 'WITH', 'REPLACE']);
const NOTHING: QueryResult = { rows: [], columns: [], affectedRows: 0 };

export function isWrite(statement: Statement): boolean {
  const { effect, verb } = statement;
  const operation = verb === 'WITH' ? operationOf(statement) : undefined;
  if (operation?.kind === 'query') return operation.writes.length > 0;
  return effect !== 'session' && !READS.has(verb);
}

/** The migration's transaction, or a `db.transaction` inside it. Its queries and inner transactions take turns. */
interface Transaction {
  depth: number;
  queue: Promise<unknown>;
  /** The error of a query that failed in it. PostgreSQL refuses further queries after one, so we do on every engine. */
  failure?: unknown;
  ended?: boolean;
  /** What to call if it is rolled back. The migration's own transaction needs none, since the code ends with it. */
  undo?: (() => unknown)[];
}

/** Runs the code of one migration, and sees everything that it sends. */
export class CodeRun implements Channel {
  readonly database: Run;
  protected readonly connection: Connection;
  readonly migration: string;
  queries = 0;
  hasWritten = false;
  /** Whether some of the code's work may be committed already. */
  mayHaveCommitted: boolean;
  schemaChanges = 0;
  checkpoint?: string;
  private readonly scopes = new AsyncLocalStorage<Transaction>();
  protected readonly root: Transaction;
  protected readonly watch: CodeWatch;
  private readonly assertSafe: (statement: Statement) => void;
  private hasSent = false;
  /** The brief wait of an early try has run out. That ends the try, even if the code catches the error. */
  protected earlyTimeout?: DatabaseError;
  /** The stack of the call whose query is running. */
  protected caller?: Error;
  /** Parsed queries by their text, since code tends to send the same few over and over. */
  private readonly parsed = new Map<string, Statement[]>();
  /** This settles once the connection has finished the last thing that the code sent. */
  private idle?: Promise<unknown>;

  constructor(
    protected readonly active: ActiveStep,
    protected readonly action: CodeAction,
    protected readonly scope: Scope,
  ) {
    const { run, step, recorder } = active;
    this.database = run;
    this.connection = run.connection;
    this.migration = step.entry.id;
    this.root = { depth: action.transaction ? 1 : 0, queue: Promise.resolve() };
    this.watch = new CodeWatch(step.entry.name, (event) => run.emit(event));
    this.assertSafe = safetyCheck(run);
    this.mayHaveCommitted = recorder.record?.progress !== undefined;
    this.checkpoint = this.mayHaveCommitted ? recorder.record?.progressState : undefined;
  }

  track<T>(work: () => Promise<T>): Promise<T> {
    return this.watch.track(work);
  }

  callBack<T>(work: () => T): T {
    return this.watch.callBack(work);
  }

  inspect<T>(work: () => Promise<T>): Promise<T> {
    return this.inTurn(() => this.usingConnection(work));
  }

  protected inTurn<T>(work: (scope: Transaction) => Promise<T>): Promise<T> {
    const scope = this.scopes.getStore() ?? this.root;
    const turn = scope.queue.then(async () => {
      if (scope.ended || this.root.ended)
        throw misuse(`${this.active.step.entry.name} used \`db\` after its migration or transaction had ended.`);
      this.database.signal.throwIfAborted();
      if (this.earlyTimeout) throw this.earlyTimeout;
      if (scope.failure) throw scope.failure;
      return work(scope);
    });
    scope.queue = turn.catch(() => {});
    return turn;
  }

  /**
   * Keeps the process alive only while `work` uses the connection, so that code which waits for ever ends the process.
   */
  protected async usingConnection<T>(work: () => Promise<T>): Promise<T> {
    this.connection.keepAlive(true);
    const result = work();
    this.idle = result.catch(() => {});
    try {
      return await result;
    } finally {
      if (!this.root.ended) this.connection.keepAlive(false);
    }
  }

  /** Stores that the code has begun to change things that no rollback takes back. */
  protected async markStarted(): Promise<void> {
    const { recorder, run, step } = this.active;
    if (!recorder.record?.progress) await recorder.save(codeStarted(step.direction));
    // A write without changes still checks the lease, and ends the open transaction.
    else if (run.history.lease || this.root.depth > 0) await run.history.write([]);
  }

  protected async sendOne(
    query: Query,
    statement: Statement,
    want: 'rows' | 'effect',
    scope: Transaction,
  ): Promise<QueryResult> {
    const { connection } = this;
    const { effect, verb } = statement;
    this.assertSafe(statement);
    if (controlsTransaction(statement)) {
      throw misuse(`${verb} would interfere with the runner's own transaction. Use db.transaction() instead.`);
    }
    if (!KEEP_SCHEMA.has(verb)) this.schemaChanges++;
    const writes = isWrite(statement);
    const keepsTransaction = scope.depth > 0 && connection.dialect.keepsTransaction?.(statement);
    const commits = effect === 'standalone' && connection.can.implicitCommit && !keepsTransaction;
    if (commits && scope !== this.root)
      throw misuse(`${connection.product} would commit db.transaction() at this ${verb}. Move it outside.`);
    const isFinal =
      writes &&
      (scope.depth === 0 || commits || (this.active.preparation.writesAreFinal === true && scope === this.root));
    if (isFinal) {
      await this.markStarted();
      if (scope.depth > 0) await connection.begin();
      this.mayHaveCommitted ||= this.hasWritten;
    }
    try {
      const alone =
        effect === 'standalone' &&
        scope.depth === 0 &&
        want === 'effect' &&
        query.values.length === 0 &&
        !connection.can.implicitCommit;
      const result = alone
        ? await this.database.history.write([], { statement, after: [] }).then(() => NOTHING)
        : await connection.query(query, statement, want);
      this.hasWritten ||= writes;
      this.mayHaveCommitted ||= isFinal;
      return result;
    } catch (error) {
      const failedWhole = error instanceof DatabaseError && error.kind !== 'connection-lost' && !isOpaque(statement);
      this.mayHaveCommitted ||= isFinal && !(failedWhole && !this.active.preparation.writesAreFinal);
      throw error;
    }
  }

  protected statementsOf({ parts }: Query): Statement[] {
    const { entry, migration } = this.active.step;
    const text = parts.join('?');
    const lineOfCall = (): number | undefined => migration && positionIn(this.caller, migration.path)?.line;
    const statements =
      this.parsed.get(text) ??
      splitScript({ text, file: entry.name, moduleSource: '', lineOfCall }, this.connection.dialect);
    if (this.parsed.size >= 50) this.parsed.clear();
    this.parsed.set(text, statements);
    return statements;
  }

  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult> {
    this.queries++;
    const caller = this.watch.promises.lastCaller;
    return this.inTurn(async (scope) => {
      this.caller = caller;
      const statements = this.statementsOf(query);
      this.hasSent = true;
      if (statements.length > 1 && query.values.length > 0)
        throw misuse('A query with values must be a single statement.');
      let result = NOTHING;
      try {
        for (const statement of statements) {
          const own =
            statements.length === 1 && statement.data === undefined ? query : { parts: [statement.text], values: [] };
          const next = await this.usingConnection(() => this.sendOne(own, statement, want, scope));
          result = { ...next, affectedRows: result.affectedRows + next.affectedRows };
          if (
            statement.verb !== 'INSERT' ||
            next.affectedRows !== 1 ||
            /\bON\s+(CONFLICT|DUPLICATE)\b/i.test(statement.text)
          )
            result.insertId = undefined;
        }
      } catch (error) {
        if (scope.depth > 0) scope.failure ??= error;
        if (error instanceof DatabaseError && error.waitedBriefly) this.earlyTimeout ??= error;
        throw error;
      }
      return result;
    });
  }

  private async open(outer: Transaction, savepoint: string, isolation: Isolation | undefined): Promise<void> {
    const { connection } = this;
    if (isolation !== undefined && !ISOLATIONS.includes(isolation))
      throw misuse(`"${isolation}" is not an isolation level.`);
    if (outer.depth === 0) return this.markStarted().then(() => connection.begin(undefined, isolation));
    if (isolation !== undefined) {
      // The migration's own transaction can still start over with that level, as long as it has done nothing.
      if (outer !== this.root || this.hasSent || this.scope === 'atomic') {
        throw misuse(
          'An isolation level must be set before its transaction does anything. Add `export const transaction = false`.',
        );
      }
      await connection.rollback();
      await connection.begin(undefined, isolation);
    }
    this.hasSent = true;
    await connection.administer(savepoint);
  }

  private async commit(checkpoint: string | undefined): Promise<void> {
    this.mayHaveCommitted = true;
    const { recorder, run, step } = this.active;
    if (checkpoint === undefined) await run.history.write([]);
    else await recorder.save(codeStarted(step.direction), { progressState: checkpoint });
    this.checkpoint = checkpoint ?? this.checkpoint;
  }

  transaction<T>(work: () => Promise<T>, { isolation, checkpoint }: TransactionOptions): Promise<T> {
    const { connection } = this;
    this.queries++;
    return this.inTurn(async (outer) => {
      const scope: Transaction = { depth: outer.depth + 1, queue: Promise.resolve(), undo: [] };
      const savepoint = `SAVEPOINT milepost_${scope.depth}`;
      const isOutermost = outer.depth === 0;
      const changesBefore = this.schemaChanges;
      await this.usingConnection(() => this.open(outer, savepoint, isolation?.toLowerCase() as Isolation | undefined));
      try {
        const result = await this.scopes.run(scope, work).finally(() => this.drain(scope));
        if (scope.failure) throw scope.failure;
        await this.usingConnection<unknown>(() =>
          isOutermost ? this.commit(checkpoint?.()) : connection.administer(`RELEASE ${savepoint}`),
        );
        for (const undo of scope.undo ?? []) outer.undo?.push(undo);
        return result;
      } catch (error) {
        for (const undo of scope.undo?.reverse() ?? []) undo();
        if (this.schemaChanges !== changesBefore) this.schemaChanges++;
        const rollBack = async (): Promise<unknown> => {
          if (isOutermost) return connection.rollback();
          await connection.administer(`ROLLBACK TO ${savepoint}`);
          return connection.administer(`RELEASE ${savepoint}`);
        };
        // A deadlock rolls back the whole transaction, savepoint included, and then the outer one has failed too.
        if (!this.root.ended)
          await this.usingConnection(rollBack).catch(() => Object.assign(outer, { failure: error }));
        throw error;
      } finally {
        // Every promise that was made in this transaction still points to it, so it must let go of its rows.
        scope.undo = undefined;
        scope.queue = Promise.resolve();
      }
    });
  }

  onUndo(undo: () => unknown): void {
    this.scopes.getStore()?.undo?.push(undo);
  }

  get inTransaction(): boolean {
    return (this.scopes.getStore() ?? this.root).depth > 0;
  }

  private async drain(scope: Transaction): Promise<void> {
    for (let last: Promise<unknown> | undefined; last !== scope.queue; ) {
      last = scope.queue;
      await last;
    }
    scope.ended = true;
  }

  /** Makes what the code is called with. */
  protected createArgument(): ReturnType<DbFactory> {
    return this.database.createDb(this);
  }

  /** Runs the code in the transaction that the caller has opened, if any, and gives what it returned. */
  async start(): Promise<unknown> {
    const { signal } = this.database;
    const { db, end } = await this.createArgument();
    let stop = (): void => {};
    const aborted = new Promise<never>((_resolve, reject) => {
      stop = () => reject(signal.reason);
    });
    signal.addEventListener('abort', stop);
    this.connection.keepAlive(false);
    try {
      const returned = await this.watch
        .run(() => this.action.run(db), aborted)
        .catch((error) => Promise.reject(this.earlyTimeout ?? error));
      end();
      if (this.earlyTimeout) throw this.earlyTimeout;
      if (this.root.failure) {
        const hint =
          'The code caught this error, but its transaction cannot go on after one. Put a query that may fail in db.transaction().';
        throw Object.assign(this.root.failure, { hint });
      }
      signal.throwIfAborted();
      return returned;
    } finally {
      signal.removeEventListener('abort', stop);
      this.root.ended = true;
      // Otherwise Node would go on to copy this storage to every promise of the process.
      this.scopes.disable();
      this.connection.keepAlive(true);
      await this.idle;
    }
  }
}
