// What an engine knows about changing a database that is in use: what a statement blocks, and how to avoid that.
import type { Emit } from '../../events.js';
import type { Statement } from '../../sql/script.js';
import type { Query } from '../../sql/values.js';
import type { Connection, Row } from '../connection.js';
import type { Part, Substitution, TableCopy } from '../parts.js';
import type { Named } from './model.js';

/** The kinds of work, the lightest first. All but `none` take longer as a table grows. */
export const WORKS = ['none', 'unknown', 'scan', 'index', 'rewrite'] as const;
export type Work = (typeof WORKS)[number];

/** What one statement has done to a table that was there before its migration. */
export interface Observation {
  /** This is absent where not even the table is known. */
  table?: Named;
  /** The strongest lock that the statement's transaction holds on it, in the engine's words. */
  lock?: string;
  work: Work;
  /** What has to wait for the work. `on` names the table, if that is another one. */
  blocks?: { reads: boolean; on?: Named };
  /** For `unknown`, what could not be seen. */
  doubt?: string;
}

export interface Watched {
  statement: Statement;
  /** This is set for a query of code. */
  query?: Query;
  inTransaction: boolean;
  /** Sends the statement, or another text in its place. */
  send(text?: string): Promise<void>;
}

/** Runs a statement of one migration on a scratch database, and says what it did. */
export type Watcher = (watched: Watched) => Promise<Observation[]>;

export interface TableSize {
  table: Named;
  /** An estimate. It is null where the catalogue gives none. */
  rows: number | null;
  bytes: number | null;
}

/** A substitution as a planner gives it. Where the server refuses `sendAs`, the outcome may be a refusal too. */
export interface OnlineSubstitution extends Omit<Substitution, 'otherwise' | 'decide'> {
  decide?(connection: Connection): Promise<Omit<OnlineSubstitution, 'first' | 'last' | 'decide'> | Refusal | undefined>;
  otherwise?(error: unknown): Promise<Part[] | Refusal | undefined>;
}

export interface Refusal {
  statement: Statement;
  /** Completes "This statement …". */
  reason: string;
  remedy: string;
}

export type BatchQuestions = Pick<OnlineScript, 'batchingOf' | 'wouldBatchIfAsked' | 'defaultFillOf'>;

export const ASK_FOR_BATCHES = 'If the application may see it half done, put `-- migrate:batch` on the line before it.';

export interface OnlineScript {
  statements: readonly Statement[];
  /** The number of statements that have run already. */
  done: number;
  /** The parts of those statements that a stopped run has left to do. */
  unfinished?: readonly Part[];
  /** Run as written, it would be one transaction. */
  isOneTransaction: boolean;
  /** Whether the author has accepted that this statement blocks. */
  isAllowed(statement: Statement): boolean;
  /**
   * Whether an UPDATE or DELETE can run in batches, outside any transaction and without a lock on its table. `asked`
   * means that its author wants that, and `obstacle` completes "It cannot run in batches, since …".
   */
  batchingOf(statement: Statement): 'possible' | 'asked' | { obstacle: string } | undefined;
  /** Whether `-- migrate:batch` would make a statement run in batches that does not do so now. */
  wouldBatchIfAsked(statement: Statement): boolean;
  /** The part that gives a column which this statement adds its default, in the rows where it is NULL. */
  defaultFillOf(statement: Statement, column: string): Part | { obstacle: string };
}

export interface OnlineForm {
  substitutions: OnlineSubstitution[];
  refusals: Refusal[];
  /** The statements to run in batches. The caller makes their substitutions, so none of the others may cover one. */
  batched?: Statement[];
  /** It would have been one transaction, and is none now. */
  isSplit: boolean;
}

export interface OnlineRequest {
  connection: Connection;
  connectAgain(): Promise<Connection>;
  /** The scripts of a run, in order. Each builds on those before it. */
  scripts: readonly OnlineScript[];
  /** The tables that exist now. */
  tables: readonly Named[];
  /** Without a table, it says whether an empty one counts. */
  isLarge(table?: Named): Promise<boolean>;
  hasTool: boolean;
}

export interface ToolRun {
  connection: Connection;
  settings: { online?: { args: readonly string[] }; lockTimeout: number; lockRetries: number };
  emit: Emit;
  signal: AbortSignal;
}

/** A column of a primary key. Both are SQL: its name, and an expression that gives its value as the text of a literal. */
export interface KeyColumn {
  name: string;
  literal: string;
}

/** What running a statement in batches needs from an engine. */
export interface Batching {
  /** Gives undefined for a table without a primary key, or with one whose values cannot be written exactly. */
  keyOf(query: (sql: string) => Promise<Row[]>, table: string): Promise<KeyColumn[] | undefined>;
  /** Whether a key with a column of this type, as the schema model spells it, will do. */
  takesKeyType(type: string): boolean;
  /** For each function whose value is fixed when a statement starts: SQL that gives a call's value as a literal. */
  clockFunctions: Record<string, (call: string) => string>;
  /** Those of them that need no parentheses. */
  clockWords: readonly string[];
}

export interface LiveChanges {
  /** An engine without this runs nothing in batches. */
  batching?: Batching;
  /**
   * Reads the catalogue, and waits for no lock. With `large`, an engine whose estimates may be old counts each table
   * that seems smaller, as far as that number.
   */
  sizes(connection: Connection, large?: number): Promise<TableSize[]>;
  /** Starts on a migration. The tables that are there now are those that count. */
  watch(connection: Connection): Promise<Watcher>;
  /** Gives a form for each script. It leaves the database as it was. */
  planOnline(request: OnlineRequest): Promise<OnlineForm[]>;
  /** It is safe to call again after a kill at any point. */
  copyTable?(copy: TableCopy, run: ToolRun): Promise<void>;
  /**
   * Removes what a stopped copy has left: the tool's triggers, its copy, and the table that was set aside. It is safe at
   * any point. It gives true if it found the table set aside, which means that the change has taken effect.
   */
  clearCopy?(copy: TableCopy, connection: Connection): Promise<boolean>;
  /** Describes how far the server has got with the statement of this runner. */
  progress?(connection: Connection, runner: string): Promise<string | undefined>;
}

export const DOES: Record<Work, string> = {
  none: 'changes',
  unknown: 'may work through',
  scan: 'scans',
  index: 'builds an index on',
  rewrite: 'rewrites',
};

export const IN_BATCHES = 'Move it to a migration of its own, and go in batches.';
export const IN_NEW_COLUMN = 'Add a new column or table beside the old one, fill it in batches, and switch over.';

export function cannotJudge(statement: Statement, why: string): Refusal {
  return {
    statement,
    reason: `cannot be judged: ${why}`,
    remedy: 'Write it as plain statements, or look at it with `migrate rehearse`.',
  };
}
