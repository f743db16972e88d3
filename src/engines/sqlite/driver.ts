import { codeOf, MilepostError, messageOf } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf, unquote } from '../../sql/tokens.js';
import { DatabaseError } from '../database-error.js';

/** The part of better-sqlite3's interface that is used, which node-sqlite.ts provides as well. */
export interface Database {
  readonly open: boolean;
  readonly inTransaction: boolean;
  prepare<Result = unknown>(text: string): Prepared<Result>;
  exec(text: string): void;
  pragma(text: string, options?: { simple: boolean }): unknown;
  function(name: string, options: { varargs?: boolean; directOnly?: boolean }, run: (value: unknown) => unknown): void;
  unsafeMode(on: boolean): void;
  close(): void;
}

export interface Prepared<Result = unknown> {
  /** Whether it gives rows. */
  readonly reader: boolean;
  /** Whether it writes no rows. */
  readonly readonly: boolean;
  columns(): { name: string; type: string | null }[];
  safeIntegers(): this;
  raw(): this;
  pluck(): this;
  run(...values: unknown[]): { changes: number; lastInsertRowid: number | bigint };
  get(...values: unknown[]): Result | undefined;
  all(...values: unknown[]): Result[];
}

export interface OpenOptions {
  readonly?: boolean;
  fileMustExist?: boolean;
  /** How many milliseconds to wait for a lock. */
  timeout?: number;
}

const NEEDS_NO_TRANSACTION =
  /^(cannot (VACUUM|change .* wal mode)|temporary storage cannot be changed|Safety level may not be changed) (from within|inside) a transaction$/;

export function prepareError(db: Database, text: string): string | undefined {
  try {
    db.prepare(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/**
 * The driver gives no offset, but the message names a token. If there are several like it, this finds the first at
 * which parsing fails.
 */
function positionOf(db: Database, statement: Statement, message: string): number | undefined {
  const near = /^(?:near|unrecognized token:) "(.*)"/s.exec(message)?.[1];
  const name = /(?:no such \w+:|no column named|column name:) "?(?:\S+\.)?([^\s"]+)/.exec(message)?.[1];
  if (near === undefined && name === undefined) return undefined;
  const matches = tokensOf(statement).filter((token) => token.text === near || unquote(token) === name);
  const failsThere = matches
    .slice(0, 50)
    .find(({ start, text }) => prepareError(db, statement.text.slice(0, start + text.length)) === message);
  return (failsThere ?? matches[0])?.start;
}

export function translate(cause: unknown, db: Database, statement?: Statement): Error {
  if (cause instanceof MilepostError || cause instanceof DatabaseError) return cause;
  const message = messageOf(cause);
  // SQLite has no code of its own for this. A trigger or constraint that uses the same words has another code.
  const outside = codeOf(cause) === 'SQLITE_ERROR' && NEEDS_NO_TRANSACTION.test(message);
  const kind = codeOf(cause).startsWith('SQLITE_BUSY') ? 'contention' : outside ? 'needs-no-transaction' : 'other';
  return new DatabaseError(message, kind, cause).at(statement, statement && positionOf(db, statement, message));
}
