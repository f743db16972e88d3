import type { Connection } from '../connection.js';
import type { ForeignKey, Named, Table } from './model.js';

/**
 * One row, as a SQL literal for each of its table's columns. Under `RowAccess.settings` they give the same row again.
 */
export type Literals = string[];

/** A sequence that gives a column its values. Unlike an engine's built-in counter, it may lag behind the rows. */
export interface Counter {
  table: Named;
  column: string;
  next: bigint;
  /** The statement that makes it go on after this value. */
  passing(value: bigint): string;
}

/** How an engine reads and writes the rows of whole tables, exactly. */
export interface RowAccess {
  /** Gives each table's rows, in no order. A partitioned table gives those of its partitions. */
  read(connection: Connection, tables: readonly Table[]): Promise<Literals[][]>;
  text(text: string): string;
  bytes(hex: string): string;
  /** What a connection needs so that it reads literals as they are meant. */
  settings: string[];
  /** An INSERT that stores these values even in counter columns, and fails on any conflict. */
  insert(table: Table, columns: readonly string[], rows: readonly Literals[]): string;
  /** Whether a table keeps rows of its own, rather than showing those of others. */
  holdsRows(table: Table): boolean;
  /** The ways to empty these tables, the quickest first. A later way gets past more triggers. */
  emptying(tables: readonly Table[]): string[][];
  /** The statements around a transaction in which rows may break these keys for a while. */
  relaxing(keys: readonly [Table, ForeignKey][]): {
    beforeBegin: string[];
    afterBegin: string[];
    beforeCommit: string[];
  };
  counters(connection: Connection, tables: readonly Table[]): Promise<Counter[]>;
}

export const NULL = 'NULL';

export function valuesClause(rows: readonly Literals[]): string {
  return `VALUES${rows.map((row) => `${rows.length > 1 ? '\n  ' : ' '}(${row.join(', ')})`).join(',')}`;
}
