import { coveredBy, migrationsFor, ownBaselineFor, type Standing, standingWith } from '../../migrations/baselines.js';
import type { Folder } from '../../migrations/folder.js';
import { isRepeatable } from '../../migrations/names.js';
import { byVersion } from '../../migrations/order.js';
import type { Context } from '../context.js';
import { type Database, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied } from '../history/history-record.js';
import { warnOfCoveredEdits } from './covered-edits.js';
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
  /** This is set where the folder has a baseline of our own. */
  standing?: Standing;
}

/** Joins the versioned migrations with their rows. The rows of what a baseline covers count for that baseline. */
function versionedEntries(folder: Folder, rows: [string, HistoryRecord][]): Pick<Inventory, 'entries' | 'standing'> {
  const idsWhere = (test: (record: HistoryRecord) => boolean): Set<string> =>
    new Set(rows.filter(([, record]) => test(record)).map(([id]) => id));
  const [applied, unfinished] = [idsWhere(isApplied), idsWhere(({ progress }) => progress !== undefined)];
  const files = { migrations: migrationsFor(folder, applied, unfinished), order: folder.order };
  const own = ownBaselineFor(folder, applied);
  const standing = own && standingWith(folder, own, applied, unfinished);
  if (!own || standing?.at === 'part-way') return { entries: joinEntries(files, new Map(rows)), standing };
  const covered = coveredBy(own);
  const last = standing?.at === 'end' ? rows.findLast(([id]) => covered.has(id) && applied.has(id)) : undefined;
  const kept = rows.flatMap((row): typeof rows => {
    if (row !== last) return covered.has(row[0]) || (last && row[0] === own.id) ? [] : [row];
    const { group, committedAt } = row[1];
    return [[own.id, { file: own.file, committed: true, group, committedAt, breakpoint: true }]];
  });
  const entries = joinEntries(files, new Map(kept));
  return {
    entries: entries.map((entry) => (last && entry.file === own ? { ...entry, isStandIn: true } : entry)),
    standing,
  };
}

export async function takeInventory(database: Database, source: MigrationSource): Promise<Inventory> {
  const inventory = inventoryOf(database, source, await database.history.read());
  if (inventory.standing) await warnOfCoveredEdits(inventory, 'history');
  return inventory;
}

export function inventoryOf(database: Database, source: MigrationSource, records: HistoryRecord[]): Inventory {
  const { folder } = source;
  const byId = recordsById(folder, records);
  const repeated = [...byId].filter(([id]) => isRepeatable(id));
  const versioned = [...byId].filter(([id]) => !isRepeatable(id));
  return {
    database,
    source,
    records,
    recordsById: byId,
    ...versionedEntries(folder, versioned),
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
export function withInventory<T>(
  context: Context,
  work: (inventory: Inventory) => Promise<T>,
  whenAbsent?: 'empty',
): Promise<T> {
  const source = new MigrationSource(context, whenAbsent);
  return withDatabase(context, { access: 'read' }, async (database) => work(await takeInventory(database, source)));
}
