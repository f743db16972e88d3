// What a statement does. Each part keeps its source, so that another form of the statement can use the author's words.
import type { QualifiedName, Token } from '../tokens.js';

/** A part of a statement as it was written. The tokens' positions count from the start of the statement. */
export interface Source {
  text: string;
  tokens: readonly Token[];
}

/** A name without its quotes, in lower case where the engine folds it. `source` is how it was written. */
export interface ObjectName extends QualifiedName {
  source: Source;
}

export type IndexType = 'index' | 'unique' | 'fulltext' | 'spatial' | 'vector';

/** A constraint, or one of the indexes that MySQL declares in the same place. */
export interface Constraint {
  type: IndexType | 'primary' | 'foreign' | 'check' | 'exclude' | 'not-null';
  name?: string;
  /** All of it but `CONSTRAINT <name>`. */
  definition: Source;
  /** The columns of a key or index. One that stands in a column's definition has that column. */
  columns: string[];
  /** What follows a key's columns, such as INCLUDE or DEFERRABLE. */
  options: Source;
  /** A check's condition, without its parentheses. */
  condition?: Source;
  references?: ObjectName;
  /** The index that a key takes over. */
  usingIndex?: string;
  nullsNotDistinct: boolean;
  isNotValid: boolean;
  isEnforced: boolean;
}

export type ColumnClause = { source: Source } & (
  | { kind: 'not-null' | 'null' | 'identity' | 'on-update' | 'other' }
  | { kind: 'default'; value: Source }
  | { kind: 'generated'; isStored: boolean }
  | { kind: 'constraint'; constraint: Constraint }
);

export interface ColumnDefinition {
  name: string;
  source: Source;
  /** It has no tokens where SQLite lets the type be left out. */
  type: Source;
  /** All that follows the type. */
  clauses: ColumnClause[];
}

export type ActionFacts =
  | { kind: 'add-column'; column: ColumnDefinition; ifNotExists: boolean }
  /** MySQL's `ADD (a int, b int)`. */
  | { kind: 'add-list'; actions: Action[] }
  | { kind: 'drop-column'; column: string; ifExists: boolean; cascades: boolean }
  | { kind: 'rename-column'; column: string; to: string }
  /** MySQL's MODIFY and CHANGE. The definition has the name that the column gets. */
  | { kind: 'redefine-column'; column: string; definition: ColumnDefinition }
  | { kind: 'set-type'; column: string; type: Source; using?: Source }
  | { kind: 'set-default'; column: string; value: Source }
  | { kind: 'set-not-null' | 'drop-not-null' | 'drop-default' | 'set-expression'; column: string }
  /** `setting` is one of the dialect's `columnSettings`, such as `SET STATISTICS`. */
  | { kind: 'column-setting'; column: string; setting: string }
  | { kind: 'add-constraint'; constraint: Constraint }
  /** `type` is `constraint` where the statement does not say which kind it is. A primary key may have no name. */
  | {
      kind: 'drop-constraint';
      type: 'constraint' | 'index' | 'primary' | 'foreign' | 'check';
      name?: string;
      ifExists: boolean;
      cascades: boolean;
    }
  | { kind: 'validate-constraint'; name: string }
  | { kind: 'rename-constraint'; name: string; to: string }
  | { kind: 'rename-table'; to: ObjectName }
  | { kind: 'set-schema'; schema: string }
  /** `verb` is one of the dialect's `partitionVerbs`. `table` is the other table that takes part, if one does. */
  | { kind: 'partition'; verb: string; table?: ObjectName }
  /** MySQL's ALGORITHM and LOCK. The value is in upper case. */
  | { kind: 'algorithm' | 'lock'; value: string }
  /** `setting` is one of the dialect's `tableSettings`, such as `OWNER TO` or `ENGINE`. */
  | { kind: 'table-setting'; setting: string }
  | { kind: 'other' };

/** One action of an ALTER TABLE. */
export type Action = ActionFacts & { source: Source };

export type TableKind = 'table' | 'view' | 'materialized view' | 'foreign table';

export interface AlterTable {
  kind: 'alter-table';
  object: TableKind;
  table: ObjectName;
  /** All that stands before the first action, and all that follows. */
  head: Source;
  body: Source;
  actions: Action[];
  ifExists: boolean;
  /** MariaDB's ALTER ONLINE and ALTER IGNORE. */
  isOnline: boolean;
  ignoresErrors: boolean;
}

