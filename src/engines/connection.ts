import type { Emit } from '../events.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import type { Query } from '../sql/values.js';
import type { Address } from './address.js';
import type { IdleConnections } from './idle-connections.js';

export type Row = Record<string, unknown>;

export type Isolation = 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';

export interface QueryResult {
  rows: Row[];
  /** In the order selected, which an object's keys do not always keep. */
  columns: string[];
  affectedRows: number;
  insertId?: number | bigint;
}

export interface ConnectOptions {
  address: Address;
  /** A `read` connection creates nothing. */
  access: 'read' | 'write';
  lockTimeout: number;
  statementTimeout: number;
  /** Who is running, for others who wait. */
  runner: string;
  /** The user vouches that the connection is theirs alone, even behind a pooler. */
  ownsSession: boolean;
  emit: Emit;
  idleConnections?: IdleConnections;
}

export interface Capabilities {
  /** A rollback undoes schema changes. */
  transactionalSchema: boolean;
  /** A running statement can be cancelled. Otherwise it holds the thread. */
  cancel: boolean;
  /** An INSERT can give back what it stored. */
  returning: boolean;
  /** `session`: only the engine's lock works. `lease`: it would not keep other runners out. */
  lock: 'session' | 'lease' | 'either';
}

export interface TableRef {
  schema: string;
  name: string;
  /** Quoted and qualified, so that nothing a migration sets can redirect it. */
  sql: string;
}

export interface StoredColumn {
  name: string;
  /** In lower case. */
  type: string;
  /** An insert must give it a value. */
  required: boolean;
}

type ColumnType = 'key' | 'fileName' | 'text' | 'longText' | 'integer' | 'time';

/** How a column holds a time: as an instant, as a clock's reading in the project's zone, or as Unix seconds. */
export type TimeStyle = 'instant' | 'wall' | 'unix';

/** What the history and the lease need from an engine. */
export interface Storage {
  types: Record<ColumnType, string>;
  tableOptions: string;
  /** SQL for the server's clock, in milliseconds since 1970. */
  clock: string;
  locate(table: { name: string; schema?: string }): Promise<TableRef>;
  /** Undefined when the table does not exist. */
  columns(table: TableRef): Promise<StoredColumn[] | undefined>;
  /** The tables that have one of these names, in any schema that the connection reaches. */
  tablesNamed(names: readonly string[]): Promise<TableRef[]>;
  /** SQL for a time column's milliseconds since 1970, taking a time without a zone to be the server's. */
  epochOf(column: string): string;
  /** What must run before the table can be created. */
  groundwork(table: TableRef): Promise<string[]>;
  timeStyle(type: string): TimeStyle;
  /** SQL that reads a time column as text, whatever the connection's settings. */
  timeAsText(column: string, style: TimeStyle): string;
  /** Follows a UTC time in a literal. */
  utcSuffix: string;
}

/** The engine's own lock, which ends with the connection or process that holds it. */
export interface SessionLock {
  tryAcquire(): Promise<boolean>;
  /** Describes the holder; undefined while the lock is free. */
  holder(): Promise<string | undefined>;
  release(): Promise<void>;
}

/** One direction of one migration, as far as an engine needs to know it. */
export interface MigrationScript {
  file: string;
  /** Undefined for code. */
  statements?: readonly Statement[];
  foreignKeys: boolean;
}

export interface Preparation {
  /** Even data statements cannot be rolled back. */
  writesAreFinal?: boolean;
  /** Runs before the first transaction. */
  setUp?(): Promise<void>;
  /** Runs before the migration is recorded, and throws if it must not be. */
  check?(): Promise<void>;
}

/** How to resume a script on a new connection. */
export interface Resumption {
  /** SQL for the values that the script keeps on the connection, to be stored with its progress. */
  memory(statements: readonly Statement[]): string | undefined;
  /** Repeats what `earlier` set on the connection. Throws if that cannot be done faithfully. */
  restore(earlier: readonly Statement[], memory: string | undefined): Promise<void>;
  /** What became of a standalone statement whose runner vanished. `again` means that it is safe to run. */
  outcomeOf(statement: Statement): Promise<'done' | 'again' | 'unknown'>;
  /** Whether the catalogue shows the table or index that a statement creates. Only `traceable` progress needs this. */
  hasCreated?(statement: Statement): Promise<boolean>;
}

/** One connection. Its methods reject with a DatabaseError for whatever the database refuses. */
export interface Connection {
  readonly dialect: Dialect;
  /** The product's name, such as MariaDB. */
  readonly product: string;
  readonly version: string;
  readonly can: Capabilities;
  readonly storage: Storage;
  readonly resumption: Resumption;

  /** Runs one query of ours. Outside `begin`, it commits by itself. */
  select(text: string): Promise<QueryResult>;
  /** Runs one statement of ours that no transaction may hold, such as CREATE DATABASE. */
  administer(text: string): Promise<void>;
  /** Runs one query of a code migration. `statement` is the same query, as the lexer read it. */
  query(query: Query, statement: Statement, want: 'rows' | 'effect'): Promise<QueryResult>;
  /** Runs statements of a script in turn, in the open transaction. */
  execute(statements: readonly Statement[], signal?: AbortSignal): Promise<void>;
  /** Runs a standalone statement with `before` stored ahead of it and `after` behind it, as closely as can be. */
  executeStandalone(statement: Statement, before: readonly string[], after: readonly string[]): Promise<void>;

  /** Looks over everything that will run, and refuses what it cannot run safely. `ownTables` must stay writable. */
  prepare(
    scripts: readonly MigrationScript[],
    scope: 'atomic' | 'separate',
    ownTables: readonly TableRef[],
  ): Promise<Preparation[]>;
  /** `own` is a script's own BEGIN, which may carry options. */
  begin(own?: Statement, isolation?: Isolation): Promise<void>;
  /**
   * Runs writes of ours in the open transaction, with the rights that the run started with. Those that may wait can
   * share the next round trip, and fail there.
   */
  write(writes: readonly string[], when?: 'may-wait'): Promise<void>;
  /** As `write`, and commits. Without an open transaction, the writes make one of their own. */
  commit(writes: readonly string[]): Promise<void>;
  /** Says whether everything since the last commit was undone. */
  rollback(): Promise<boolean>;
  /** Takes back whatever a migration set on the connection. The session lock stays. */
  reset(): Promise<void>;

  sessionLock(table: TableRef): SessionLock;
  cancel(): Promise<void>;
  /** Whether the idle connection keeps the process alive. */
  keepAlive(keep: boolean): void;
  close(): Promise<void>;
}

export function tableRef(dialect: Dialect, schema: string, name: string): TableRef {
  return { schema, name, sql: `${dialect.quoteName(schema)}.${dialect.quoteName(name)}` };
}
