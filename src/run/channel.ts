import type { Connection, Isolation, QueryResult } from '../engines/connection.js';
import type { Emit } from '../events.js';
import type { Query } from '../sql/values.js';

/** A code migration's way to its connection. Everything that `db` does goes through it, so that the runner sees it. */
export interface Channel {
  readonly connection: Connection;
  readonly migration: string;
  readonly emit: Emit;
  /** Wraps whatever `db` hands to the user, so that a promise which nobody awaits is still waited for. */
  track<T>(work: () => Promise<T>): Promise<T>;
  send(query: Query, want: 'rows' | 'effect'): Promise<QueryResult>;
  transaction<T>(work: () => Promise<T>, isolation?: Isolation): Promise<T>;
}

export type DbFactory = (channel: Channel) => Promise<unknown>;
