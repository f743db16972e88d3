import type { Isolation, Row } from '../engines/connection.js';
import type { Schema } from '../schema/schema.js';
import type { EngineName } from '../sql/dialect.js';
import type { Sql, SqlTag } from '../sql/tag.js';

// The whole surface of `db`. docs/data.md describes it.

export interface InsertOptions {
  /** What to do with a row that a unique key already has. `update` defaults to all given columns but the key. */
  onConflict?: 'ignore' | { key: readonly string[]; update?: readonly string[] };
}

/**
 * What a code migration receives, bound to its own connection and transaction. A query is a `sql` fragment,
 * or text with `?` placeholders and an array of values.
 */
export interface Db {
  readonly engine: EngineName;
  readonly sql: SqlTag;
  /** `insertId` is the generated key after an INSERT of exactly one row. */
  execute(
    query: string | Sql,
    values?: readonly unknown[],
  ): Promise<{ affectedRows: number; insertId: number | bigint | undefined }>;
  all<T = Row>(query: string | Sql, values?: readonly unknown[]): Promise<T[]>;
  /** The first row. */
  one<T = Row>(query: string | Sql, values?: readonly unknown[]): Promise<T | undefined>;
  /** The first value of the first row. */
  value<T = unknown>(query: string | Sql, values?: readonly unknown[]): Promise<T | undefined>;
  /** Runs `work` so that it is undone if it throws. Inside a transaction, that is a savepoint. */
  transaction<T>(work: (db: Db) => Promise<T> | T, options?: { isolation?: Isolation }): Promise<T>;
  /** Inserts any number of rows, all or none. */
  insert(table: string, rows: object | readonly object[], options?: InsertOptions): Promise<void>;
  table<T extends object = Row>(name: string, options?: TableOptions<T>): DataTable<T>;
  /** The schema as it is now, with what this migration has changed so far. */
  schema(): Promise<Schema>;
  /** Shows a line to whoever runs the migration. */
  log(message: unknown): void;
}

export interface Converter {
  /** Neither is called for NULL. */
  read(stored: never): unknown;
  write(value: never): unknown;
}

/** As much of a Standard Schema as is used here. */
interface StandardSchema {
  readonly '~standard': {
    validate(value: unknown): StandardResult | Promise<StandardResult>;
  };
}

interface StandardResult {
  readonly value?: unknown;
  readonly issues?:
    | readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[]
    | undefined;
}

export interface TableOptions<T> {
  /** `created_at` becomes `createdAt`. */
  camelCase?: boolean;
  /** The column of a property. */
  columns?: Record<string, string>;
  /** A property that gathers the columns with a prefix: `{ address: 'address_' }`. */
  nested?: Record<string, string>;
  /** By property or column. */
  convert?: Record<string, 'json' | 'boolean' | 'date' | Converter>;
  /** May change the row. It comes before `validate`. */
  beforeWrite?(row: T, action: 'insert' | 'update'): unknown;
  /** A function fails a row by throwing, or by returning false or a reason. */
  validate?: StandardSchema | ((row: T) => unknown);
}

/**
 * Each property is compared with a value, with null, or by `{ eq, ne, gt, gte, lt, lte, in, notIn, between, like }`.
 * `AND` and `OR` take lists of criteria.
 */
export type Criteria = Sql | { AND?: readonly Criteria[]; OR?: readonly Criteria[]; [property: string]: unknown };

export interface Relation {
  /** A name, or a `db.table()` with options of its own. */
  table: string | DataTable<never> | DataTable<Row>;
  /**
   * Where several foreign keys fit: the column of the one that is meant. With `through`, the one that points back here.
   */
  by?: string;
  through?: string;
  /** For a table that refers to itself: the rows that refer to this one. */
  many?: boolean;
}

/** Tables by name, or properties with their relations. */
export type Relations = readonly string[] | Record<string, string | Relation>;

export interface FindOptions {
  /** The primary key breaks ties. NULL counts as the highest value. */
  orderBy?: string | Record<string, 'asc' | 'desc'> | Sql;
  limit?: number;
  offset?: number;
  with?: Relations;
}

export interface BatchOptions {
  /** The default is 1000. */
  size?: number;
  where?: Criteria;
  with?: Relations;
  /** Between batches: milliseconds, or a duration such as `200ms`. */
  pause?: number | string;
}

export interface AggregateOptions {
  where?: Criteria;
  groupBy?: string | readonly string[];
  sum?: string;
  avg?: string;
  min?: string;
  max?: string;
}

export interface DataTable<T extends object = Row> {
  /** By primary key: a value, or for a composite one an array or an object. */
  get(key: unknown, options?: Pick<FindOptions, 'with'>): Promise<T | undefined>;
  find(where?: Criteria, options?: FindOptions): Promise<T[]>;
  count(where?: Criteria): Promise<number>;
  /**
   * A row a group, with the grouping properties, `count`, and each of `sum`, `avg`, `min` and `max` that is asked for.
   */
  aggregate(options: AggregateOptions): Promise<Row[]>;
  insert(rows: readonly Partial<T>[], options?: InsertOptions): Promise<void>;
  /** Gives the row as it was stored. */
  insert(row: Partial<T>): Promise<T>;
  /** Each gives the number of rows. `{}` is all of them. */
  update(where: Criteria, changes: { [K in keyof T]?: T[K] | Sql }): Promise<number>;
  delete(where: Criteria): Promise<number>;
  /** Writes the changed columns of rows that were fetched here, and gives the number of rows that had any. */
  save(rows: T | readonly T[]): Promise<number>;
  /** Walks the table by primary key. Outside a transaction, each batch commits together with a checkpoint. */
  eachBatch(options: BatchOptions, work: (rows: T[]) => unknown): Promise<void>;
}
