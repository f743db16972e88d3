import { AsyncLocalStorage } from 'node:async_hooks';
import type { Connection, Isolation, QueryResult } from '../../engines/connection.js';
import { DatabaseError } from '../../engines/database-error.js';
import { settle } from '../../files/settle.js';
import type { CodeAction } from '../../migrations/migration.js';
import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { splitScript } from '../../sql/split.js';
import { misuse } from '../../sql/tag.js';
import type { Query } from '../../sql/values.js';
import { safetyCheck } from '../plan/safety.js';
import type { Run, Step } from '../plan/step.js';
import type { Channel, TransactionOptions } from './channel.js';
import { PromiseTracker } from './promise-tracker.js';
import type { Recorder } from './recorder.js';
import { watchStrayWork } from './stray-work.js';

const ISOLATIONS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'];
const READS = new Set(['SELECT', 'SHOW', 'EXPLAIN', 'DESCRIBE', 'VALUES']);
const KEEP_SCHEMA = new Set(['SELECT', 'INSERT', 'UPDATE', 'DELETE', 'WITH', 'REPLACE']);
const STARTED = { done: 0, total: 0, code: true } as const;
const NOTHING: QueryResult = { rows: [], columns: [], affectedRows: 0 };

/** The migration's transaction, or a `db.transaction` inside it. Its queries and inner transactions take turns. */
interface Scope {
  depth: number;
  queue: Promise<unknown>;
  /** A query that failed in it. PostgreSQL refuses to go on after one, so every engine is made to. */
  failure?: unknown;
  ended?: boolean;
  /** What to do if it is rolled back. The migration's own has none, since the code ends with it. */
  undo?: (() => unknown)[];
}

/** Runs the code of one migration, and sees everything that it sends. */
export class CodeRun implements Channel {
  private readonly connection: Connection;
  readonly migration: string;
  queries = 0;
  hasWritten = false;
  /** Some of its work may be committed. */
  leftChanges = false;
  schemaChanges = 0;
  checkpoint?: string;
  private readonly scopes = new AsyncLocalStorage<Scope>();
  private readonly root: Scope;
  private readonly promises = new PromiseTracker();
  private readonly assertSafe: (statement: Statement) => void;
  private hasSent = false;
  /** Code tends to send the same few queries over and over. */
  private readonly parsed = new Map<string, Statement[]>();
  /** Settles when nothing of the code's is left on the connection. */
  private idle?: Promise<unknown>;

  constructor(
    readonly run: Run,
    private readonly step: Step,
    private readonly recorder: Recorder,
    private readonly action: CodeAction,
    private readonly scope: 'atomic' | 'separate',
  ) {
    this.connection = run.connection;
    this.migration = step.entry.id;
    this.root = { depth: action.transaction ? 1 : 0, queue: Promise.resolve() };
    this.assertSafe = safetyCheck(run);
    this.checkpoint = recorder.record?.progress ? recorder.record.progressState : undefined;
    this.leftChanges = recorder.record?.progress !== undefined;
  }

  track<T>(work: () => Promise<T>): Promise<T> {
    return this.promises.track(work);
  }

  inspect<T>(work: () => Promise<T>): Promise<T> {
    return this.inTurn(() => this.busy(work));
  }

