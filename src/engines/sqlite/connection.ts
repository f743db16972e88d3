import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../errors.js';
import { pragmaOf, sqlite } from '../../sql/dialects/sqlite.js';
import { put } from '../../sql/inexact.js';
import type { Script, Statement } from '../../sql/script.js';
import { type NativeCall, type Query, readInteger } from '../../sql/values.js';
import type { Address } from '../address.js';
import type {
  Connection,
  ConnectOptions,
  MigrationScript,
  Preparation,
  QueryResult,
  Resumption,
  Row,
  SessionLock,
  Storage,
} from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Database, type Prepared, translate } from './driver.js';
import { DropGuards } from './drop-guards.js';
import { checkForeignKeysAhead, prepareForeignKeys } from './foreign-keys.js';
import { closeWithoutJournal, keepJournal } from './journal.js';
import { sessionLock } from './lock.js';
import { openFile } from './open-file.js';
import { isQuotedString, withSingleQuotes } from './quoted-strings.js';
import { Session } from './session.js';
import { storage } from './storage.js';
import { bind, readerFor } from './values.js';

const TURN_MS = 50;

class SqliteConnection implements Connection {
  readonly dialect = sqlite;
  readonly product = 'SQLite';
  readonly address: Address;
  readonly version: string;
  readonly can = {
    transactionalSchema: true,
    implicitCommit: false,
    cancel: false,
    returning: true,
    lock: 'session',
  } as const;
  readonly storage: Storage = storage(this);
  readonly resumption: Resumption = {
    stateSql: () => 'last_insert_rowid()',
    restore: async (earlier, lastId) => {
      await this.execute(earlier.filter(({ effect, verb }) => effect === 'session' || verb === 'DETACH'));
      // Only an insert can set what last_insert_rowid() gives.
      const table = 'temp.milepost_last_id';
      if (/^-?\d+$/.test(lastId ?? ''))
        await this.write([
          `CREATE TABLE ${table} (a)`,
          `INSERT INTO ${table} (rowid) VALUES (${lastId})`,
          `DROP TABLE ${table}`,
        ]);
    },
    // The only standalone statements here are VACUUM and some pragmas, and all of them are safe to repeat.
    outcomeOf: async () => 'again',
  };
  /** The renames that move a table aside so that it can be rebuilt under its own name. */
  private readonly asides = new Set<Statement>();
  private dropGuards = new DropGuards();
  private readonly prepared = new Map<string, Prepared>();
  private session: Session;
  private inTransaction = false;
  private warnedOf?: Script;
  private lastTurn = performance.now();

  constructor(
    private db: Database,
    private readonly options: ConnectOptions,
  ) {
    this.address = options.address;
    this.version = String(db.prepare('SELECT sqlite_version()').pluck().get());
    this.session = new Session(db);
  }

  private async attempt<T>(work: () => T, statement?: Statement): Promise<T> {
    // The driver is synchronous, so timers and signal handlers run only if we yield to the event loop now and then.
    if (performance.now() - this.lastTurn > TURN_MS) {
      await nextTurn();
      this.lastTurn = performance.now();
    }
    try {
      // After some errors SQLite rolls back by itself, and what follows would be committed piece by piece.
      if (this.inTransaction && !this.db.inTransaction)
        throw new DatabaseError('SQLite rolled the transaction back.', 'other');
      return work();
    } catch (error) {
      throw translate(error, this.db, statement);
    }
  }

  private fetch(text: string, values: readonly unknown[]): QueryResult {
    const prepared = this.prepared.get(text) ?? this.db.prepare(text).safeIntegers();
    if (this.prepared.size >= 50) this.prepared.clear();
    // Only writes with values are cached. A pragma acts while it is prepared, and a query's columns may change with the
    // schema.
    if (values.length > 0 && !prepared.reader) this.prepared.set(text, prepared);
    if (!prepared.reader) {
      const { changes, lastInsertRowid } = prepared.run(values);
      return { rows: [], columns: [], affectedRows: changes, insertId: readInteger(BigInt(lastInsertRowid)) };
    }
    const fields = prepared.columns().map(({ name, type }) => ({ name, read: readerFor(type) }));
    // The driver makes arrays much faster than it makes objects.
    const rows = (prepared.raw().all(values) as unknown[][]).map((stored) => {
      const row: Row = {};
      for (let i = 0; i < fields.length; i++) {
        const { name, read } = fields[i] as (typeof fields)[number];
        const value = stored[i];
        put(row, name, value === null ? null : read(value));
      }
      return row;
    });
    return { rows, columns: fields.map(({ name }) => name), affectedRows: prepared.readonly ? 0 : rows.length };
  }

  /** The result is the driver's list of rows, or its report of a write. */
  private fetchNatively(text: string, { values = [], options }: NativeCall): QueryResult {
    const prepared = this.db.prepare(text);
    if (options?.safeIntegers === true) prepared.safeIntegers();
    const native = prepared.reader ? prepared.all(values) : prepared.run(values);
    return { rows: [], columns: [], affectedRows: 0, native };
  }

