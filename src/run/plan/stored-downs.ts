// Reads the downs that the history keeps, and keeps them up to date.
import { messageOf } from '../../errors.js';
import type { Migration } from '../../migrations/migration.js';
import { migrationFrom, storedDownOf } from '../../migrations/stored-down.js';
import { fileColumnsOf, type RowChange, updateRows } from '../history/row-changes.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';

/** Gives a migration with the entry's stored down, if one was stored for the very up that ran. */
export async function storedMigration(
  { database }: Inventory,
  { record, name }: Entry,
): Promise<Migration | undefined> {
  const stored = record && (await database.history.storedDowns([record.file])).get(record.file);
  if (!stored || stored.checksum !== record.checksum) return undefined;
  return migrationFrom(stored, name, database.connection.dialect, database.config.placeholders);
}

/**
 * Stores the downs of committed migrations whose files have changed although their ups have not. With `all`, it also
 * reads the SQL files that are untouched, whose rows are from before downs were stored.
 */
export async function refreshDowns(inventory: Inventory, extent: 'edited' | 'all'): Promise<void> {
  const { entries, source, database } = inventory;
  const { history, connection } = database;
  const loaded: [Entry, Migration][] = [];
  for (const entry of entries) {
    const { state, file, record } = entry;
    if (state !== 'committed' || !file || !record?.checksum || entry.isUnrecorded) continue;
    if (source.isUntouched(entry) && (extent === 'edited' || file.layout === 'module' || record.breakpoint)) continue;
    const migration = await source.load(file, connection.dialect).catch(() => undefined);
    if (migration?.checksum() === record.checksum) loaded.push([entry, migration]);
  }
  if (loaded.length === 0) return;
  const stored = await history.storedDowns(loaded.map(([{ record }]) => record?.file ?? ''));
  const changes = loaded.flatMap(([{ record }, migration]): RowChange[] =>
    record && JSON.stringify(stored.get(record.file) ?? null) !== JSON.stringify(storedDownOf(migration))
      ? updateRows([record], { ...fileColumnsOf(migration), file: undefined })
      : [],
  );
  if (changes.length === 0) return;
  // Nothing that is pending depends on this, so it must not stop a deploy.
  try {
    const isNew = await history.ensure();
    if (isNew && extent === 'edited') await refreshDowns(inventory, 'all');
    else if (history.hasColumnFor('storedDown')) await history.write(changes);
  } catch (error) {
    if (database.signal.aborted) throw error;
    await connection.rollback();
    source.say('warning', `The stored downs could not be brought up to date: ${messageOf(error)}`);
  }
}
