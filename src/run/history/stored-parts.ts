// The form in which parts are stored with a migration's progress. docs/history.md describes it.
import type { Batches, Part, TableCopy } from '../../engines/parts.js';

export interface StoredPart extends Pick<Part, 'continues' | 'undo'> {
  sql: string[];
  alone?: true;
  copy?: TableCopy;
  batches?: Batches;
}

/** An earlier release knows no batches, and would run `sql` in their place. It must fail, and not skip them. */
const STOPS_EARLIER_RELEASES = 'SELECT these_batches_need_milepost_0_2_or_later';

export function toStored(part: Part): StoredPart {
  const { continues, undo } = part;
  switch (part.kind) {
    case 'transaction':
      return { sql: part.sql, continues, undo };
    case 'standalone':
      return { sql: [part.sql], alone: true, continues, undo };
    case 'batches':
      return { sql: [STOPS_EARLIER_RELEASES], batches: part.batches, continues, undo };
    case 'copy':
      return { sql: [], copy: part.copy, continues, undo };
  }
}

export function fromStored({ sql, alone, copy, batches, continues, undo }: StoredPart): Part {
  if (batches) return { kind: 'batches', batches, continues, undo };
  if (copy) return { kind: 'copy', copy, continues, undo };
  return { ...(alone ? { kind: 'standalone', sql: sql[0] ?? '' } : { kind: 'transaction', sql }), continues, undo };
}