  /** Every statement of a migration passes through here. `run` runs it. */
  private guarded<T>(statement: Statement, run: () => T): T {
    return this.dropGuards.around(this.db, statement, () => {
      this.session.notice(statement);
      return run();
    });
  }

  private afterPragma({ verb, script }: Statement): void {
    if (verb !== 'PRAGMA' || !keepJournal(this.db)) return;
    const message = `${script.file} switches off the journal on disk. It stays on, so that a failure can be rolled back.`;
    this.options.emit({ type: 'notice', message });
  }

  /** Runs a statement as the shell would, which takes a name in double quotes for a string if it names no column. */
  private runLeniently(statement: Statement): void {
    try {
      this.db.exec(statement.text);
    } catch (error) {
      const mended = isQuotedString(messageOf(error)) && withSingleQuotes(this.db, statement);
      if (!mended) throw error;
      const { script } = statement;
      if (this.warnedOf !== script) {
        const message = `${script.file}: ${messageOf(error).split(' - ')[0]}, so it is taken for a string, as the sqlite3 shell would.`;
        this.options.emit({ type: 'warning', message });
      }
      this.warnedOf = script;
      this.db.exec(mended);
    }
  }

  private run(statement: Statement): void {
    if (!this.asides.has(statement)) {
      this.runLeniently(statement);
      this.afterPragma(statement);
      return;
    }
    // Without this pragma the children's foreign keys would follow the old table, which is about to be dropped.
    const legacy = this.db.pragma('legacy_alter_table', { simple: true });
    try {
      this.db.exec(`PRAGMA legacy_alter_table = ON; ${statement.text}`);
    } finally {
      this.db.pragma(`legacy_alter_table = ${legacy}`);
    }
  }

  async administer(text: string): Promise<void> {
    await this.select(text);
  }

  select(text: string): Promise<QueryResult> {
    return this.attempt(() => this.fetch(text, []));
  }

  query({ parts, values, native }: Query, statement: Statement): Promise<QueryResult> {
    return this.attempt(() => {
      const result = this.guarded(statement, () =>
        native ? this.fetchNatively(parts.join('?'), native) : this.fetch(parts.join('?'), values.map(bind)),
      );
      this.afterPragma(statement);
      return result;
    }, statement);
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    for (const statement of statements) {
      signal?.throwIfAborted();
      await this.attempt(() => this.guarded(statement, () => this.run(statement)), statement);
    }
  }

  async executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    await this.commit(before);
    await this.execute([statement]);
    // These two pragmas take effect at once only in a file without tables. If ours is the only one, a VACUUM makes up
    // for it.
    const isLayout = /^(auto_vacuum|page_size)$/.test(pragmaOf(statement)?.name ?? '');
    if (isLayout && (await this.select("SELECT 1 FROM sqlite_schema WHERE type = 'table'")).rows.length === 1)
      await this.select('VACUUM');
    await this.commit(after);
  }

  checkAhead(scripts: readonly MigrationScript[], scope: 'atomic' | 'separate'): Promise<void> {
    return this.attempt(() => checkForeignKeysAhead(this.db, scripts, scope, this.asides));
  }

  prepare(scripts: readonly MigrationScript[]): Promise<Preparation> {
    return this.attempt(() => {
      keepJournal(this.db);
      return prepareForeignKeys(this.db, scripts, this.asides, this.options.emit);
    });
  }

  async begin(): Promise<void> {
    // A deferred transaction that starts by reading would fail at once on a busy database, instead of waiting.
    await this.attempt(() => this.session.asWriter(() => this.db.exec('BEGIN IMMEDIATE')));
    this.inTransaction = true;
  }

  async write(writes: readonly string[]): Promise<void> {
    await this.attempt(() => this.session.asWriter(() => this.db.exec(writes.join(';'))));
  }

  async commit(writes: readonly string[]): Promise<void> {
    if (!this.inTransaction) await this.begin();
    await this.write([...writes, 'COMMIT']);
    this.inTransaction = false;
  }

  async rollback(): Promise<boolean> {
    this.inTransaction = false;
    if (this.db.inTransaction) await this.attempt(() => this.db.exec('ROLLBACK'));
    return true;
  }

  reset(): Promise<void> {
    this.dropGuards = new DropGuards();
    return this.attempt(() => {
      this.session.reset();
      if (this.inTransaction || !this.session.hasTraces) return;
      closeWithoutJournal(this.db);
      this.prepared.clear();
      this.db = openFile(this.options);
      this.session = new Session(this.db);
    });
  }

  sessionLock(): SessionLock {
    return sessionLock(this.options.address.database);
  }

  async cancel(): Promise<void> {
    // The driver cannot cancel a statement, so the run stops before its next one.
  }

  keepAlive(): void {
    // There is no socket that could keep the process alive.
  }

  async close(): Promise<void> {
    closeWithoutJournal(this.db);
  }
}

export async function open(options: ConnectOptions): Promise<Connection> {
  return new SqliteConnection(openFile(options), options);
}
