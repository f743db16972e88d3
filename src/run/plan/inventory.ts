import { migrationsFor } from '../../migrations/folder.js';
import { isRepeatable } from '../../migrations/names.js';
import { byVersion } from '../../migrations/order.js';
import type { Context } from '../context.js';
import { type Database, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied } from '../history/history-record.js';
import { type Entry, joinEntries, type RecordsById, recordsById } from './entries.js';
import { MigrationSource } from './source.js';

/** The folder and the history, as a command finds them. */
export interface Inventory {
  database: Database;
  source: MigrationSource;
  /** All rows of the history, in the order of commit. */
  records: HistoryRecord[];
  recordsById: RecordsById;
  /** The versioned migrations, in file order. */
  entries: Entry[];
  repeatables: Entry[];
}

export async function takeInventory(database: Database, source: MigrationSource): Promise<Inventory> {
  const records = await database.history.read();
  const { folder } = source;
  const byId = recordsById(folder, records);
  const repeated = [...byId].filter(([id]) => isRepeatable(id));
  const versioned = [...byId].filter(([id]) => !isRepeatable(id));
  const applied = new Set(versioned.filter(([, record]) => isApplied(record)).map(([id]) => id));
  return {
    database,
    source,
    records,
    recordsById: byId,
    entries: joinEntries({ migrations: migrationsFor(folder, applied), order: folder.order }, new Map(versioned)),
    repeatables: joinEntries({ migrations: folder.repeatables, order: byVersion }, new Map(repeated)),
  };
}

/** Sets the state of each of these entries to `modified` if its file no longer has the committed checksum. */
export async function markModified({ database, source }: Inventory, entries: readonly Entry[]): Promise<void> {
  for (const entry of entries.filter((each) => !source.isUntouched(each))) {
    const { state, file, record } = entry;
    if (state === 'committed' && file && record && (await source.isModified(file, record, database.connection.dialect)))
      entry.state = 'modified';
  }
}

/** Takes the inventory for a command that only reads, and so needs no lock. */
export function withInventory<T>(context: Context, work: (inventory: Inventory) => Promise<T>): Promise<T> {
  const source = new MigrationSource(context);
  return withDatabase(context, { access: 'read' }, async (database) => work(await takeInventory(database, source)));
}
