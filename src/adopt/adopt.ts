import { readdirSync } from 'node:fs';
import { MilepostError } from '../errors.js';
import { decode } from '../files/decode.js';
import { migrationsFor } from '../migrations/baselines.js';
import { fileHashOf } from '../migrations/file-hash.js';
import { isFlywayName, isRepeatable } from '../migrations/names.js';
import { fillPlaceholders } from '../migrations/placeholders.js';
import { announceTarget, type Context } from '../run/context.js';
import { withDatabase } from '../run/history/database.js';
import { isApplied, nextGroup } from '../run/history/history-record.js';
import { withLock } from '../run/history/lock.js';
import { markIfProtected } from '../run/history/protection.js';
import { fileColumnsOf, insertRow, type RowValues } from '../run/history/row-changes.js';
import { usage } from '../run/options.js';
import { type Inventory, takeInventory, withInventory } from '../run/plan/inventory.js';
import { didYouMean } from '../text/nearest.js';
import { listed } from '../text/phrases.js';
import { bytesOf, type Found, findHistories, type Match, matchRows } from './find.js';
import { LIBRARY_TOOLS } from './library-tools.js';
import { type Conversion, convertMigratte } from './migratte.js';
import { toolWithoutAdoption } from './other-tools.js';
import { TOOLS } from './tools.js';

export interface AdoptOptions {
  /** Needed only where several tools have a table, or with `fromTable`. */
  tool?: string;
  /** The other tool's table, if it does not have its default name. */
  fromTable?: string;
  dryRun?: boolean;
}

export interface AdoptResult extends Conversion {
  dryRun: boolean;
  tool: string;
  table: string;
  /** What was added to our history. */
  migrations: { id: string; file: string; group: number | null; committedAt: string; breakpoint: boolean }[];
  /** The other tool's rows that no file matches. They are not recorded. */
  withoutFile: string[];
  /** Files that it has not run although it has run later ones. They stay pending. */
  skipped: string[];
}

type NewRow = RowValues & { file: string; group: number; committedAt: Date };

const NAMES = [...TOOLS.map(({ name }) => name), 'migratte'];

/** Undefined where the project is Migratte's, whose table is ours already. */
async function chooseHistory(
  inventory: Inventory,
  { tool: name, fromTable }: AdoptOptions,
): Promise<Found | undefined> {
  if (name === 'migratte') return undefined;
  const all = await findHistories(
    inventory,
    TOOLS.filter((tool) => name === undefined || tool.name === name),
    fromTable,
  );
  const [found, other] = all.length > 1 ? all.filter(({ rows }) => rows.length > 0) : all;
  if (other)
    throw usage(`There are histories of ${listed(all.map(({ tool }) => tool.name))}.`, 'Choose one with --tool.');
  const { path, migrations } = inventory.source.folder;
  const hasPhp =
    name === undefined && migrations.length > 0 && readdirSync(path).some((file) => /^\d{8}_\d{6}.*\.php$/i.test(file));
  const unreadable =
    name === undefined && !hasPhp ? await toolWithoutAdoption(inventory, found !== undefined) : undefined;
  if (!unreadable && (found || hasPhp)) return found;
  const library = LIBRARY_TOOLS.find((tool) => tool.name === (name ?? unreadable?.toLowerCase()));
  if (library && library.name !== inventory.database.config.library?.name)
    throw usage(
      `The history of ${unreadable ?? name} can be taken over only with the setting \`library\`.`,
      `Set \`library: '${library.name}'\`. To start from the database instead, run \`migrate baseline\`.`,
    );
  if (unreadable)
    throw usage(
      `This database has the history of ${unreadable}, whose migrations Milepost cannot run.`,
      'Run `migrate baseline`. It writes the schema as a first migration, and records that as committed.',
    );
  throw usage(
    `This database has no history of ${name ?? 'another migration tool'}.`,
    'If its table has a name of its own, give --tool and --from-table. To start from the database as it is, run `migrate baseline`.',
  );
}

/** The row for a match, whether its file has changed since the tool ran it, and why that cannot be loaded. */
export async function describeMatch(
  inventory: Inventory,
  { tool }: Found,
  { file, applied }: Match,
): Promise<{ values: RowValues; isChanged?: boolean; problem?: string }> {
  const { source, database } = inventory;
  const unread = { fileHash: fileHashOf(source.folder.path, file), breakpoint: true };
  const isBound = tool.bindsModules && tool.name !== database.config.library?.name;
  if (file.layout === 'foreign' || (file.layout === 'module' && isBound)) return { values: unread };
  try {
    const migration = await source.load(file, database.connection.dialect);
    const bytes = bytesOf(inventory, file);
    const script = {
      file: file.file,
      text: decode(bytes, { path: '', file: file.file, code: 'MIGRATION_INVALID' }, database.config.encoding),
    };
    const { text } = isRepeatable(file.id)
      ? fillPlaceholders(script, database.config.placeholders, isFlywayName(file.id), database.connection.dialect)
      : script;
    return { values: fileColumnsOf(migration), isChanged: applied.isUnchanged?.(bytes, text) === false };
  } catch (error) {
    if (!(error instanceof MilepostError) || isRepeatable(file.id)) throw error;
    return { values: { breakpoint: true }, problem: error.message };
  }
}

