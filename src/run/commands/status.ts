import { asMilepostError, type MilepostError } from '../../errors.js';
import type { MigrationFile } from '../../migrations/migration-file.js';
import { createdAtOf, isRepeatable, nameFromId } from '../../migrations/names.js';
import type { HistoryRecord } from '../history/history-record.js';
import { publicProgress } from '../history/progress.js';
import { warnOfCoveredEdits } from '../plan/covered-edits.js';
import type { Entry, State } from '../plan/entries.js';
import { assertBaselineMayRun } from '../plan/existing-tables.js';
import { type Inventory, markModified, withAnyInventory } from '../plan/inventory.js';
import { dueRepeatable } from '../plan/repeatables.js';
import type { CommandContext } from './command-context.js';

export interface MigrationStatus {
  id: string;
  file: string;
  name: string;
  state: State;
  breakpoint: boolean;
  /** A repeatable migration is pending again whenever it changes, and after a rollback. */
  repeatable: boolean;
  group: number | null;
  /** Both times are in ISO 8601. */
  createdAt: string | null;
  committedAt: string | null;
  durationMs: number | null;
  /** How far a partial migration got. `inDoubt` says that it is not known whether the next part took effect. */
  progress?: { direction: 'up' | 'down'; done: number; total: number; inDoubt: boolean };
}

export interface StatusResult {
  /** The number of pending migrations. */
  pending: number;
  migrations: MigrationStatus[];
  /** The status page, if it was asked for. */
  html?: string;
}

export interface StatusOptions {
  /** Also give the status page. */
  html?: boolean;
  /** List only the migrations that are not simply committed. */
  pending?: boolean;
}

type Description = Pick<HistoryRecord, 'name' | 'breakpoint'>;

/** Loads a migration to describe it, and so also finds whether it is modified, or due to be repeated. */
async function loadDescription(inventory: Inventory, entry: Entry, file: MigrationFile): Promise<Description> {
  const { source, database } = inventory;
  const { record } = entry;
  if (isRepeatable(entry.id)) return { name: (await dueRepeatable(inventory, entry))?.name ?? record?.name };
  const migration = await source.loadOwn(file, record, database.connection.dialect);
  if (migration) await markModified(inventory, [entry]);
  return { name: migration?.name, breakpoint: !migration?.down };
}

function migrationStatus(entry: Entry, { name, breakpoint }: Description, timeZone: string): MigrationStatus {
  const record = entry.state === 'pending' ? undefined : entry.record;
  const repeatable = isRepeatable(entry.id);
  const status: MigrationStatus = {
    id: entry.id,
    file: entry.name,
    name: name ?? nameFromId(entry.id),
    state: entry.state,
    breakpoint: breakpoint === true && !repeatable,
    repeatable,
    group: record?.group ?? null,
    createdAt: createdAtOf(entry.version, timeZone)?.toISOString() ?? null,
    committedAt: record?.committedAt?.toISOString() ?? null,
    durationMs: record?.durationMs ?? null,
  };
  return record?.progress ? { ...status, progress: publicProgress(record.progress) } : status;
}

export async function statusOf(inventory: Inventory, options: StatusOptions = {}): Promise<StatusResult> {
  const { entries, repeatables, source, database } = inventory;
  // An untouched migration is described from the history, without loading it.
  const toLoad = [...entries.filter((entry) => !source.isUntouched(entry)), ...repeatables];
  const loaded = new Map<Entry, Description>();
  let failure: MilepostError | undefined;
  for (const entry of toLoad) {
    try {
      if (entry.file) loaded.set(entry, await loadDescription(inventory, entry, entry.file));
    } catch (error) {
      failure ??= asMilepostError(error);
    }
  }
  const migrations = entries
    .concat(repeatables)
    .map((entry) => migrationStatus(entry, loaded.get(entry) ?? entry.record ?? {}, database.config.timezone))
    .filter(({ state }) => !options.pending || state !== 'committed');
  const result = { pending: migrations.filter(({ state }) => state === 'pending').length, migrations };
  // One broken file should not hide the state of the others.
  if (failure) throw Object.assign(failure, { result });
  return result;
}

export function status(context: CommandContext, options?: StatusOptions): Promise<StatusResult> {
  return withAnyInventory(
    context,
    async (inventory) => {
      if (inventory.standing) {
        await warnOfCoveredEdits(inventory, 'files-too');
        await assertBaselineMayRun(inventory).catch((error) => {
          if (error?.code === 'NEEDS_BASELINE')
            inventory.source.say('warning', `${error.message} Run \`migrate baseline\`.`);
          if (error?.code === 'MISSING') inventory.source.say('warning', error.message);
        });
      } else if (inventory.records.length === 0) {
        await context.assertNotAdoptable(inventory).catch((error) => {
          if (error?.code !== 'NEEDS_ADOPT') throw error;
          inventory.source.say('warning', `${error.message} Take it over with \`migrate adopt\`.`);
        });
      }
      const request = inventory.records.find((record) => record.request)?.request;
      if (request)
        inventory.source.say('notice', `\`migrate ${request}\` has not finished. Run it again to finish it.`);
      return statusOf(inventory, options);
    },
    'as-missing',
  );
}
