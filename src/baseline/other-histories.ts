// A table that has the name of another tool's history is left out of a baseline, but it may be the application's.
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { Emit } from '../events.js';
import { matcher } from '../schema/left-alone.js';
import type { Live } from '../scratch/compare-with-live.js';

/** The columns that the histories and locks of other tools have. */
const TOOL_COLUMNS = new Set(
  `id name version version_id version_num dirty is_applied tstamp timestamp batch migration_time index is_locked app applied
  applied_at run_on inserted_at hash checksum created_at updated_at key value installed_rank description type script installed_by
  installed_on execution_time success finished_at migration_name logs rolled_back_at started_at applied_steps_count lock_id locked
  locked_at locked_by lease_expires_at`.split(/\s+/),
);

/**
 * Reports the tables in the project's schemas that were left out because they are named like another tool's history. A
 * table with a column that no such history has may be the application's, so a warning is returned for it. The others
 * only get a notice.
 */
export function otherHistoryNotes(
  { all, live, own }: { all: SchemaModel; live: Live; own: SchemaModel },
  ignore: readonly string[] | undefined,
  emit: Emit,
): string[] {
  const seen = new Set(live.whole.tables.map(labelOf));
  const schemas = [undefined, ...own.schemas.map(({ name }) => name)];
  const isIgnored = matcher(ignore ?? [], live.defaultSchema, false);
  const tables = all.tables.filter(
    (table) => !seen.has(labelOf(table)) && schemas.includes(table.schema) && !isIgnored(table),
  );
  const isUsual = ({ columns }: Table): boolean => columns.every(({ name }) => TOOL_COLUMNS.has(name));
  const sentences = (some: Table[]): string[] =>
    some.length > 0
      ? [
          `The baseline leaves these out as another tool's history: ${some.map(labelOf).join(', ')}. If one is yours, make it in a later migration.`,
        ]
      : [];
  for (const message of sentences(tables.filter(isUsual))) emit({ type: 'notice', message });
  return sentences(tables.filter((table) => !isUsual(table)));
}
