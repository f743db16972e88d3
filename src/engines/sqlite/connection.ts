import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type Sqlite from 'better-sqlite3';
import { messageOf } from '../../errors.js';
import { FAIL_FUNCTION, pragmaOf, sqlite } from '../../sql/dialects/sqlite.js';
import type { Script, Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { type Query, readInteger } from '../../sql/values.js';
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
import { initSqlError, initStatements } from '../init-sql.js';
import { type Database, openDatabase, translate } from './driver.js';
import { assertDropIsSafe, assertNoChildFollowed, prepareForeignKeys } from './foreign-keys.js';
import { sessionLock } from './lock.js';
import { isQuotedString, withSingleQuotes } from './quoted-strings.js';
import { Session } from './session.js';
import { storage } from './storage.js';
import { bind, readerFor } from './values.js';

const TURN_MS = 50;

class SqliteConnection implements Connection {
  readonly dialect = sqlite;
  readonly product = 'SQLite';
  readonly version: string;
  readonly can = { transactionalSchema: true, cancel: false, returning: true, lock: 'session' } as const;
  readonly storage: Storage = storage(this);
  readonly resumption: Resumption = {
    memory: () => undefined,
    restore: (earlier) => this.execute(earlier.filter(({ effect, verb }) => effect === 'session' || verb === 'DETACH')),
    // VACUUM and the pragmas can all be repeated.
    outcomeOf: async () => 'again',
  };
  /** Renames that move a table aside for a rebuild. */
  private readonly asides = new Set<Statement>();
  /** The earlier names of the tables that this migration has renamed. */
  private readonly renamed = new Map<string, string>();
  private readonly prepared = new Map<string, Sqlite.Statement>();
  private readonly session: Session;
  private begun = false;
  private warnedOf?: Script;
  private keepsJournal = false;
  private lastTurn = performance.now();

  constructor(
    private readonly db: Database,
    private readonly options: ConnectOptions,
  ) {
    this.version = String(db.prepare('SELECT sqlite_version()').pluck().get());
    this.session = new Session(db);
  }

  private async attempt<T>(work: () => T, statement?: Statement): Promise<T> {
    // Nothing here ever waits, so timers and signals get their turn only if it is given.
    if (performance.now() - this.lastTurn > TURN_MS) {
      await nextTurn();
      this.lastTurn = performance.now();
    }
    try {
      // After some errors SQLite rolls back by itself, and what follows would be committed piece by piece.
      if (this.begun && !this.db.inTransaction) throw new DatabaseError('SQLite rolled the transaction back.', 'other');
      return work();
    } catch (error) {
      throw translate(error, this.db, statement);
    }
  }

  private fetch(text: string, values: readonly unknown[]): QueryResult {
    const prepared = this.prepared.get(text) ?? this.db.prepare(text).safeIntegers();
    if (this.prepared.size >= 50) this.prepared.clear();
    // Only these are kept: a pragma acts while it is prepared, and a query's columns may change with the schema.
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
        row[name] = value === null ? null : read(value);
      }
      return row;
    });
    return { rows, columns: fields.map(({ name }) => name), affectedRows: prepared.readonly ? 0 : rows.length };
  }

  private notice(statement: Statement): void {
    const { verb } = statement;
    if (verb === 'ALTER')
      for (const { table, to } of tableChanges(statement))
        if (to) this.renamed.set(to.name.toLowerCase(), table.name.toLowerCase());
    if (verb === 'DROP') assertNoChildFollowed(this.db, statement, this.renamed);
    if (verb === 'DROP') assertDropIsSafe(this.db, statement);
    this.session.notice(statement);
  }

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
    this.notice(statement);
    if (!this.asides.has(statement)) {
      this.runLeniently(statement);
      return;
    }
    // Otherwise the children's foreign keys follow the old table, which is about to be dropped.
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

  query({ parts, values }: Query, statement: Statement): Promise<QueryResult> {
    return this.attempt(() => {
      this.notice(statement);
      return this.fetch(parts.join('?'), values.map(bind));
    }, statement);
  }

  async execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void> {
    for (const statement of statements) {
      signal?.throwIfAborted();
      await this.attempt(() => this.run(statement), statement);
    }
  }

  async executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void> {
    await this.commit(before);
    await this.execute([statement]);
    // These two apply at once only to a file without tables, and ours has come first.
    const isLayout = /^(auto_vacuum|page_size)$/.test(pragmaOf(statement)?.name ?? '');
    if (isLayout && (await this.select("SELECT 1 FROM sqlite_schema WHERE type = 'table'")).rows.length === 1)
      await this.select('VACUUM');
    await this.commit(after);
  }

  prepare(scripts: readonly MigrationScript[], scope: 'atomic' | 'separate'): Promise<Preparation[]> {
    return this.attempt(() => {
      const mayCommitOften = scripts.length > 1 || scripts.some(({ statements }) => !statements);
      if (mayCommitOften && this.options.access === 'write') this.keepJournal();
      return prepareForeignKeys(this.db, scripts, scope, this.asides, this.options.emit);
    });
  }

  /** Reusing the journal file is as safe as making a new one for each transaction, and much faster. */
  private keepJournal(): void {
    if (this.db.pragma('journal_mode', { simple: true }) !== 'delete') return;
    this.db.pragma('main.journal_mode = PERSIST');
    this.keepsJournal = true;
  }

  async begin(): Promise<void> {
    // A deferred transaction that starts by reading would fail at once on a busy database, instead of waiting.
    await this.attempt(() => this.db.exec('BEGIN IMMEDIATE'));
    this.begun = true;
  }

  async write(writes: readonly string[]): Promise<void> {
    const readOnly = this.session.hasChanged('query_only') ? ['PRAGMA query_only = OFF'] : [];
    await this.attempt(() => this.db.exec([...readOnly, ...writes].join(';')));
  }

  async commit(writes: readonly string[]): Promise<void> {
    if (!this.begun) await this.begin();
    await this.write([...writes, 'COMMIT']);
    this.begun = false;
  }

  async rollback(): Promise<boolean> {
    this.begun = false;
    if (this.db.inTransaction) await this.attempt(() => this.db.exec('ROLLBACK'));
    return true;
  }

  reset(): Promise<void> {
    this.renamed.clear();
    return this.attempt(() => this.session.reset());
  }

  sessionLock(): SessionLock {
    return sessionLock(this.options.address.database);
  }

  async cancel(): Promise<void> {
    // The driver offers no way to; the run stops before its next statement.
  }

  keepAlive(): void {
    // There is no socket.
  }

  async close(): Promise<void> {
    const { db } = this;
    try {
      // This removes the file. A migration may have chosen another mode meanwhile.
      if (this.keepsJournal && db.pragma('journal_mode', { simple: true }) === 'persist')
        db.pragma('main.journal_mode = DELETE');
    } finally {
      db.close();
    }
  }
}

export async function open(options: ConnectOptions): Promise<Connection> {
  const { address, access, lockTimeout } = options;
  if (access === 'write') mkdirSync(dirname(address.database), { recursive: true });
  // A reader sees a file that is not there as empty. It does not open read-only, since then it could not
  // roll back the journal of a killed runner.
  const path = access === 'write' || existsSync(address.database) ? address.database : ':memory:';
  const db = openDatabase(path, { timeout: lockTimeout || 2 ** 31 - 1 });
  try {
    db.prepare('SELECT 1 FROM sqlite_schema LIMIT 1').get();
    // What `.dump` writes for a virtual table needs the defensive mode off, as it is in the shell.
    db.unsafeMode(true);
    db.function(FAIL_FUNCTION, (message) => {
      throw new Error(String(message));
    });
    try {
      for (const { text, effect } of initStatements(address, sqlite)) {
        if (access === 'write' || effect === 'session') db.exec(text);
      }
    } catch (cause) {
      throw initSqlError(cause);
    }
    if (access === 'read') db.pragma('query_only = ON');
    return new SqliteConnection(db, options);
  } catch (error) {
    db.close();
    throw error;
  }
}
