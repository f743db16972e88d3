import type { Isolation, QueryResult } from '../engines/connection.js';
import type { Query } from '../sql/values.js';
import type { Database } from './database.js';

/** A code migration's way to its connection. Everything that `db` does goes through it, so that the runner sees it. */
export interface Channel {
  readonly run: Database;
  readonly migration: string;
  /** Gives `work` the connection to itself, for reads of ours. */
  inspect<T>(work: () => Promise<T>): Promise<T>;
  /** Wraps whatever `db` hands to the user, so that a promise which nobody awaits is still waited for. */
  track<T>(work: () => Promise<T>): Promise<T>;
  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult>;
  transaction<T>(work: () => Promise<T>, isolation?: Isolation): Promise<T>;
}

/** `assertSent` throws if the code meant to run a query and never did. */
export type DbFactory = (channel: Channel) => Promise<{ db: unknown; assertSent(): void }>;
