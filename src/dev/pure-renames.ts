import type { Migration } from '../migrations/migration.js';
import type { HistoryRecord } from '../run/history/history-record.js';
import type { Entry } from '../run/plan/entries.js';
import type { Inventory } from '../run/plan/inventory.js';

export interface Rename {
  gone: Entry;
  renamed: Entry;
}

/** Two modules can have the same function and differ in a constant, so code counts only if all its bytes are the same. */
function isSameMigration(record: HistoryRecord | undefined, migration: Migration): boolean {
  if (migration.up.kind === 'code') return record?.fileHash === migration.fileHash;
  return migration.up.statements.length > 0 && record?.checksum === migration.checksum();
}

/** Pairs each missing migration with a pending one that differs from it only by its name. */
export async function pureRenames({ entries, source, database }: Inventory): Promise<Rename[]> {
  const missing = entries.filter(({ state }) => state === 'missing');
  const renames: Rename[] = [];
  for (const renamed of entries) {
    const { state, file, record } = renamed;
    if (missing.length === 0 || state !== 'pending' || record || !file || file.baseline) continue;
    // A file that cannot be loaded is reported when its turn comes.
    const migration = await source.load(file, database.connection.dialect).catch(() => undefined);
    const at = migration ? missing.findIndex((gone) => isSameMigration(gone.record, migration)) : -1;
    if (at >= 0) renames.push({ gone: missing.splice(at, 1)[0] as Entry, renamed });
  }
  return renames;
}
