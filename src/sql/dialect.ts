import type { LexerRules, TokenKind } from './lexer.js';
import type { SqlText } from './tokens.js';
import type { RowsUpdate } from './update-rows.js';
import type { Query } from './values.js';

export type EngineName = 'sqlite' | 'postgres' | 'mysql';

/** How a statement relates to the transaction around it. */
export type Effect =
  /** Runs inside a transaction and is undone with it. */
  | 'plain'
  /** Changes only the connection, so a resumed migration needs it again. */
  | 'session'
  /** Cannot run in a transaction, or may commit the one that it is in. */
  | 'standalone'
  | 'begin'
  | 'commit'
  | 'rollback';

/** Sees a statement's tokens in turn, and says of a semicolon whether it lies inside the statement. */
export type BlockTracker = (kind: TokenKind, key: string) => boolean;

/** Something that the engine's own command-line client would handle itself. */
export interface ClientCommand {
  name: string;
  /** Where the command ends in the script. */
  end: number;
  action: 'skip' | 'unsupported' | { delimiter: string } | { statement: string };
}

/** All that differs between engines in how SQL is read and written. */
export interface Dialect {
  name: EngineName;
  /** The engine's command-line client. */
  client: string;
  rules: LexerRules;
  /** The engine takes a NUL character for the end of the SQL. */
  endsAtNul?: boolean;
  /** Names that differ only in case are the same name, tables included. */
  namesIgnoreCase?: boolean;
  /** The same, for columns and indexes. */
  partNamesIgnoreCase?: boolean;
  /** A column's type only says how values are preferably stored, and limits none. */
  typesAreAffinities?: boolean;
  /** A view or trigger may name what does not exist yet. */
  resolvesNamesLate?: boolean;
  /** A schema is a database, so a qualified name can reach another one. */
  schemasAreDatabases?: boolean;
  /** A temporary table hides the table of the same name, even from a query that names the schema. */
  temporaryTablesHideOthers?: boolean;
  quoteName(name: string): string;
  /** A string literal that means the same whatever a migration has set on the connection. */
  quoteText(text: string): string;
  /** Where instants are text in any of several forms: the start of a call that gives one form. */
  instantCall?: string;
  /** A function that fails its statement with the given message. An engine with `instantCall` has one. */
  failFunction?: string;
  /** Follows `INSERT INTO t` for a row of defaults. */
  defaultRow: string;
  /** Ends an INSERT. Without a key it ignores any conflict; `anyColumn` is one that the rows have. */
  onConflict(key: readonly string[], update: readonly string[], anyColumn: string): string;
  /** Whether an error of such an INSERT says that a row conflicts on another key, where the message does not. */
  isOtherConflict?(error: unknown): boolean;
  /** No index serves `(a, b) > (1, 2)`. */
  scansToCompareRows?: boolean;
  /** An enum sorts by the position of its labels, but compares as text. */
  enumsCompareAsText?: boolean;
  /** Text is compared with a JSON column as one JSON string unless it is cast, and IN and BETWEEN ignore the cast. */
  castsJsonToCompare?: boolean;
  /**
   * A FLOAT of four bytes is widened before it is compared, so it does not equal the decimal that it was stored from.
   */
  widensFloats?: boolean;
  /** An average of exact numbers is rounded to a few more places than they have. */
  roundsAverages?: boolean;
  /** Gives many rows their own new values, in few statements. */
  updateRows(update: RowsUpdate): Query[];
  /** Undefined for a statement that the first semicolon ends. `verb` is its first word. */
  blockTracker(verb: string, delimiter: string | undefined): BlockTracker | undefined;
  /** Recognises a client command where a statement could start. */
  clientCommand(text: string, at: number): ClientCommand | undefined;
  /** Whether rows follow the statement, up to a line `\.`. */
  takesInlineData?(sql: SqlText, verb: string): boolean;
  /** The rules for what follows a `SET`, which may change how strings are read. */
  rulesAfter?(sql: SqlText, initial: LexerRules): LexerRules;
  effectOf(sql: SqlText, verb: string): Effect;
  /** Whether a standalone statement leaves an open transaction as it is, as a change to the server's settings does. */
  keepsTransaction?(sql: SqlText & { verb: string }): boolean;
  /** Whether a statement may set a variable that no rollback sets back. */
  maySetVariables?(sql: SqlText): boolean;
  /** The first statement that needs an earlier one of the same script to be committed. */
  needsEarlierCommit?<T extends SqlText & { verb: string }>(statements: readonly T[]): T | undefined;
  /** Why a runner must not send this statement, if it must not. */
  objection?(sql: SqlText, verb: string): string | undefined;
}

export function doubleQuote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function singleQuote(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** The effect of a statement that starts or ends a transaction, from its shape. */
export function transactionEffect(shape: string): Effect | undefined {
  if (/^(BEGIN(?! NOT ATOMIC)|START TRANSACTION)\b/.test(shape)) return 'begin';
  if (/^(COMMIT|END|ROLLBACK|ABORT) PREPARED\b/.test(shape)) return 'standalone';
  if (/^(COMMIT|END)\b/.test(shape)) return 'commit';
  if (/^(ROLLBACK|ABORT)\b/.test(shape) && !/ TO /.test(shape)) return 'rollback';
  return undefined;
}

export function standardOnConflict(key: readonly string[], update: readonly string[]): string {
  const target = key.length > 0 ? ` (${key.map(doubleQuote).join(', ')})` : '';
  const assignments = update.map(doubleQuote).map((column) => `${column} = excluded.${column}`);
  return `ON CONFLICT${target} DO ${update.length > 0 ? `UPDATE SET ${assignments.join(', ')}` : 'NOTHING'}`;
}

/** Gives the dialect itself if it has these rules already, so that comparing the objects shows a change. */
export function withRules(dialect: Dialect, rules: LexerRules): Dialect {
  const { backslashEscapes, doubleQuoted } = dialect.rules;
  return backslashEscapes === rules.backslashEscapes && doubleQuoted === rules.doubleQuoted
    ? dialect
    : { ...dialect, rules };
}
