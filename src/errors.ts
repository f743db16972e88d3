import { isError } from './realms.js';

/** Why something failed. docs/output.md gives the exit code of each. */
export type ErrorCode =
  | 'MIGRATION_FAILED'
  | 'MIGRATION_INVALID'
  | 'DATABASE_ERROR'
  | 'UNEXPECTED'
  | 'USAGE'
  | 'SETTINGS'
  | 'BREAKPOINT'
  | 'MISSING'
  | 'MODIFIED'
  | 'RENAMED'
  | 'OUT_OF_ORDER'
  | 'NEEDS_REPAIR'
  | 'NEEDS_ADOPT'
  | 'WOULD_BLOCK'
  | 'NEEDS_BASELINE'
  | 'NOT_DISPOSABLE'
  | 'NOT_UP_TO_DATE'
  | 'FOREIGN_TABLE'
  | 'NOT_ATOMIC'
  | 'NOT_EXPRESSIBLE'
  | 'UNSAFE_MIGRATION'
  | 'HISTORY_CHANGED'
  | 'NOT_CONFIRMED'
  | 'CONNECTION_FAILED'
  | 'LOCK_TIMEOUT'
  | 'LOCK_LOST'
  | 'INTERRUPTED';

/** The lines that lead up to a fault, the faulty one last, and the fault's offset in it. */
export interface Excerpt {
  lines: string[];
  column: number;
  /** The lines are not those of the file. */
  unnumbered?: boolean;
}

export interface ErrorLocation {
  file?: string;
  line?: number;
  excerpt?: Excerpt;
}

interface ErrorDetails extends ErrorLocation {
  /** What state the database is in, and what to do next. */
  hint?: string;
  cause?: unknown;
  /** The part of the message that says why, such as the engine's own words. */
  reason?: string;
}

/** These are kept apart from the errors, since only a message has its secrets hidden before a user gets it. */
const reasons = new WeakMap<MilepostError, string>();

/** Every error that Milepost raises. */
export class MilepostError extends Error {
  override readonly name = 'MilepostError';
  readonly code: ErrorCode;
  hint?: string;
  file?: string;
  line?: number;
  excerpt?: Excerpt;
  /** What the command had done before it failed, in the shape of its usual result. */
  result?: object;

  constructor(code: ErrorCode, message: string, { hint, file, line, excerpt, cause, reason }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.hint = hint;
    this.file = file;
    this.line = line;
    this.excerpt = excerpt;
    if (reason) reasons.set(this, reason);
  }
}

/** Why something failed, without our words about where. It may have several lines. */
export function reasonOf(error: MilepostError): string {
  return reasons.get(error) ?? error.message;
}

/** The first line of the reason, as a part of a sentence. */
export function shortReasonOf(error: MilepostError): string {
  return (reasonOf(error).split('\n')[0] ?? '').replace(/\.$/, '');
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return isError(error) ? error.message : String(error);
}

/** The `code` that Node and the drivers put on their errors. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null)?.code ?? '');
}

export function asMilepostError(error: unknown): MilepostError {
  return error instanceof MilepostError ? error : new MilepostError('UNEXPECTED', messageOf(error), { cause: error });
}
