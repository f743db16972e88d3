import type { Statement } from '../sql/script.js';
import { DatabaseError } from './database-error.js';

/** The shorter wait for locks that a migration's early tries have. The runner asks for it, and the engine applies it. */
export class BriefWaits {
  /** Which waits the runner wants shortened now. An engine that has one limit for both kinds shortens both. */
  wantedFor?: 'tables' | 'tables-and-rows';

  /** `rulesOut` matches the text of a statement with which a script must keep its ordinary waits. */
  constructor(
    readonly ms: number,
    private readonly rulesOut: RegExp,
  ) {}

  isRuledOutBy(statements: readonly Statement[]): boolean {
    return statements.some(({ verb, text }) => verb !== 'INSERT' && this.rulesOut.test(text));
  }

  /** Notes on an error that its statement had only the brief wait. */
  mark<T>(error: T): T {
    if (error instanceof DatabaseError && error.kind === 'contention') error.waitedBriefly = true;
    return error;
  }
}
