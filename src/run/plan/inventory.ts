import {
  coveredBy,
  coveredByApplied,
  migrationsFor,
  ownBaselineFor,
  type Standing,
  standingWith,
} from '../../migrations/baselines.js';
import type { Folder } from '../../migrations/folder.js';
import { isRepeatable } from '../../migrations/names.js';
import { byVersion } from '../../migrations/order.js';
import type { Context } from '../context.js';
import { type Database, withDatabase } from '../history/database.js';
import { type HistoryRecord, isApplied, isCovered } from '../history/history-record.js';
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

type IdAndRow = [id: string, record: HistoryRecord];

function idsWhere(rows: readonly IdAndRow[], test: (record: HistoryRecord) => boolean): Set<string> {
  return new Set(rows.filter(([, record]) => test(record)).map(([id]) => id));
}

/** The rows of covered migrations are for checkouts that lack the baseline. A folder that has it does without them. */
function withoutCovered(folder: Folder, rows: IdAndRow[]): IdAndRow[] {
  const [own] = folder.ownBaselines;
  if (!own) return rows;
  const covered = new Set(coveredByApplied(own, idsWhere(rows, isApplied)).ids);
  // A forced rollback of a baseline leaves such rows behind.
  const baselines = new Set([own.id, ...coveredBy(own)]);
  return rows.filter(
    ([id, record]) => !(isCovered(record) && (covered.has(id) || baselines.has(record.coveredBy ?? ''))),
  );
}

/**
 * Joins the versioned migrations with their rows. The rows of what a baseline covers count for that baseline, unless
 * the covered files that ran here are kept `apart`.
 */
function versionedEntries(
  folder: Folder,
  rows: IdAndRow[],
  coveredFiles: 'folded' | 'apart',
): Pick<Inventory, 'entries' | 'standing'> {
  const [applied, unfinished] = [idsWhere(rows, isApplied), idsWhere(rows, ({ progress }) => progress !== undefined)];
  const { order } = folder;
  const migrations = migrationsFor(folder, applied, unfinished);
  const own = ownBaselineFor(folder, applied);
  const standing = own && standingWith(folder, own, applied, unfinished);
  if (!own || standing?.at === 'part-way')
    return { entries: joinEntries({ migrations, order }, new Map(rows)), standing };
  const covered = coveredBy(own);
  const isUnrecorded = standing?.at === 'end';
  const alone = folder.migrations.filter(
    ({ id }) => isUnrecorded && coveredFiles === 'apart' && covered.has(id) && applied.has(id),
  );
  for (const { id } of alone) covered.delete(id);
  const last = isUnrecorded ? rows.findLast(([id]) => covered.has(id) && applied.has(id)) : undefined;
  const kept = rows.flatMap((row): IdAndRow[] => {
    if (row !== last) return covered.has(row[0]) || (isUnrecorded && row[0] === own.id) ? [] : [row];
    const { group, committedAt } = row[1];
    return [[own.id, { file: own.file, committed: true, group, committedAt, breakpoint: true }]];
  });
  const entries = joinEntries({ migrations: migrations.toSpliced(1, 0, ...alone), order }, new Map(kept));
  if (!isUnrecorded) return { entries, standing };
  // The baseline comes first. It takes the place of the last migration that it still stands for.
  const [first, ...others] = entries;
  const lastFolded = [...covered].findLast((id) => applied.has(id));
  const listed = [...coveredBy(own)];
  const before = new Set(listed.slice(0, listed.indexOf(lastFolded ?? '') + 1));
  const unrecorded: Entry = { ...(first as Entry), state: 'committed', isUnrecorded };
  return { entries: others.toSpliced(others.findLastIndex(({ id }) => before.has(id)) + 1, 0, unrecorded), standing };
}

function versionedRows(folder: Folder, byId: RecordsById): IdAndRow[] {
  return withoutCovered(
    folder,
    [...byId].filter(([id]) => !isRepeatable(id)),
  );
}

/**
 * The inventory for a command that undoes. A migration that ran here and whose file is still there has an entry of its
 * own, although a baseline covers it.
 */
export function forUndoing(inventory: Inventory): Inventory {
  const { folder } = inventory.source;
  if (inventory.standing?.at !== 'end') return inventory;
  return { ...inventory, ...versionedEntries(folder, versionedRows(folder, inventory.recordsById), 'apart') };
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
  return {
    database,
    source,
    records,
    recordsById: byId,
    ...versionedEntries(folder, versionedRows(folder, byId), 'folded'),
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

/** A context that can read the history of another migration tool. */
export interface ReadsOtherHistory extends Context {
  /** Gives that tool's rows in the form of ours, or undefined where none match the folder. Throws if they are dirty. */
  readOtherHistory?(inventory: Inventory, rowsWithoutFile?: 'as-missing'): Promise<HistoryRecord[] | undefined>;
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

/** As `withInventory`, but where we have no history, another tool's stands in for it. Its rows are only in memory. */
export function withAnyInventory<T>(
  context: ReadsOtherHistory,
  work: (inventory: Inventory) => Promise<T>,
  rowsWithoutFile?: 'as-missing',
): Promise<T> {
  return withInventory(context, async (own) => {
    // A folder with a baseline of ours has left the other tool.
    const isOurs = own.records.length > 0 || own.standing !== undefined;
    const records = isOurs ? undefined : await context.readOtherHistory?.(own, rowsWithoutFile);
    return work(records ? inventoryOf(own.database, own.source, records) : own);
  });
}
