// A migration that a baseline covers gets a row too, so that a checkout from before the baseline does not run it again.
import { messageOf } from '../../errors.js';
import { coveredByApplied } from '../../migrations/baselines.js';
import type { MigrationFile } from '../../migrations/migration-file.js';
import { idOf } from '../../migrations/names.js';
import { OTHER_SCRIPT } from '../../migrations/scan.js';
import { COVERED, isApplied, isCovered } from '../history/history-record.js';
import { deleteRow, insertFirstRow, type RowChange, updateRows } from '../history/row-changes.js';
import type { Inventory } from './inventory.js';

function rowsFor({ source, recordsById }: Inventory, baseline: string, ids: readonly string[]): RowChange[] {
  const { migrations, baselines, ownBaselines } = source.folder;
  const files = new Map([...migrations, ...baselines, ...ownBaselines].map(({ id, file }) => [id, file]));
  const values = { group: 0, origin: COVERED, breakpoint: true, committedAt: new Date(), coveredBy: baseline };
  // A script in another language is listed by its file's name. No checkout can run it, so it needs no row.
  const isRunnable = (id: string): boolean => files.has(id) || !OTHER_SCRIPT.test(id) || idOf(id) !== id;
  return [...new Set(ids)]
    .filter(isRunnable)
    .reverse()
    .flatMap((id) => {
      const record = recordsById.get(id);
      if (record && isApplied(record)) return [];
      return [
        ...(record ? [deleteRow(record)] : []),
        insertFirstRow({ ...values, file: files.get(id) ?? `${id}.sql` }),
      ];
    });
}

/** The rows to write together with the row of this file, if it is a baseline. */
export function addCoveredRows(inventory: Inventory, file: MigrationFile | undefined): RowChange[] {
  return file?.baseline
    ? rowsFor(
        inventory,
        file.id,
        file.baseline.covers.map(({ id }) => id),
      )
    : [];
}

/** The rows to delete together with the row of this file, if it is a baseline. */
export function removeCoveredRows({ records }: Inventory, file: MigrationFile | undefined): RowChange[] {
  return file?.baseline ? records.filter(isCovered).map(deleteRow) : [];
}

/** Adds the rows that an earlier release did not write when it committed a baseline. */
export async function completeCoveredRows(inventory: Inventory): Promise<void> {
  const { source, database, records, recordsById } = inventory;
  const { history } = database;
  const [own] = source.folder.ownBaselines;
  if (!own) return;
  const committed = [...recordsById].flatMap(([id, record]) => (record.committed ? id : []));
  const { baseline, ids } = coveredByApplied(own, new Set(committed));
  // The table's owner may have added the column after these rows were written.
  const unchecked = records.filter((row) => isCovered(row) && !row.coveredBy && history.hasColumnFor('coveredBy'));
  const changes = [...rowsFor(inventory, baseline, ids), ...updateRows(unchecked, { coveredBy: baseline })];
  if (changes.length === 0) return;
  // Nothing that is pending depends on this, so it must not stop a deploy.
  try {
    await history.ensureCoverColumn();
    await history.write(changes);
  } catch (error) {
    if (database.signal.aborted) throw error;
    await database.connection.rollback();
    source.say('warning', `The history could not record what ${baseline} covers: ${messageOf(error)}`);
  }
}
