// Replays the pending migrations on a scratch database, and weighs what they do by the size of the live tables.
import { ENGINES } from '../engines/engines.js';
import type { LiveChanges, TableSize } from '../engines/schema/live-changes.js';
import type { MilepostError } from '../errors.js';
import { filesForNewDatabase } from '../migrations/baselines.js';
import { changedSince } from '../migrations/changed-since.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { largeTableOf } from '../online/large-table.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { committedFiles } from '../run/plan/committed-files.js';
import { withAnyInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { MigrationSource } from '../run/plan/source.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { Rehearsal, type RehearsedStatement } from './rehearsal.js';

export interface RehearseOptions {
  /** The number of rows from which a table is large. The default is the setting `largeTable`. */
  large?: number;
  /** Judge the migrations that were added or changed since this git ref, instead of the pending ones. */
  since?: string;
}

export interface RehearseResult {
  statements: RehearsedStatement[];
}

interface Live {
  /** The migrations to replay, in order, each with whether it is still to run. */
  files: { file: MigrationFile; isPending: boolean }[];
  /** Undefined if the database does not answer. */
  sizes?: TableSize[];
}

function readLive(context: CommandContext, liveChanges: LiveChanges, large: number): Promise<Live> {
  const as = (isPending: boolean) => (file: MigrationFile) => ({ file, isPending });
  return withAnyInventory(context, async (inventory): Promise<Live> => {
    const { entries, repeatables, database } = inventory;
    const pending = entries.filter(({ state }) => state === 'pending' || state === 'partial');
    const committed = committedFiles(entries.filter((entry) => !pending.includes(entry)));
    const [current, due]: [MigrationFile[], MigrationFile[]] = [[], []];
    for (const entry of repeatables)
      if (entry.file) ((await dueRepeatable(inventory, entry)) ? due : current).push(entry.file);
    const files = [
      ...[...committed, ...current].map(as(false)),
      ...[...pending.flatMap(({ file }) => file ?? []), ...due].map(as(true)),
    ];
    return { files, sizes: await liveChanges.sizes(database.connection, large) };
  }).catch((error: MilepostError) => {
    if (error.code !== 'CONNECTION_FAILED') throw error;
    context.emit({
      type: 'warning',
      message: `${error.message}\nSo every migration counts as pending, and every table as large.`,
    });
    const { folder } = new MigrationSource(context);
    return { files: filesForNewDatabase(folder).map(as(true)) };
  });
}

export async function rehearse(context: CommandContext, options: RehearseOptions = {}): Promise<RehearseResult> {
  const large = largeTableOf(options.large, context.config);
  const { liveChanges } = await ENGINES[context.config.connection.engine].loadLiveChanges();
  const source = new MigrationSource({ ...context, emit: () => {} });
  const isChanged = options.since === undefined ? undefined : changedSince(source.folder.path, options.since);
  const { files, sizes } = await readLive(context, liveChanges, large);
  const isJudged = ({ file, isPending }: Live['files'][number]): boolean => isChanged?.(file) ?? isPending;
  const statements: RehearsedStatement[] = [];
  if (!files.some(isJudged)) return { statements };
  const rehearsal = new Rehearsal(liveChanges);
  if (sizes) rehearsal.weighBy(sizes, large);
  await withScratchServer(context, (server) =>
    withReplay({ ...context, wrapConnection: rehearsal.wrapConnection }, server, async (replay) => {
      for (const each of files.slice(0, files.findLastIndex(isJudged) + 1)) {
        const migration = await source.load(each.file, replay.dialect);
        const runUp = (): Promise<void> => replay.apply([migration]).catch(onScratch);
        if (isJudged(each)) {
          const { sightings } = await rehearsal.watch(replay, migration, runUp);
          statements.push(...sightings.flatMap(({ effects }) => effects));
        } else await runUp();
      }
    }),
  );
  return { statements };
}