  private inTurn<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
    const scope = this.scopes.getStore() ?? this.root;
    const turn = scope.queue.then(async () => {
      if (scope.ended || this.root.ended) throw misuse('`db` was used after its migration or transaction had ended.');
      this.run.signal.throwIfAborted();
      if (scope.failure) throw scope.failure;
      return work(scope);
    });
    scope.queue = turn.catch(() => {});
    return turn;
  }

  /** While the code waits for anything but the database, the connection must not keep a stuck process alive. */
  private async busy<T>(work: () => Promise<T>): Promise<T> {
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
  private async markStarted(): Promise<void> {
    const { recorder, run, connection } = this;
    const writes = recorder.record?.progress ? [] : recorder.progress(STARTED);
    if (writes.length + run.lock.guard.length === 0) return;
    await connection.commit([...run.lock.guard, ...writes]);
    recorder.saved(STARTED);
  }

  private async sendOne(
    query: Query,
    statement: Statement,
    want: 'rows' | 'effect',
    scope: Scope,
  ): Promise<QueryResult> {
    const { connection } = this;
    const { effect, verb } = statement;
    this.assertSafe(statement);
    if (effect === 'begin' || effect === 'commit' || effect === 'rollback') {
      throw misuse(`${verb} would interfere with the runner's own transaction. Use db.transaction() instead.`);
    }
    if (!KEEP_SCHEMA.has(verb)) this.schemaChanges++;
    const writes = effect !== 'session' && !READS.has(verb);
    const commits = effect === 'standalone' && !connection.can.transactionalSchema;
    if (commits && scope !== this.root)
      throw misuse(`${connection.product} would commit db.transaction() at this ${verb}. Move it outside.`);
    const isFinal =
      writes &&
      (scope.depth === 0 || commits || (this.step.preparation?.writesAreFinal === true && scope === this.root));
    if (isFinal) {
      await this.markStarted();
      if (scope.depth > 0) await connection.begin();
      this.leftChanges ||= this.hasWritten;
    }
    try {
      const alone =
        effect === 'standalone' &&
        scope.depth === 0 &&
        want === 'effect' &&
        query.values.length === 0 &&
        connection.can.transactionalSchema;
      const result = alone
        ? await connection.executeStandalone(statement, [], []).then(() => NOTHING)
        : await connection.query(query, statement, want);
      this.hasWritten ||= writes;
      this.leftChanges ||= isFinal;
      return result;
    } catch (error) {
      const failedWhole = error instanceof DatabaseError && error.kind !== 'connection-lost' && !isOpaque(statement);
      this.leftChanges ||= isFinal && !(failedWhole && !this.step.preparation?.writesAreFinal);
      throw error;
    }
  }

  private statementsOf({ parts }: Query): Statement[] {
    const text = parts.join('?');
    const statements =
      this.parsed.get(text) ??
      splitScript({ text, file: this.step.entry.name, moduleSource: '' }, this.connection.dialect);
    if (this.parsed.size >= 50) this.parsed.clear();
    this.parsed.set(text, statements);
    return statements;
  }

  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult> {
    this.queries++;
    return this.inTurn(async (scope) => {
      const statements = this.statementsOf(query);
      this.hasSent = true;
      if (statements.length > 1 && query.values.length > 0)
        throw misuse('A query with values must be a single statement.');
      let result = NOTHING;
      try {
        for (const statement of statements) {
          const own =
            statements.length === 1 && statement.data === undefined ? query : { parts: [statement.text], values: [] };
          const next = await this.busy(() => this.sendOne(own, statement, want, scope));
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
        throw error;
      }
      return result;
    });
  }

  private async open(outer: Scope, savepoint: string, isolation: Isolation | undefined): Promise<void> {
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
    await connection.select(savepoint);
  }

  private async commit(checkpoint: string | undefined): Promise<void> {
    this.leftChanges = true;
    const writes = checkpoint === undefined ? [] : this.recorder.progress(STARTED, { progressState: checkpoint });
    await this.connection.commit([...this.run.lock.guard, ...writes]);
    this.checkpoint = checkpoint ?? this.checkpoint;
  }

  transaction<T>(work: () => Promise<T>, { isolation, checkpoint }: TransactionOptions): Promise<T> {
    const { connection } = this;
    this.queries++;
    return this.inTurn(async (outer) => {
      const scope: Scope = { depth: outer.depth + 1, queue: Promise.resolve(), undo: [] };
      const savepoint = `SAVEPOINT milepost_${scope.depth}`;
      const isOutermost = outer.depth === 0;
      const changesBefore = this.schemaChanges;
      await this.busy(() => this.open(outer, savepoint, isolation?.toLowerCase() as Isolation | undefined));
      try {
        const result = await this.scopes.run(scope, work).finally(() => this.drain(scope));
        if (scope.failure) throw scope.failure;
        await this.busy<unknown>(() =>
          isOutermost ? this.commit(checkpoint?.()) : connection.select(`RELEASE ${savepoint}`),
        );
        for (const undo of scope.undo ?? []) outer.undo?.push(undo);
        return result;
      } catch (error) {
        for (const undo of scope.undo?.reverse() ?? []) undo();
        if (this.schemaChanges !== changesBefore) this.schemaChanges++;
        const rollBack = async (): Promise<unknown> => {
          if (isOutermost) return connection.rollback();
          await connection.select(`ROLLBACK TO ${savepoint}`);
          return connection.select(`RELEASE ${savepoint}`);
        };
        // A deadlock takes the whole transaction, and the savepoint with it.
        if (!this.root.ended) await this.busy(rollBack).catch(() => Object.assign(outer, { failure: error }));
        throw error;
      } finally {
        // Every promise that was made in the scope still points to it, and must not keep its rows.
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

  private async drain(scope: Scope): Promise<void> {
    for (let last: Promise<unknown> | undefined; last !== scope.queue; ) {
      last = scope.queue;
      await last;
    }
    scope.ended = true;
  }

  /** Runs the code in the transaction that the caller has opened, if any, and gives what it returned. */
  async start(): Promise<unknown> {
    const { signal, createDb } = this.run;
    const { db, end } = await createDb(this);
    let stop = (): void => {};
    const aborted = new Promise<never>((_resolve, reject) => {
      stop = () => reject(signal.reason);
    });
    signal.addEventListener('abort', stop);
    const whole = async (): Promise<unknown> => {
      const strayWorkEnds = watchStrayWork();
      const returned = await this.action.run(db);
      if (!(await strayWorkEnds(() => this.promises.settled()))) {
        this.run.emit({
          type: 'warning',
          message: `${this.step.entry.name} returned while a timer of its own was still running. Work that it does not await is lost.`,
        });
      }
      end();
      return returned;
    };
    this.connection.keepAlive(false);
    try {
      const returned = await settle(Promise.race([whole(), aborted]));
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
      this.connection.keepAlive(true);
      await this.idle;
    }
  }
}
