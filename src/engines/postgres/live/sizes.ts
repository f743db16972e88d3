import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import type { TableSize } from '../../schema/live-changes.js';

/** A guess for a table that has pages but has never been counted. A value of no fixed length counts as 16 bytes. */
const ROWS_PER_PAGE = `8168 / (SELECT 28 + coalesce(sum(CASE WHEN attlen > 0 THEN attlen ELSE 16 END), 0) FROM pg_attribute WHERE attrelid = m.oid AND attnum > 0 AND NOT attisdropped)`;

/** The statistics may be old or absent, so they are scaled to the pages that a table has now. */
function query(pages: string, bytes: string): string {
  return `SET LOCAL lock_timeout = 1; SET LOCAL jit = off;
    WITH RECURSIVE own AS (
      SELECT c.oid, nullif(n.nspname, current_schema()) AS schema, c.relname AS name, c.reltuples, c.relpages, ${pages} AS pages, ${bytes} AS bytes
      FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.relkind IN ('r', 'p', 'm') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'),
    family AS (SELECT oid AS top, oid FROM own UNION SELECT top, inhrelid FROM family JOIN pg_inherits ON inhparent = family.oid)
    SELECT t.schema, t.name, sum(m.bytes)::float8 AS bytes, round(sum(CASE
        WHEN m.pages = 0 THEN pg_stat_get_live_tuples(m.oid)
        WHEN m.reltuples > 0 AND m.relpages > 0 THEN m.reltuples::float8 * m.pages / m.relpages
        WHEN pg_stat_get_live_tuples(m.oid) > 0 THEN pg_stat_get_live_tuples(m.oid) ELSE m.pages * ${ROWS_PER_PAGE} END))::float8 AS rows
    FROM own t JOIN family f ON f.top = t.oid JOIN own m ON m.oid = f.oid GROUP BY 1, 2`;
}

/** Asking for a table's size waits behind an exclusive lock, so the statistics are used where one is held or awaited. */
const IS_LOCKED =
  "c.oid IN (SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL)";
const COUNTED_PAGES = 'greatest(c.relpages, 0)';
const BLOCK = "current_setting('block_size')::int8";

export async function sizes(connection: Connection): Promise<TableSize[]> {
  const exact = query(
    `CASE WHEN ${IS_LOCKED} THEN ${COUNTED_PAGES} ELSE pg_relation_size(c.oid) / ${BLOCK} END`,
    `CASE WHEN ${IS_LOCKED} THEN ${COUNTED_PAGES} * ${BLOCK} ELSE pg_total_relation_size(c.oid) END`,
  );
  const { rows } = await connection.select(exact).catch((error) => {
    if (!(error instanceof DatabaseError) || error.kind !== 'contention') throw error;
    return connection.select(query(COUNTED_PAGES, `${COUNTED_PAGES} * ${BLOCK}`));
  });
  return rows.map(({ schema, name, rows: count, bytes }) => ({
    table: { schema: (schema as string | null) ?? undefined, name: String(name) },
    rows: Number(count),
    bytes: Number(bytes),
  }));
}

export async function progress(connection: Connection, runner: string): Promise<string | undefined> {
  const { rows } =
    await connection.select(`SELECT p.phase, p.blocks_done::float8 / nullif(p.blocks_total, 0) AS blocks, p.tuples_done::float8 / nullif(p.tuples_total, 0) AS tuples
    FROM pg_stat_progress_create_index p JOIN pg_stat_activity a USING (pid) WHERE p.datname = current_database() AND a.usename = session_user
    ORDER BY strpos(a.application_name, ${connection.dialect.quoteText(runner.replace(/.* pid/, 'pid'))}) DESC LIMIT 1`);
  const [row] = rows;
  const share = row?.tuples ?? row?.blocks;
  return row && `${row.phase}${typeof share === 'number' ? `, ${Math.floor(share * 100)}%` : ''}`;
}
