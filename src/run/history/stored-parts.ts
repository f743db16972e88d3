// The form in which parts are stored with a migration's progress. docs/history.md describes it.
import type { Part, TableCopy } from '../../engines/parts.js';

export interface StoredPart extends Pick<Part, 'continues' | 'undo'> {
  sql: string[];
  alone?: true;
  copy?: TableCopy;
}

export function toStored(part: Part): StoredPart {
  const { continues, undo } = part;
  switch (part.kind) {
    case 'transaction':
      return { sql: part.sql, continues, undo };
    case 'standalone':
      return { sql: [part.sql], alone: true, continues, undo };
    case 'copy':
      return { sql: [], copy: part.copy, continues, undo };
  }
}

export function fromStored({ sql, alone, copy, continues, undo }: StoredPart): Part {
  if (copy) return { kind: 'copy', copy, continues, undo };
  return { ...(alone ? { kind: 'standalone', sql: sql[0] ?? '' } : { kind: 'transaction', sql }), continues, undo };
}
