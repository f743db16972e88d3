import type { Statement } from '../sql/script.js';

/** `contention` says that other traffic held or wanted what the statement needed, so that a later try may succeed. */
export type FailureKind = 'contention' | 'needs-no-transaction' | 'read-only' | 'connection-lost' | 'other';

const READ_ONLY_HINT =
  'The database is read-only for this connection. If it is a standby or a replica, connect to the primary instead.';

/** A driver's error, in the terms that all engines share. */
export class DatabaseError extends Error {
  /** The user's statement that failed. This is absent when the statement was one of ours. */
  statement?: Statement;
  /** The offset of the fault in that statement's text. */
  position?: number;
  /** The statement took effect, wholly or in part, although the step failed. */
  applied = false;
  /** The server could not parse the statement itself, so nothing of it ran. */
  unparsed = false;
  /** A row with the same unique key exists. */
  isDuplicate = false;
  /** The statement gave way after the brief wait of an early try. */
  waitedBriefly = false;
  hint?: string;
  readonly code: string;

  constructor(
    message: string,
    public kind: FailureKind,
    cause?: unknown,
  ) {
    super(message, { cause });
    if (kind === 'read-only') this.hint = READ_ONLY_HINT;
    this.code = String((cause as { code?: unknown } | undefined)?.code ?? '');
  }

  at(statement: Statement | undefined, position?: number): this {
    this.statement = statement;
    this.position = position;
    return this;
  }

  /** Whether rows do not meet a constraint, which the servers report with an SQLSTATE of class 23. */
  get violatesConstraint(): boolean {
    const { sqlState, code } = (this.cause ?? {}) as { sqlState?: string; code?: string };
    return String(sqlState ?? code).startsWith('23');
  }
}
