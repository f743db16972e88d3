// The form in which parts are stored with a migration's progress. docs/history.md describes it.
import type { Batches, Part, TableCopy } from '../../engines/parts.js';

export interface StoredPart extends Pick<Part, 'continues' | 'undo' | 'advice'> {
  sql: string[];
  alone?: true;
  copy?: TableCopy;
  batches?: Batches;
}

/** An earlier release knows no batches, and would run `sql` in their place. It must fail, and not skip them. */
const STOPS_EARLIER_RELEASES = 'SELECT these_batches_need_milepost_0_2_or_later';

export function toStored(part: Part, index: number): StoredPart {
  const common = { continues: part.continues, undo: part.undo, advice: part.advice };
  switch (part.kind) {
    case 'transaction':
      return { sql: part.sql, ...common };
    case 'standalone':
      return { sql: [part.sql], alone: true, ...common };
    case 'batches':
      // When its first part fails, an earlier release forgets all progress, unless that part seems to continue another.
      return {
        sql: [STOPS_EARLIER_RELEASES],
        batches: part.batches,
        ...common,
        ...(index === 0 && { continues: true }),
      };
    case 'copy':
      return { sql: [], copy: part.copy, ...common };
  }
}

export function fromStored({ sql, alone, copy, batches, ...common }: StoredPart, index: number): Part {
  if (batches) return { kind: 'batches', batches, ...common, ...(index === 0 && { continues: undefined }) };
  if (copy) return { kind: 'copy', copy, ...common };
  return { ...(alone ? { kind: 'standalone', sql: sql[0] ?? '' } : { kind: 'transaction', sql }), ...common };
}
