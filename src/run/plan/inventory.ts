import { migrationsFor } from '../../migrations/folder.js';
import { isRepeatable } from '../../migrations/names.js';
import { byVersion } from '../../migrations/order.js';
import { type Context, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied } from '../history/history-record.js';
import { type Entry, joinEntries } from './entries.js';
import { MigrationSource } from './source.js';
import { type Run, withoutLock } from './step.js';

/** The folder and the history, as a command finds them. */
export interface Inventory {
  run: Run;
  source: MigrationSource;
  records: HistoryRecord[];
  /** The versioned migrations. */
  entries: Entry[];
  repeatables: Entry[];
  /** The history before the lock was asked for; given only to a relative command. */
  earlier?: HistoryRecord[];
}

export async function takeInventory(run: Run, source: MigrationSource, earlier?: HistoryRecord[]): Promise<Inventory> {
  const records = await run.history.read();
  const { folder } = source;
  const [repeated, versioned] = [
    records.filter(({ id }) => isRepeatable(id)),
    records.filter(({ id }) => !isRepeatable(id)),
  ];
  const migrations = migrationsFor(folder, new Set(versioned.filter(isApplied).map(({ id }) => id)));
  const entries = joinEntries({ migrations, order: folder.order }, versioned);
  return {
    run,
    source,
    records,
    entries,
    repeatables: joinEntries({ migrations: folder.repeatables, order: byVersion }, repeated),
    earlier,
  };
}

/** Compares committed files with their checksums. */
export async function markModified({ run, source }: Inventory, entries: readonly Entry[]): Promise<void> {
  for (const entry of entries.filter((each) => !source.isUntouched(each))) {
    const { state, file, record } = entry;
    if (state === 'committed' && file && record && (await source.isModified(file, record, run.connection.dialect)))
      entry.state = 'modified';
  }
}

/** For a command that only reads, and so takes no lock. */
export function withInventory<T>(context: Context, work: (inventory: Inventory) => Promise<T>): Promise<T> {
  const source = new MigrationSource(context);
  return withDatabase(context, { access: 'read' }, async (database) =>
    work(await takeInventory(withoutLock(database), source)),
  );
}