async function plan(
  inventory: Inventory,
  found: Found,
): Promise<{ rows: NewRow[] } & Pick<AdoptResult, 'withoutFile' | 'skipped'>> {
  const { records, recordsById, source, database } = inventory;
  const { matches, withoutFile } = await matchRows(inventory, found);
  const origin = `adopt:${found.tool.name}`;
  const isFirst = !records.some((record) => record.origin === origin);
  // A version that stands for all before it cannot vouch for a file that was merged in later.
  const ours = inventory.entries.findLastIndex(({ record }) => record !== undefined);
  const isNew = ({ file, applied }: Match): boolean =>
    !recordsById.has(file.id) &&
    (isFirst || !applied.coversEarlier || inventory.entries.findIndex(({ id }) => id === file.id) > ours);
  const rows: NewRow[] = [];
  let [group, batch] = [nextGroup(records) - 1, Number.NaN];
  for (const match of matches.filter(isNew)) {
    const { file, applied } = match;
    const { values, isChanged, problem } = await describeMatch(inventory, found, match);
    // A repeatable migration that has changed is to run again.
    if (isChanged && isRepeatable(file.id)) continue;
    if (isChanged)
      source.say('warning', `${file.file} has changed since ${found.tool.name} ran it. It is recorded as it is now.`);
    if (problem) source.say('warning', `${problem} It is recorded without a checksum.`);
    if (!isRepeatable(file.id) && applied.batch !== batch) [group, batch] = [group + 1, applied.batch ?? Number.NaN];
    rows.push({
      ...values,
      file: file.file,
      group: isRepeatable(file.id) ? 0 : group,
      committedAt: applied.time ?? new Date(),
      committedBy: database.runner,
      origin,
    });
  }
  const ran = new Set([
    ...[...recordsById].filter(([, record]) => isApplied(record)).map(([id]) => id),
    ...matches.map(({ file }) => file.id),
  ]);
  const files = migrationsFor(source.folder, ran);
  const before = files.slice(
    0,
    Math.max(
      0,
      files.findLastIndex(({ id }) => ran.has(id)),
    ),
  );
  return { rows, withoutFile, skipped: before.filter(({ id }) => !ran.has(id)).map(({ file }) => file) };
}

async function adoptIn(inventory: Inventory, options: AdoptOptions, found: Found | undefined): Promise<AdoptResult> {
  const { dryRun = false } = options;
  const { history, connection } = inventory.database;
  const nothing = { dryRun, migrations: [], withoutFile: [], skipped: [], converted: [], portByHand: [] };
  if (!found) return { ...nothing, tool: 'migratte', table: history.table.name, ...convertMigratte(inventory, dryRun) };
  const { rows, withoutFile, skipped } = await plan(inventory, found);
  if (rows.length === 0 && withoutFile.length > 0 && inventory.records.length === 0) {
    throw usage(
      `None of the rows of ${found.table.name} matches a file in ${inventory.source.folder.path}.`,
      'Name the folder of those migrations with --dir or `migrationsDir`.',
    );
  }
  if (!dryRun && rows.length > 0) {
    await history.ensure();
    await connection.begin();
    for (let at = 0; at < rows.length; at += 200)
      await history.write(rows.slice(at, at + 200).map(insertRow), 'keep-open');
    await history.write([]);
  }
  if (!dryRun) await markIfProtected(inventory.database);
  const { library } = inventory.database.config;
  if (library?.name === found.tool.name) {
    const { LIBRARIES, switchOffAdvice } = await import('../libraries/libraries.js');
    inventory.source.say('warning', switchOffAdvice(LIBRARIES[library.name]));
  }
  const migrations = rows.map(({ file, group, committedAt, breakpoint }) => ({
    id: inventory.source.folder.idsByName.get(file.normalize('NFC')) as string,
    file,
    group: group || null,
    committedAt: committedAt.toISOString(),
    breakpoint: group > 0 && Boolean(breakpoint),
  }));
  return { ...nothing, tool: found.tool.name, table: found.table.name, migrations, withoutFile, skipped };
}

/** Writes into our history what another tool's says has run. That tool's table is only read. */
export async function adopt(context: Context, given: AdoptOptions = {}): Promise<AdoptResult> {
  const options = { ...given, tool: given.tool?.toLowerCase() };
  const { tool, fromTable, dryRun } = options;
  if (tool !== undefined && !NAMES.includes(tool))
    throw usage(
      `There is no tool "${tool}". The tools are: ${NAMES.join(', ')}.`,
      didYouMean(tool, NAMES) ?? 'For any other tool, run `migrate baseline`.',
    );
  if (fromTable !== undefined && tool === undefined) throw usage('--from-table needs --tool.');
  if (!dryRun) announceTarget(context);
  // A first look creates nothing, and settles all that writes no history.
  const first = await withInventory(context, async (inventory) => {
    const found = await chooseHistory(inventory, options);
    return dryRun || !found ? adoptIn(inventory, options, found) : inventory.source;
  });
  if ('tool' in first) return first;
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const inventory = await takeInventory(database, first);
      return adoptIn(inventory, options, await chooseHistory(inventory, options));
    }),
  );
}
