import type { Statement } from '../sql/script.js';

/** `contention` says that other traffic held or wanted what the statement needed, so that a later try may succeed. */
export type FailureKind = 'contention' | 'needs-no-transaction' | 'connection-lost' | 'other';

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
  readonly code: string;

  constructor(
    message: string,
    public kind: FailureKind,
    cause?: unknown,
  ) {
    super(message, { cause });
    this.code = String((cause as { code?: unknown } | undefined)?.code ?? '');
  }

  at(statement: Statement | undefined, position?: number): this {
    this.statement = statement;
    this.position = position;
    return this;
  }
}
