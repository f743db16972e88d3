// Exports of DB Browser and D1 list their tables by name or by age, so a child's rows can come before its parent's.
import type { Statement } from '../../sql/script.js';
import { operationOf } from '../../sql/statements/read.js';
import type { Database } from './driver.js';

const WRITE_NO_ROWS = ['CREATE', 'PRAGMA', 'BEGIN', 'COMMIT', 'END', 'ANALYZE'];

/** The tables, in lower case, on which an insert may delete or update rows, and so may need to cascade. */
function tablesWithSideEffects(db: Database): string[] {
  const query =
    "SELECT lower(tbl_name) AS name FROM sqlite_schema WHERE type = 'trigger' OR sql LIKE '%CONFLICT%REPLACE%'";
  return db
    .prepare<{ name: string }>(query)
    .all()
    .map(({ name }) => name);
}

/** The table that a statement adds rows to. Gives null if it may change or remove rows, and undefined if it writes none. */
function filledTable(statement: Statement): string | null | undefined {
  if (WRITE_NO_ROWS.includes(statement.verb)) return undefined;
  const operation = operationOf(statement);
  const write = operation.kind === 'query' && !operation.overwrites ? operation.writes[0] : undefined;
  const table = write?.tables[0]?.name.toLowerCase();
  if (table?.startsWith('sqlite_')) return undefined;
  return write?.verb === 'insert' && table ? table : null;
}

/**
 * Whether a script fills a table before it first makes or fills that table's parent, and does nothing that could
 * cascade. Switching the keys off then changes only when they are checked.
 */
export function fillsChildFirst(
  db: Database,
  statements: readonly Statement[],
  parentsOf: (table: string) => string[],
): boolean {
  const filled = new Set<string>();
  const awaited = new Set<string>();
  let [isOutOfOrder, mayHaveSideEffects] = [false, false];
  for (const statement of statements) {
    const table = filledTable(statement);
    if (table === null || (table && mayHaveSideEffects)) return false;
    const operation = statement.verb === 'CREATE' ? operationOf(statement) : undefined;
    mayHaveSideEffects ||= operation !== undefined && /\bTRIGGER\b|\bCONFLICT\s+REPLACE\b/i.test(statement.text);
    const created = operation?.kind === 'create-table' ? operation.table.name.toLowerCase() : undefined;
    isOutOfOrder ||= awaited.has(table ?? created ?? '');
    if (!table || filled.has(table)) continue;
    for (const parent of parentsOf(table)) if (!filled.has(parent)) awaited.add(parent);
    filled.add(table);
  }
  return isOutOfOrder && !tablesWithSideEffects(db).some((table) => filled.has(table));
}
