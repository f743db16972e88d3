// The `baseline` command, which starts a history for a database that was built without Milepost.
import { MilepostError } from '../errors.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { announceTarget } from '../run/context.js';
import { withDatabase } from '../run/history/database.js';
import { isApplied, nextGroup } from '../run/history/history-record.js';
import { withLock } from '../run/history/lock.js';
import { markIfProtected } from '../run/history/protection.js';
import { deleteRow, fileColumnsOf, insertRow } from '../run/history/row-changes.js';
import { usage } from '../run/options.js';
import { partialMigrationError } from '../run/plan/advice.js';
import { addCoveredRows } from '../run/plan/covered-rows.js';
import { type Inventory, takeInventory, withInventory } from '../run/plan/inventory.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Difference } from '../schema/compare.js';
import { compareWithLive, readLive } from '../scratch/compare-with-live.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { listed } from '../text/phrases.js';
import { filesForNewDatabase, planFile, writeBaseline } from './baseline-file.js';
import { liveSql } from './live-script.js';

export interface BaselineOptions {
  /** The tables whose rows are copied into the baseline. */
  rows?: string[];
  dryRun?: boolean;
}

export interface BaselineResult {
  dryRun: boolean;
  id: string;
  file: string;
  /** Whether this run wrote the file, and whether it recorded it as committed. In a dry run: whether it would. */
  written: boolean;
  recorded: boolean;
  /** The ids of the migrations that the baseline covers. */
  covers: string[];
  /**
   * How the database differs from an existing baseline file. If there are differences, the baseline is not recorded.
   */
  differences: Difference[];
  /** In a dry run, the text of the file that would be written. */
  sql?: string;
}

/**
 * Refuses to cover a pending migration, because it would then never run on this database. If the history records no
 * applied migration, nothing shows what has run, so pending files are accepted.
 */
function assertAllCommitted({ entries, records }: Inventory, isCovered: (id: string) => boolean): void {
  const partial = entries.find(({ state }) => state === 'partial');
  if (partial) throw partialMigrationError(partial);
  const pending = entries.filter(({ id, state }) => state === 'pending' && isCovered(id));
  if (pending.length === 0 || !records.some(isApplied)) return;
  throw new MilepostError(
    'NEEDS_REPAIR',
    `The baseline would cover ${listed(pending.map(({ name }) => name))}, which this database has not run.`,
    {
      hint: 'Nothing was changed. Commit what is pending first, or take it out of the folder until the baseline is written.',
    },
  );
}

async function writeFromDatabase(
  context: CommandContext,
  { rows: named = [], dryRun = false }: BaselineOptions,
): Promise<BaselineResult> {
  const { config } = context;
  return withInventory(
    context,
    async (inventory) => {
      const { connection } = inventory.database;
      const { folder } = inventory.source;
      assertAllCommitted(inventory, () => true);
      const file = planFile(folder, filesForNewDatabase(folder), folder.otherScripts, config);
      // A migration whose file is missing has still changed the database, so the baseline covers it too.
      const gone = inventory.entries.filter(({ state }) => state === 'missing');
      file.covers.push(...gone.map(({ id }) => ({ id, isBaseline: false })));
      const { sql, notes } = await withScratchServer(
        context,
        (server) => liveSql({ context, server, file, connection }, named),
        { product: 'same' },
      );
      for (const message of notes) context.emit({ type: 'warning', message });
      const text = file.textOf(sql, notes);
      if (!dryRun) writeBaseline(folder, file, text);
      return {
        dryRun,
        id: file.id,
        file: file.file,
        written: true,
        recorded: true,
        covers: file.covers.map(({ id }) => id),
        differences: [],
        ...(dryRun && { sql: text }),
      };
    },
    'empty',
  );
}

function compareWithExisting(
  context: CommandContext,
  baselineFile: MigrationFile,
  { rows, dryRun = false }: BaselineOptions,
): Promise<BaselineResult> {
  const covers = baselineFile.baseline?.covers.map(({ id }) => id) ?? [];
  const result = {
    dryRun,
    id: baselineFile.id,
    file: baselineFile.file,
    written: false,
    recorded: false,
    covers,
    differences: [],
  };
  return withInventory(context, async (inventory) => {
    const { database, source, standing } = inventory;
    if (rows?.length) source.say('warning', `${baselineFile.file} is there already, so --rows has no effect.`);
    assertAllCommitted(inventory, (id) => covers.includes(id));
    if (standing?.at === 'baseline' || standing?.at === 'end') return result;
    const live = await readLive(database.connection, context.config);
    const differences = await withScratchServer(
      context,
      async (server) => {
        const built = await withReplay(context, server, async (replay) => {
          await replay.apply([await source.load(baselineFile, replay.dialect)]).catch(onScratch);
          return { ...(await replay.readToCompare()), platform: replay.platform };
        });
        return compareWithLive(context, server, built, live);
      },
      { product: 'same' },
    );
    return { ...result, recorded: differences.length === 0, differences };
  });
}

function recordAsCommitted(context: CommandContext): Promise<void> {
  const source = new MigrationSource(context);
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const inventory = await takeInventory(database, source);
      const { records, recordsById, standing } = inventory;
      const baselineFile = source.folder.ownBaselines[0] as MigrationFile;
      if (standing?.at === 'baseline') return;
      const migration = await source.load(baselineFile, database.connection.dialect);
      const row = {
        ...fileColumnsOf(migration),
        group: nextGroup(records),
        committedAt: new Date(),
        committedBy: database.runner,
        origin: 'baseline',
      };
      await database.history.ensure();
      const covered = addCoveredRows(inventory, baselineFile);
      if (covered.length > 0) await database.history.ensureCoverColumn();
      await database.history.write([
        deleteRow(recordsById.get(baselineFile.id) ?? baselineFile),
        insertRow(row),
        ...covered,
      ]);
      await markIfProtected(database);
    }),
  );
}

/**
 * Writes the live schema as a baseline, or compares it with the baseline that the folder already has. The baseline is
 * then recorded as committed without being run.
 */
export async function baseline(context: CommandContext, options: BaselineOptions = {}): Promise<BaselineResult> {
  if (
    options.rows !== undefined &&
    (!Array.isArray(options.rows) || options.rows.some((name) => typeof name !== 'string'))
  )
    throw usage('`rows` must be a list of tables.');
  if (!options.dryRun) announceTarget(context);
  // Warnings about the folder are suppressed here, because writing or comparing the baseline reads the folder again.
  const quiet = { ...context, emit: () => {} };
  const [baselineFile] = new MigrationSource(quiet, 'empty').folder.ownBaselines;
  const result = await (baselineFile
    ? compareWithExisting(context, baselineFile, options)
    : writeFromDatabase(context, options));
  if (result.recorded && !options.dryRun) await recordAsCommitted(quiet);
  return result;
}