/** What follows the name in a CREATE TABLE or CREATE VIEW. */
export interface TableContents {
  columns: ColumnDefinition[];
  constraints: Constraint[];
  /** The table of which it is a partition, or those from which it inherits. */
  parents: ObjectName[];
  isPartition: boolean;
  like?: ObjectName;
  /** Whether it is filled from a query now. A view's query does not count, nor does one WITH NO DATA. */
  isFilled: boolean;
  /** The tables in its query. */
  reads: TableUse[];
}

export interface CreateTable {
  kind: 'create-table';
  object: TableKind;
  table: ObjectName;
  isTemporary: boolean;
  ifNotExists: boolean;
  orReplace: boolean;
  /** This is read when it is first asked for. */
  readonly contents: TableContents;
}

export interface CreateIndex {
  kind: 'create-index';
  type: IndexType;
  name?: ObjectName;
  table: ObjectName;
  /** From the index's type up to ON, such as `UNIQUE INDEX i USING BTREE`. */
  head: Source;
  /** All that follows the table, up to MySQL's ALGORITHM and LOCK, which are the `options`. */
  definition: Source;
  options: Action[];
  isConcurrent: boolean;
  /** ON ONLY leaves out the partitions. */
  isOnly: boolean;
  ifNotExists: boolean;
  orReplace: boolean;
}

export interface Drop {
  kind: 'drop';
  /** One of the dialect's `objects` in lower case, such as `table`, `index` or `schema`. */
  object: string;
  names: ObjectName[];
  /** The table after ON, for a trigger, policy, rule or MySQL index. */
  table?: ObjectName;
  /** MySQL's ALGORITHM and LOCK. */
  options: Action[];
  ifExists: boolean;
  cascades: boolean;
  isConcurrent: boolean;
  isTemporary: boolean;
}

/** CREATE or ALTER of anything that has no kind of its own. */
export interface ObjectChange {
  kind: 'create' | 'alter';
  /** One of the dialect's `objects` in lower case, such as `trigger` or `function`. */
  object: string;
  name: ObjectName;
  /** The table after ON, for a trigger or policy, or after TO for a rule. */
  table?: ObjectName;
  renamedTo?: string;
  ifNotExists: boolean;
  orReplace: boolean;
  /** What follows the name. */
  readonly rest: Source;
}

export interface TableUse extends ObjectName {
  alias?: string;
}

export interface Assignment {
  /** There are several in `SET (a, b) = …`. */
  columns: string[];
  value: Source;
}

export interface Write {
  /** REPLACE, COPY FROM and LOAD DATA count as `insert`. */
  verb: 'insert' | 'update' | 'delete' | 'merge';
  /** The tables that it changes. Where a statement on several tables does not say which, they are all here. */
  tables: TableUse[];
  /** Where its verb stands in the statement. */
  start: number;
  assignments: Assignment[];
  /** Without the word WHERE. */
  where?: Source;
  /** What follows the condition or its place, such as ORDER BY, LIMIT or RETURNING. */
  tail?: Source;
  hasLimit: boolean;
  /** It stands inside a WITH. */
  isInner?: boolean;
  /** Its tables stand in a list or a join with others. */
  isJoined: boolean;
}

/** A statement that reads or writes rows. Its parts are read when they are first asked for. */
export interface Query {
  kind: 'query';
  /** The writes inside a WITH come first. */
  readonly writes: Write[];
  /** The tables that it reads besides those that it writes. One that it names a second time is here too. */
  readonly reads: TableUse[];
  /** It is a SELECT that ends in FOR UPDATE or the like. */
  readonly locksRows: boolean;
  /** It is an insert that replaces or updates a row which is in its way. */
  readonly overwrites: boolean;
  /** The table that PostgreSQL's SELECT INTO creates. */
  readonly into?: ObjectName;
}

export type Operation =
  | AlterTable
  | CreateTable
  | CreateIndex
  | Drop
  | ObjectChange
  | Query
  | { kind: 'rename-tables'; renames: { from: ObjectName; to: ObjectName }[] }
  | { kind: 'truncate'; tables: ObjectName[]; cascades: boolean }
  /**
   * One of the dialect's `maintenanceVerbs`, such as REINDEX or OPTIMIZE. `options` are the words before the names.
   * Without names it is about the whole database.
   */
  | { kind: 'maintain'; verb: string; options: string[]; names: ObjectName[]; rest: Source }
  | { kind: 'use'; database: string }
  /** SQLite's ATTACH. The file is an expression, and mostly one string. */
  | { kind: 'attach'; file: Source; as: string }
  /** Whatever the reader does not understand. */
  | { kind: 'other' };
