import type { Emit } from '../events.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import type { Operation } from '../sql/statements/operations.js';
import type { Query } from '../sql/values.js';
import type { Address } from './address.js';
import type { BriefWaits } from './brief-waits.js';
import type { IdleConnections } from './idle-connections.js';

export type Row = Record<string, unknown>;

export type Isolation = 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';

export interface QueryResult {
  rows: Row[];
  /** The names of the columns in the order selected, which an object's keys do not always keep. */
  columns: string[];
  affectedRows: number;
  insertId?: number | bigint;
  /** For a native query, the driver's own result. The other fields are then empty. */
  native?: unknown;
}

export interface ConnectOptions {
  address: Address;
  /** A `read` connection creates nothing. */
  access: 'read' | 'write';
  lockTimeout: number;
  /** The user has not chosen `lockTimeout`, so the early tries of a migration may wait for less. */
  mayWaitBriefly?: boolean;
  /** If this is undefined, the server's own limit stays. */
  statementTimeout?: number;
  /** Who is running. A runner that waits for the lock shows this to its user. */
  runner: string;
  /** The user has said that the server's connection is theirs alone, even behind a pooler. */
  ownsSession: boolean;
  emit: Emit;
  idleConnections?: IdleConnections;
}

export interface Capabilities {
  /** A rollback undoes schema changes. */
  transactionalSchema: boolean;
  /** A standalone statement commits the open transaction. Other engines refuse such a statement inside one. */
  implicitCommit: boolean;
  /** A running statement can be cancelled. Otherwise it holds the thread until it ends. */
  cancel: boolean;
  /** An INSERT can give back what it stored. */
  returning: boolean;
  /** Which kind of lock keeps other runners out: only the engine's own, only a lease, or either. */
  lock: 'session' | 'lease' | 'either';
}

export interface TableRef {
  schema: string;
  name: string;
  /** The quoted and qualified name, which no search path or USE can redirect. */
  sql: string;
}

export interface StoredColumn {
  name: string;
  /** The name of its type, in lower case. */
  type: string;
  /** An insert must give it a value. */
  required: boolean;
  /** Where giving this key column a value takes more than a plain INSERT, this gives the statements that do it. */
  insertWithKey?(insertInto: string, values: string, key: bigint): string[];
}

type ColumnType = 'key' | 'fileName' | 'text' | 'longText' | 'integer' | 'time';

/** How a column holds a time: as an instant, as a clock's reading in the project's zone, or as Unix seconds. */
export type TimeStyle = 'instant' | 'wall' | 'unix';

/** What tells a database from a restored dump of it, and stays the same after a failover. */
export interface Identity {
  /** This is undefined where the engine has nothing that a server shares with its replicas alone. */
  cluster?: string;
  /** Two databases of one cluster are the same if they share any of these. */
  names: string[];
}

/** What the history and the lease need from an engine. */
export interface Storage {
  types: Record<ColumnType, string>;
  /** What follows the columns in a CREATE TABLE of ours. */
  tableOptions: string;
  /** SQL for the server's clock, in milliseconds since 1970. */
  clock: string;
  /** Finds the schema of a table of ours, where the settings do not name one. */
  locate(table: { name: string; schema?: string }): Promise<TableRef>;
  /** Gives undefined if the table does not exist. */
  columns(table: TableRef): Promise<StoredColumn[] | undefined>;
  /** Finds the tables that have one of these names, in any schema that the connection reaches. */
  tablesNamed(names: readonly string[]): Promise<TableRef[]>;
  /** Finds the tables that have a column of this name, and that this user may read. */
  tablesWithColumn(name: string): Promise<TableRef[]>;
  identity(): Promise<Identity>;
  /** The definitions that give a table this column, together with a check that reads other columns too. */
  checkedColumn(column: string, checkName: string, condition: string): string[];
  /** SQL for a time column's milliseconds since 1970. A time without a zone is taken to be the server's. */
  epochOf(column: string): string;
  /** The statements that must run before the table can be created. */
  prerequisites(table: TableRef): Promise<string[]>;
  timeStyle(type: string): TimeStyle;
  /** SQL that reads a time column as text, whatever the connection's settings. */
  timeAsText(column: string, style: TimeStyle): string;
  /** What a literal needs after a time to say that it is in UTC. */
  utcSuffix: string;
  /**
   * Statements that fail unless the lease's row has this owner, and that keep it from changing hands until the
   * transaction ends. An engine that never takes a lease has none.
   */
  leaseFence?(lease: TableRef, owner: string): string[];
}

/** The engine's own lock, which ends with the connection or process that holds it. */
export interface SessionLock {
  tryAcquire(): Promise<boolean>;
  /** Describes the holder, or gives undefined while the lock is free. */
  holder(): Promise<string | undefined>;
  release(): Promise<void>;
}

