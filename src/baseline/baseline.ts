// Starts a history from a database that something else has built.
import { catalogueFor } from '../engines/engines.js';
import { emptyModel, labelOf, mapMembers, membersOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { announceTarget } from '../run/context.js';
import { withDatabase } from '../run/history/database.js';
import { isApplied, nextGroup } from '../run/history/history-record.js';
import { withLock } from '../run/history/lock.js';
import { deleteRow, fileColumnsOf, insertRow } from '../run/history/row-changes.js';
import { usage } from '../run/options.js';
import { partialMigrationError } from '../run/plan/advice.js';
import { type Inventory, takeInventory, withInventory } from '../run/plan/inventory.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Difference } from '../schema/compare.js';
import { compareWithLive, type Live, readLive } from '../schema/drift.js';
import { ownPartOf } from '../schema/live-schema.js';
import { readModel, withinSchemas } from '../schema/read.js';
import { findTable } from '../schema/renames.js';
import { onScratch, withReplay } from '../schema/replay.js';
import { uncoveredIn } from '../schema/schema.js';
import { withScratchServer } from '../schema/scratch-server.js';
import { didYouMean } from '../text/nearest.js';
import { listed } from '../text/phrases.js';
import { filesForNewDatabase, planFile, writeBaseline } from './baseline-file.js';
import { asStored, cannotReproduce, readRows, scriptOf } from './dump.js';
import { tryBaseline } from './proof.js';

export interface BaselineOptions {
  /** The tables whose rows belong to the baseline. */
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
  /** The ids of the migrations that it stands for. */
  covers: string[];
  /** How the database differs from a baseline that was there already. It is then not recorded. */
  differences: Difference[];
  /** In a dry run, the text of the file that would be written. */
  sql?: string;
}

/** The part of a live schema that is the project's own. */
function ownPart(
  { whole, defaultSchema }: Live,
  platform: SchemaModel | undefined,
  { config }: CommandContext,
): SchemaModel {
  const { searchPath } = config.connection;
  const near = searchPath ? withinSchemas(whole, searchPath) : whole;
  const own = mapMembers(near, (member) =>
    platform?.schemas.some(({ name }) => name === member.schema) ? undefined : member,
  );
  const fingerprints = own.fingerprints.filter(({ schema }) => !platform?.schemas.some(({ name }) => name === schema));
  return ownPartOf(
    whole,
    defaultSchema,
    { own: { ...own, fingerprints }, whole: platform ?? emptyModel(whole.engine), platform },
    config,
  ).live;
}

function tablesNamed(model: SchemaModel, names: readonly string[]): Table[] {
  const labels = model.tables.map(labelOf);
  const named = names.map((name) => {
    const [own = '', schema] = name.split('.').reverse();
    const table = model.tables.find((each) => labelOf(each) === name) ?? findTable(model, { schema, name: own });
    if (!table) throw usage(`There is no table "${name}" to take rows from.`, didYouMean(name, labels));
    return table;
  });
  const isNamed = (table: Table): boolean =>
    named.includes(table) ||
    (table.options.partitionOf !== undefined &&
      model.tables.some((parent) => table.dependsOn.includes(`table ${labelOf(parent)}`) && isNamed(parent)));
  return model.tables.filter(isNamed);
}

/** An older file that has not run here would never run anywhere. Without a history of ours, that cannot be known. */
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

async function warnOfRights({ database }: Inventory, model: SchemaModel): Promise<void> {
  const { connection, config, emit } = database;
  if (config.rights) return;
  const withRights = await readModel(connection, config.migrationsTable, { rights: 'readable' });
  const labels = new Set(membersOf(model).map(labelOf));
  const holders = membersOf(withRights).filter(
    (member) => labels.has(labelOf(member)) && (member.owner || member.grants?.length),
  );
  const names = [...holders.map(labelOf), ...(withRights.grants?.length ? ['the schema itself'] : [])];
  if (names.length > 0)
    emit({
      type: 'warning',
      message: `The baseline leaves out the grants and owners of ${listed(names)}. To keep them, set \`rights: true\`.`,
    });
}

async function write(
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
      // What our history lists without a file is in the database too.
      const gone = inventory.entries.filter(({ state }) => state === 'missing');
      file.covers.push(...gone.map(({ id }) => ({ id, isBaseline: false })));
      const live = await readLive(connection, config);
      const { rows: access } = await catalogueFor(live.whole.engine);
      let sql = '';
      await withScratchServer(context, async (server) => {
        const built = await withReplay(context, server, async (replay) => {
          const model = ownPart(live, replay.platform, context);
          if (membersOf(model).length === model.extensions.length)
            throw usage(
              'This database has no table, so there is nothing to start from.',
              'Write a first migration with `migrate generate`.',
            );
          if (uncoveredIn(model).length > 0)
            throw Object.assign(cannotReproduce(uncoveredIn(model)), {
              hint: 'No file was written. To leave something out, name it in `ignore`, or make it in the file that `scratchSetup` names.',
            });
          await warnOfRights(inventory, model);
          const tables = tablesNamed(model, named);
          const rows = await readRows(connection, tables);
          const state = await access.stateOf(connection, model, tables);
          sql = await scriptOf({ ...(await asStored(connection, model)), rows, state }, replay.dialect.rules);
          const changes = await tryBaseline(replay, file, sql, rows);
          if (changes.length > 0) throw cannotReproduce(changes.map(({ message }) => message));
          return { ...(await replay.readToCompare()), platform: replay.platform };
        });
        const differences = await compareWithLive(context, server, built, live);
        if (differences.length > 0) throw cannotReproduce(differences.map(({ message }) => message));
      });
      const text = file.textOf(sql, []);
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

function compare(
  context: CommandContext,
  own: MigrationFile,
  { rows, dryRun = false }: BaselineOptions,
): Promise<BaselineResult> {
  const covers = own.baseline?.covers.map(({ id }) => id) ?? [];
  const result = { dryRun, id: own.id, file: own.file, written: false, recorded: false, covers, differences: [] };
  return withInventory(context, async (inventory) => {
    const { database, source, standing } = inventory;
    if (rows?.length) source.say('warning', `${own.file} is there already, so --rows has no effect.`);
    assertAllCommitted(inventory, (id) => covers.includes(id));
    if (standing?.at === 'baseline' || standing?.at === 'end') return result;
    const live = await readLive(database.connection, context.config);
    const differences = await withScratchServer(context, async (server) => {
      const built = await withReplay(context, server, async (replay) => {
        await replay.apply([await source.load(own, replay.dialect)]).catch(onScratch);
        return { ...(await replay.readToCompare()), platform: replay.platform };
      });
      return compareWithLive(context, server, built, live);
    });
    return { ...result, recorded: differences.length === 0, differences };
  });
}

function record(context: CommandContext): Promise<void> {
  const source = new MigrationSource(context);
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const { records, recordsById, standing } = await takeInventory(database, source);
      const own = source.folder.ownBaselines[0] as MigrationFile;
      if (standing?.at === 'baseline') return;
      const migration = await source.load(own, database.connection.dialect);
      const row = {
        ...fileColumnsOf(migration),
        group: nextGroup(records),
        committedAt: new Date(),
        committedBy: database.runner,
        origin: 'baseline',
      };
      await database.history.ensure();
      await database.history.write([deleteRow(recordsById.get(own.id) ?? own), insertRow(row)]);
    }),
  );
}

/** Writes the live schema as a baseline, or compares it with the folder's, and records that without running it. */
export async function baseline(context: CommandContext, options: BaselineOptions = {}): Promise<BaselineResult> {
  if (
    options.rows !== undefined &&
    (!Array.isArray(options.rows) || options.rows.some((name) => typeof name !== 'string'))
  )
    throw usage('`rows` must be a list of tables.');
  if (!options.dryRun) announceTarget(context);
  // The warnings about the folder come with the next look at it, unless the baseline has made them needless.
  const quiet = { ...context, emit: () => {} };
  const [own] = new MigrationSource(quiet, 'empty').folder.ownBaselines;
  const result = await (own ? compare(context, own, options) : write(context, options));
  if (result.recorded && !options.dryRun) await record(quiet);
  return result;
}
