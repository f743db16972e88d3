import type { Connection } from '../connection.js';
import type { ForeignKey, Named, SchemaModel, Table } from './model.js';

/**
 * One row, as a SQL literal for each of its table's columns. Under `RowAccess.settings` they give the same row again.
 */
export type Literals = string[];

/** A sequence that gives a column its values. Unlike an engine's built-in counter, it may lag behind the rows. */
export interface Counter {
  table: Named;
  column: string;
  next: bigint;
  /** Its number is only a part of the column's values, as in 'INV-' || nextval(…). */
  isPart?: boolean;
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
  /** What takes `settings` back, where they would change what the rest of a script makes. */
  usualSettings: string[];
  /** Gives a table with the key that the engine keeps beside its columns, as a further first column. */
  withHiddenKey?(table: Table): Table;
  /**
   * The statements that give a database with this schema and its rows the rest of this one's state, such as its
   * counters. With `only`, the counters are those of these tables.
   */
  stateOf(connection: Connection, model: SchemaModel, only?: readonly Table[]): Promise<string[]>;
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

const MOST_CHARACTERS = 200_000;

/** The INSERTs that store a table's rows, without its generated columns. */
export function insertsOf(access: RowAccess, table: Table, rows: readonly Literals[]): string[] {
  const isStored = (_: unknown, i: number): boolean => !table.columns[i]?.generated;
  const columns = table.columns.filter(isStored).map(({ name }) => name);
  const chunks: Literals[][] = [];
  let size = Infinity;
  for (const row of rows) {
    if (size > MOST_CHARACTERS) {
      chunks.push([]);
      size = 0;
    }
    chunks.at(-1)?.push(row.filter(isStored));
    size += String(row).length;
  }
  return chunks.map((chunk) => access.insert(table, columns, chunk));
}
