import type { Isolation, QueryResult } from '../../engines/connection.js';
import type { Query } from '../../sql/values.js';
import type { Database } from '../history/database.js';

export interface TransactionOptions {
  isolation?: Isolation;
  checkpoint?(): string;
}

/**
 * This connects a code migration to its database. Everything that `db` does goes through it, so that the runner sees
 * it.
 */
export interface Channel {
  readonly database: Database;
  /** The id of the migration. */
  readonly migration: string;
  /** Whether the caller is inside a transaction. */
  readonly inTransaction: boolean;
  /** The checkpoint that was last committed, by this run or by an earlier one. */
  readonly checkpoint?: string;
  /** The number of queries and transactions that the code has started. */
  readonly queries: number;
  /** A number that grows whenever the schema may have changed. */
  readonly schemaChanges: number;
  /** Runs reads of our own while none of the code's queries is using the connection. */
  inspect<T>(work: () => Promise<T>): Promise<T>;
  /** Wraps whatever `db` hands to the user, so that a promise which nobody awaits is still waited for. */
  track<T>(work: () => Promise<T>): Promise<T>;
  /** Runs a function that the user gave to `db`, so that work which it leaves running counts as the migration's. */
  callBack<T>(work: () => T): T;
  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult>;
  /** `checkpoint` is stored together with the work, if this is the outermost transaction. */
  transaction<T>(work: () => Promise<T>, options: TransactionOptions): Promise<T>;
  /** Has `undo` called if the transaction that the caller is in is rolled back while the code goes on. */
  onUndo(undo: () => unknown): void;
}

/** `end` is called once the code has returned. It complains of any query that the code built but never sent. */
export type DbFactory = (channel: Channel) => Promise<{ db: unknown; end(): void }>;
