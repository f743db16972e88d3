import type { Isolation, QueryResult } from '../../engines/connection.js';
import type { Query } from '../../sql/values.js';
import type { Database } from '../history/database.js';

export interface TransactionOptions {
  isolation?: Isolation;
  checkpoint?(): string;
}

/** A code migration's way to its connection. Everything that `db` does goes through it, so that the runner sees it. */
export interface Channel {
  readonly run: Database;
  readonly migration: string;
  /** Whether the caller is inside a transaction. */
  readonly inTransaction: boolean;
  /** The checkpoint that was last committed, by this run or by an earlier one. */
  readonly checkpoint?: string;
  /** Grows with each query and each transaction. */
  readonly queries: number;
  /** Grows with everything that may have changed the schema. */
  readonly schemaChanges: number;
  /** Gives `work` the connection to itself, for reads of ours. */
  inspect<T>(work: () => Promise<T>): Promise<T>;
  /** Wraps whatever `db` hands to the user, so that a promise which nobody awaits is still waited for. */
  track<T>(work: () => Promise<T>): Promise<T>;
  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult>;
  /** `checkpoint` is stored together with the work, if this is the outermost transaction. */
  transaction<T>(work: () => Promise<T>, options: TransactionOptions): Promise<T>;
  /** Has `undo` called if the transaction that the caller is in is rolled back while the code goes on. */
  onUndo(undo: () => unknown): void;
}

/** `end` is called once the code has returned, and objects to what it plainly meant to send but never did. */
export type DbFactory = (channel: Channel) => Promise<{ db: unknown; end(): void }>;
