// Reads what a transaction has done to tables so far. None of this needs a superuser.
import type { Connection } from '../../connection.js';
import type { Work } from '../../schema/live-changes.js';

export interface Relation {
  oid: string;
  schema: string;
  name: string;
  /** `r`, `p` for a partitioned table, or `m` for a materialised view. */
  kind: string;
  /** The number of its data file, which changes when the table is rewritten. */
  file: string;
  scans: number;
  indexScans: number;
  /** The files of its indexes. A partitioned index has none, and is given by its name. */
  indexes: string[];
  parent: string | null;
  /** The tables that its foreign keys refer to. */
  referenced: string[];
  locks: string[];
}

export type Relations = Map<string, Relation>;

/** The modes of a lock, the weakest first. */
export const MODES = [
  'AccessShare',
  'RowShare',
  'RowExclusive',
  'ShareUpdateExclusive',
  'Share',
  'ShareRowExclusive',
  'Exclusive',
  'AccessExclusive',
];

export async function readRelations(connection: Connection, which: 'own' | 'temporary'): Promise<Relations> {
  const { rows } = await connection.select(`SET LOCAL jit = off;
    WITH held AS MATERIALIZED (SELECT relation, json_agg(mode) AS modes FROM pg_locks WHERE pid = pg_backend_pid() GROUP BY 1),
    built AS MATERIALIZED (SELECT indrelid, sum(pg_stat_get_xact_numscans(indexrelid))::int AS scans,
        json_agg(CASE relkind WHEN 'I' THEN relname::text ELSE relfilenode::text END) AS files
      FROM pg_index JOIN pg_class x ON x.oid = indexrelid
      WHERE ${which === 'own' ? 'indrelid >= 16384' : 'x.relnamespace = pg_my_temp_schema()'} GROUP BY 1)
    SELECT c.oid::text, n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relfilenode::text AS file,
      pg_stat_get_xact_numscans(c.oid)::int AS scans, coalesce(b.scans, 0) AS "indexScans", coalesce(b.files, '[]') AS indexes,
      (SELECT min(inhparent)::text FROM pg_inherits WHERE inhrelid = c.oid) AS parent, coalesce(h.modes, '[]') AS locks,
      (SELECT coalesce(json_agg(confrelid::text), '[]') FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f') AS referenced
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace LEFT JOIN held h ON h.relation = c.oid LEFT JOIN built b ON b.indrelid = c.oid
    WHERE c.relkind IN ('r', 'p', 'm') AND ${which === 'own' ? "n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'" : 'n.oid = pg_my_temp_schema()'}`);
  return new Map(
    (rows as unknown as Relation[]).map((row) => [
      row.oid,
      { ...row, locks: row.locks.map((mode) => mode.replace(/Lock$/, '')) },
    ]),
  );
}

/** The work that was done on each table between two readings. */
export function workBetween(before: Relations, after: Relations, scans: 'any' | 'sequential'): Map<string, Work> {
  const work = new Map<string, Work>();
  const parents = new Set([...after.values()].map(({ parent }) => parent));
  for (const [oid, now] of after) {
    const was = before.get(oid);
    if (!was) continue;
    if (was.file !== now.file) work.set(oid, 'rewrite');
    else if (
      now.indexes.some((file) => !was.indexes.includes(file)) &&
      !(now.kind === 'p' && (parents.has(oid) || now.indexes.length <= was.indexes.length))
    )
      work.set(oid, 'index');
    else if (now.scans > was.scans || (scans === 'any' && now.indexScans > was.indexScans)) work.set(oid, 'scan');
  }
  // Checking a foreign key also reads the referenced table, but only the size of the referring table decides how long
  // that takes. So the scan of the referenced table does not count.
  for (const { oid, referenced, scans: count, indexScans } of after.values()) {
    const was = before.get(oid);
    const isRead = count + indexScans > (was ? was.scans + was.indexScans : 0);
    const isReferenced = (other: string | null | undefined): boolean =>
      other != null && (referenced.includes(other) || isReferenced(after.get(other)?.parent));
    for (const [other, kind] of work)
      if (scans === 'any' && isRead && other !== oid && kind === 'scan' && isReferenced(other)) work.delete(other);
  }
  return work;
}

export function strongestLock({ locks }: Relation): number {
  return Math.max(-1, ...locks.map((mode) => MODES.indexOf(mode)));
}

/** Whether the locks on a table block writes. For a materialised view, which nobody writes to, reads count instead. */
export function isBlocked(relation: Relation): boolean {
  return strongestLock(relation) >= MODES.indexOf(relation.kind === 'm' ? 'AccessExclusive' : 'Share');
}