/** One direction of one migration, as far as an engine needs to know it. */
export interface MigrationScript {
  file: string;
  /** This is undefined for code, whose statements are not known before it runs. */
  statements?: readonly Statement[];
  /** This is false if the migration asks to run without a transaction. */
  transaction?: boolean;
  /** This is false if the migration asks for SQLite's foreign keys to be off. */
  foreignKeys: boolean;
}

export interface Preparation {
  /** The database has tables without transactions, so even a data statement may be impossible to roll back. */
  writesAreFinal?: boolean;
  /** This runs before the migration is recorded, and throws if it must not be. */
  check?(): Promise<void>;
}

/** How to resume a script on a new connection. */
export interface Resumption {
  /** SQL for the values that the script keeps on the connection, which are stored with its progress. */
  stateSql(statements: readonly Statement[]): string | undefined;
  /** Repeats what `earlier` set on the connection, and nothing else that it did. Throws if that cannot be done. */
  restore(earlier: readonly Statement[], state: string | undefined): Promise<void>;
  /** Finds out what became of a standalone statement whose runner vanished. `again` means that it is safe to run. */
  outcomeOf(statement: Statement): Promise<'done' | 'again' | 'unknown'>;
  /** Drops the invalid index that this operation has left, if it has, and gives its name. `schema` is its table's. */
  dropInvalidIndex?(operation: Operation, schema?: string): Promise<string | undefined>;
  /** Whether the catalogue shows the table or index that a statement creates. Only `traceable` progress needs this. */
  hasCreated?(statement: Statement): Promise<boolean>;
}

/**
 * One connection. Its methods reject with a DatabaseError for whatever the database refuses. A migration's statements
 * run under the user's settings. Our own queries and writes run under ours, and leave the user's as they were.
 */
export interface Connection {
  /** The address that leads a further connection to this same server. */
  readonly address: Address;
  /** This becomes another object if a `reset` finds that the server now reads strings or names differently. */
  readonly dialect: Dialect;
  /** The product's name, such as MariaDB. */
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption;
  /** This is absent where every try waits for `lockTimeout`. */
  readonly briefWaits?: BriefWaits;
  /** Whether the migration may have set something that would keep a write of ours from replicas until a `reset`. */
  readonly needsResetBeforeRecord?: boolean;
  /** Whether `executeStandalone` takes `setUp`. A wrapper that does not pass that on must say false. */
  readonly takesSetUp?: boolean;

  /**
   * Runs one query of ours. Outside a transaction it commits by itself, and inside one it must only read. It has the
   * role that the migration has set, unless `as-runner` asks for the one that the run started with.
   */
  select(text: string, role?: 'as-runner'): Promise<QueryResult>;
  /** Sends one statement of ours exactly as it is, such as SAVEPOINT or CREATE DATABASE. */
  administer(text: string): Promise<void>;
  /** Runs one query of a code migration. `statement` is the same query, as the lexer read it. */
  query(query: Query, statement: Statement, want: 'rows' | 'effect'): Promise<QueryResult>;
  /** Runs statements of a script in turn, in the open transaction. */
  execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void>;
  /**
   * Commits `before`, runs a standalone statement and commits `after`, with as little between them as can be. `setUp`
   * holds the script's statements just before it that only set up the connection, which run first of all.
   */
  executeStandalone(
    statement: Statement,
    before: readonly string[],
    after: readonly string[],
    setUp?: readonly Statement[],
  ): Promise<void>;

  /** Looks over all scripts of a run before the first starts, and refuses what the engine cannot run safely. */
  checkAhead?(scripts: readonly MigrationScript[], scope: 'atomic' | 'separate'): Promise<void>;
  /**
   * Sets the connection up for the scripts that run next and share a transaction, going by the database as it is now.
   * `ownTables` must stay writable whatever they do.
   */
  prepare(scripts: readonly MigrationScript[], ownTables: readonly TableRef[]): Promise<Preparation>;
  /** `own` is a script's own BEGIN, which may carry options. */
  begin(own?: Statement, isolation?: Isolation): Promise<void>;
  /** Runs writes of ours in the open transaction, with the role that the run started with. */
  write(writes: readonly string[]): Promise<void>;
  /** Does the same as `write`, and commits. Without an open transaction, the writes make one of their own. */
  commit(writes: readonly string[]): Promise<void>;
  /** Rolls back, and says whether that undid everything since the last commit. */
  rollback(): Promise<boolean>;
  /** Makes the connection what a new one would be, as far as an open transaction allows. The session lock stays. */
  reset(): Promise<void>;

  sessionLock(table: TableRef): SessionLock;
  cancel(): Promise<void>;
  /** Sets whether the connection keeps the process alive while it is idle. */
  keepAlive(keep: boolean): void;
  close(): Promise<void>;
}

export function tableRef(dialect: Dialect, schema: string, name: string): TableRef {
  return { schema, name, sql: `${dialect.quoteName(schema)}.${dialect.quoteName(name)}` };
}
