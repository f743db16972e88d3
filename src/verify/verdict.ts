import type { MilepostError } from '../errors.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import type { Difference } from '../schema/compare.js';
import type { RowExample } from '../text/row-example.js';
import type { Suggestion } from './suggest-down.js';

/** A finding on sample rows that leaves the result as it is. */
export interface RowWarning extends Partial<RowChange> {
  /**
   * `up-loses-data`: the up removes rows or changes values without asking for it. `up-fails-on-rare-value`: it fails on
   * `\u0000` or on a value too long for an index. `down-fails-on-new-rows`: the down fails on a row that only the new
   * schema allows.
   */
  kind: 'up-loses-data' | 'up-fails-on-rare-value' | 'down-fails-on-new-rows';
  message: string;
  /** The mark that would accept it, without `-- migrate:allow`. */
  mark: string;
  /** The line for `samples` that would leave its row out. */
  samples?: string;
}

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
    /** The tables in `unproven` that had sample rows, on all of which the migration failed as its mark allows. */
    failedOnEveryRow: string[];
    /** What was run over sample rows. */
    tried: ('up' | 'down' | 'down-on-new-rows')[];
    warnings: RowWarning[];
    /** What a trigger or ON UPDATE has changed by design. */
    notes: RowChange[];
    /** For a bad result, the mark that would accept it, and the line for `samples` that would leave its row out. */
    mark?: string;
    samples?: string;
  };
}

export function errorOf({ message, file, line }: MilepostError, lead = ''): Verdict['error'] {
  return { message: lead + message, file, line };
}
