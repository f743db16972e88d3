import { asMilepostError, type MilepostError } from '../errors.js';
import { createdAtOf, isRepeatable, nameFromId } from '../migrations/names.js';
import { markModified, type Situation, survey } from './change.js';
import { type Context, withDatabase } from './database.js';
import type { Entry, State } from './entries.js';
import { dueRepeatable } from './repeatables.js';
import { MigrationSource } from './source.js';
import { withoutLock } from './step.js';

export interface MigrationStatus {
  id: string;
  file: string;
  name: string;
  state: State;
  breakpoint: boolean;
  /** It is pending again whenever it changes. */
  repeatable: boolean;
  group: number | null;
  /** ISO 8601. */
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
}

/** A committed file with unchanged bytes is described from the history, without loading it. */
async function nameAndBreakpoint(situation: Situation, entry: Entry): Promise<{ name?: string; breakpoint?: boolean }> {
  const { source, run } = situation;
  const { file, record } = entry;
  if (!file) return record ?? {};
  if (isRepeatable(entry.id)) return { name: (await dueRepeatable(situation, entry))?.name ?? record?.name };
  if (record?.committed && source.hasSameBytes(file, record)) return record;
  const migration = await source.loadOwn(file, record, run.connection.dialect);
  if (migration) await markModified(situation, [entry]);
  return { name: migration?.name, breakpoint: !migration?.down };
}

export async function statusOf(situation: Situation): Promise<StatusResult> {
  const migrations: MigrationStatus[] = [];
  let failure: MilepostError | undefined;
  for (const entry of [...situation.entries, ...situation.repeatables]) {
    const { name, breakpoint = false } = await nameAndBreakpoint(situation, entry).catch((error) => {
      failure ??= asMilepostError(error);
      return entry.record ?? ({} as { name?: string; breakpoint?: boolean });
    });
    const record = entry.state === 'pending' ? undefined : entry.record;
    const progress = record?.progress;
    migrations.push({
      id: entry.id,
      file: entry.name,
      name: name ?? nameFromId(entry.id),
      state: entry.state,
      breakpoint: breakpoint && !isRepeatable(entry.id),
      repeatable: isRepeatable(entry.id),
      group: record?.group ?? null,
      createdAt: createdAtOf(entry.version, situation.run.config.timezone)?.toISOString() ?? null,
      committedAt: record?.committedAt?.toISOString() ?? null,
      durationMs: record?.durationMs ?? null,
      ...(progress && {
        progress: {
          direction: progress.direction,
          done: progress.done,
          total: progress.total,
          inDoubt: progress.running !== undefined || progress.code === true,
        },
      }),
    });
  }
  const result = { pending: migrations.filter(({ state }) => state === 'pending').length, migrations };
  // One broken file should not hide the state of the others.
  if (failure) throw Object.assign(failure, { result });
  return result;
}

export function withSituation<T>(context: Context, work: (situation: Situation) => Promise<T>): Promise<T> {
  const source = new MigrationSource(context);
  return withDatabase(context, { access: 'read' }, async (database) =>
    work(await survey(withoutLock(database), source)),
  );
}

export function status(context: Context): Promise<StatusResult> {
  return withSituation(context, async (situation) => {
    if (situation.records.length === 0) {
      await context.assertNotAdoptable(situation).catch((error) => {
        if (error?.code !== 'NEEDS_ADOPT') throw error;
        situation.source.say('warning', `${error.message} Take it over with \`migrate adopt\`.`);
      });
    }
    const request = situation.records.find((record) => record.request)?.request;
    if (request) situation.source.say('notice', `\`migrate ${request}\` has not finished. Run it again to finish it.`);
    return statusOf(situation);
  });
}
