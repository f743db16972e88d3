import type { MilepostError } from '../errors.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import type { Difference } from '../schema/compare.js';
import type { RowExample } from '../text/row-example.js';
import type { Suggestion } from './suggest-down.js';

export interface Verdict {
  id: string;
  file: string;
  result: 'ok' | 'breakpoint' | 'differs' | 'down-failed' | 'up-failed' | 'up-failed-on-rows' | 'loses-rows';
  /** How the schema after the down differs from that before the up. */
  differences: Difference[];
  /** For a breakpoint, with `suggestDown`. */
  suggestion?: Suggestion;
  error?: { message: string; file?: string; line?: number };
  /** With `rows`, for a migration whose schema is in order. */
  rows?: {
    /** How the rows after the down differ from those before the up. If some are not accepted, only those. */
    changes: RowChange[];
    /** A row that shows the failure or the first change. */
    example?: RowExample;
    /** What the migration's marks accept. A loss that `drop-column` or `drop-table` accepts is `data-loss` too. */
    allowed?: 'data-loss' | 'fails-on-rows';
    /**
     * The tables and columns that the migration names or changes, and that could not be filled. Nothing is proven for
     * them.
     */
    unproven: string[];
  };
}

export function errorOf({ message, file, line }: MilepostError, lead = ''): Verdict['error'] {
  return { message: lead + message, file, line };
}
