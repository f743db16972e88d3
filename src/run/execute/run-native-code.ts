import { DatabaseError } from '../../engines/database-error.js';
import type { NativeChannel } from '../../migrations/migration.js';
import type { Statement } from '../../sql/script.js';
import { misuse } from '../../sql/tag.js';
import { TokenReader } from '../../sql/tokens.js';
import { controlsTransaction } from '../../sql/transactions.js';
import type { NativeCall } from '../../sql/values.js';
import type { DbFactory } from './channel.js';
import { CodeRun, isWrite } from './run-code.js';

/** The outermost of these is a real transaction, and each other one is a savepoint. */
interface OpenTransaction {
  /** The connection on which the code opened it. This is undefined for the migration's own transaction. */
  sender?: object;
  savepoint?: string;
  /** The code has committed it, while one that began later is still open. */
  isCommitted?: boolean;
  /** It holds writes that the code sent on another connection, and so expects to survive a rollback. */
  holdsOthersWork?: boolean;
}

/**
 * Runs code that talks to the engine as to its driver. Such code opens and ends transactions with statements, may
 * believe that it has several connections, and goes on after a failed query wherever the engine lets it.
 */
export class NativeCodeRun extends CodeRun {
  private readonly opened: OpenTransaction[] = this.action.transaction ? [{}] : [];
  private savepoints = 0;
  /** An error after which the migration must fail, even if the code catches it. */
  private fatal?: unknown;
  /** An error with which the engine may have rolled the open transaction back. Only a rollback clears it. */
  private conflict?: unknown;

  private async begin(sender: object, statement?: Statement): Promise<void> {
    const savepoint = this.opened.length > 0 ? `SAVEPOINT milepost_${++this.savepoints}` : undefined;
    if (savepoint) await this.connection.administer(savepoint);
    else await this.markStarted().then(() => this.connection.begin(statement));
    this.opened.push({ sender, savepoint });
    this.root.depth = 1;
  }

  /** The innermost transaction that a COMMIT or ROLLBACK from this sender can mean. */
  private transactionOf(sender: object, verb: string): OpenTransaction | undefined {
    const own = this.opened.findLast((each) => !each.isCommitted && (each.sender ?? sender) === sender);
    if (own && !own.sender && this.scope === 'atomic') throw misuse(`${verb} would end the transaction of --atomic.`);
    return own;
  }

  /** Savepoints are not released, since an engine that commits at a schema change has forgotten them by then. */
  private async commitFor(sender: object): Promise<void> {
    const own = this.transactionOf(sender, 'COMMIT');
    if (!own) return;
    own.isCommitted = true;
    while (this.opened.at(-1)?.isCommitted) this.opened.pop();
    if (this.opened.length > 0) return;
    try {
      await this.active.preparation.check?.();
      this.mayHaveCommitted ||= this.hasWritten;
      await this.markStarted();
    } catch (error) {
      await this.connection.rollback();
      // The migration's own transaction is gone, so the migration must not be recorded.
      if (!own.sender) this.fatal ??= error;
      throw error;
    } finally {
      this.root.depth = 0;
    }
  }

  private async rollBackFor(sender: object): Promise<void> {
    const own = this.transactionOf(sender, 'ROLLBACK');
    if (!own) return;
    const undone = this.opened.splice(this.opened.indexOf(own));
    if (own.holdsOthersWork || undone.length > 1)
      this.fatal ??= misuse(
        'A rollback also undid queries that the code had sent outside that transaction, since a migration has one connection. Send them before or after it.',
      );
    if (own.savepoint) await this.connection.administer(`ROLLBACK TO ${own.savepoint}`);
    else {
      this.root.depth = 0;
      if (!(await this.connection.rollback())) this.mayHaveCommitted = true;
    }
    this.conflict = undefined;
    // A transaction that was committed earlier may have waited only for this one.
    const outer = this.opened.at(-1);
    if (!outer?.isCommitted) return;
    outer.isCommitted = false;
    await this.commitFor(outer.sender ?? sender);
  }

  private async sendStatement(
    text: string,
    statement: Statement,
    native: NativeCall,
    sender: object,
  ): Promise<unknown> {
    const { effect, verb } = statement;
    if (effect === 'rollback') return this.rollBackFor(sender);
    if (verb !== 'ROLLBACK' && (this.fatal ?? this.conflict)) throw this.fatal ?? this.conflict;
    if (effect === 'begin') return this.begin(sender, statement);
    if (effect === 'commit') return this.commitFor(sender);
    // As part of a script, this still holds for the code's next transaction after a write of ours has come between.
    if (this.opened.length === 0 && effect === 'session' && TokenReader.of(statement, 2).take('SET TRANSACTION'))
      return this.connection.execute([statement]);
    const want = native.values === undefined && verb !== 'PRAGMA' ? 'effect' : 'rows';
    const result = await this.sendOne({ parts: [text], values: [], native }, statement, want, this.root);
    if (verb === 'ROLLBACK') this.conflict = undefined;
    if (isWrite(statement)) for (const each of this.opened) each.holdsOthersWork ||= (each.sender ?? sender) !== sender;
    return result.native;
  }

  private async sendText(text: string, call: NativeCall, sender: object): ReturnType<NativeChannel['send']> {
    const statements = this.statementsOf({ parts: [text], values: [] });
    const isSingle = statements.length === 1;
    if (statements.length > 1 && call.values !== undefined)
      throw misuse('A query with values must be a single statement.');
    // Several statements in one query stand or fall together, where the engine can do that.
    const needsTransaction =
      statements.length > 1 &&
      this.opened.length === 0 &&
      this.connection.can.transactionalSchema &&
      statements.some(isWrite) &&
      !statements.some((each) => controlsTransaction(each) || each.effect === 'standalone');
    if (needsTransaction) await this.begin(sender);
    const results = [];
    try {
      for (const each of statements)
        results.push({
          verb: each.verb,
          result: await this.sendStatement(isSingle ? text : each.text, each, call, sender),
        });
    } catch (error) {
      if (needsTransaction) await this.rollBackFor(sender);
      throw error;
    }
    if (needsTransaction) await this.commitFor(sender);
    return results;
  }

  private noteFailure(error: unknown): never {
    if (!(error instanceof DatabaseError) || error.kind === 'connection-lost') this.fatal ??= error;
    else if (error.waitedBriefly) this.earlyTimeout ??= error;
    else if (error.kind === 'contention' && this.opened.length > 0) this.conflict ??= error;
    throw error;
  }

  protected override async createArgument(): ReturnType<DbFactory> {
    const { product, version, address } = this.connection;
    const send: NativeChannel['send'] = (text, call, sender) =>
      this.track(() => {
        this.queries++;
        const caller = this.watch.promises.lastCaller;
        return this.inTurn(() => {
          this.caller = caller;
          return this.usingConnection(() => this.sendText(text, call, sender)).catch((error) =>
            this.noteFailure(error),
          );
        });
      });
    const end = (): void => {
      if (this.fatal ?? this.conflict) throw this.fatal ?? this.conflict;
      // Code may commit the migration's transaction, and open another for the runner to commit in its place.
      if (this.opened.length > Number(this.action.transaction))
        throw misuse('The code returned with a transaction that it had neither committed nor rolled back.');
    };
    return { db: { product, version, database: address.database, send } satisfies NativeChannel, end };
  }
}
