import type { Statement } from '../sql/script.js';

export type FailureKind =
  /** It gave way to other traffic, and may succeed if tried again. */
  'contention' | 'needs-no-transaction' | 'connection-lost' | 'other';

/** A driver's error, in the terms that all engines share. */
export class DatabaseError extends Error {
  /** The user's statement that failed. Absent when it was one of ours. */
  statement?: Statement;
  /** Where in the statement the fault is. */
  position?: number;
  /** The statement took effect, wholly or in part, although the step failed. */
  applied = false;
  readonly code: string;

  constructor(
    message: string,
    readonly kind: FailureKind,
    cause?: unknown,
  ) {
    super(message, { cause });
    this.code = String((cause as { code?: unknown } | undefined)?.code ?? '');
  }

  /** The statement was not understood, so nothing of it ran. */
  get unparsed(): boolean {
    return this.position !== undefined && ['42601', 'ER_PARSE_ERROR'].includes(this.code);
  }

  /** A number did not fit. Guards of ours fail this way on purpose. */
  get overflowed(): boolean {
    return ['22003', 'ER_DATA_OUT_OF_RANGE'].includes(this.code);
  }

  get isDuplicate(): boolean {
    return ['23505', 'ER_DUP_ENTRY'].includes(this.code);
  }

  at(statement: Statement | undefined, position?: number): this {
    this.statement = statement;
    this.position = position;
    return this;
  }
}
