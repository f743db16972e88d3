import type { Connection } from '../engines/connection.js';
import type { SchemaModel } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import { migrationsFor } from '../migrations/baselines.js';
import { changedSince } from '../migrations/changed-since.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { positiveNumber } from '../run/options.js';
import { MigrationSource } from '../run/plan/source.js';
import { type DatabaseState, readDatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import { compareModels, type Difference } from '../schema/compare.js';
import { warnNotCovered } from '../schema/schema.js';
import { onScratch, type Replay } from '../scratch/replay.js';
import { type ScratchServer, withScratchServer } from '../scratch/scratch-server.js';
import { SentStatements } from './sent-statements.js';
import { objectionTo, suggestDown } from './suggest-down.js';
import { errorOf, type Verdict } from './verdict.js';
import { type Case, type OnRows, verifyOnRows } from './verify-rows.js';

export interface VerifyOptions {
  /** Judge only the last this many. The earlier ones are only run. */
  limit?: number;
  /** Judge only those that were added or changed since this git ref. */
  since?: string;
  /** Propose a down for each breakpoint whose up only changes the schema. */
  suggestDown?: boolean;
  /** Also run each migration over sample rows. */
  rows?: boolean;
  /** Is called with each verdict as soon as it is final. */
  onVerdict?: (verdict: Verdict) => void;
}

export interface VerifyResult {
  migrations: Verdict[];
}

/** What is to be verified, and how a caller takes part in the replay. */
export interface Verification {
  source: MigrationSource;
  /** The whole history, in order. */
  files: readonly MigrationFile[];
  judged: readonly MigrationFile[];
  /** Runs a judged migration's up for the first time, and gives its failure. */
  firstUp?(replay: Replay, migration: Migration): Promise<MilepostError | undefined>;
  /** Whether a faulty down is to count as no down, so that the up is still tried on rows. */
  acceptsDown?(migration: Migration, verdict: Verdict): boolean;
  onRows?(migration: Migration, seen: OnRows): void;
  /** Gets the database with the whole history applied and no sample rows, unless an up fails. It needs `rows`. */
  afterwards?(replay: Replay): Promise<void>;
}

type Schemas = Record<'own' | 'whole', SchemaModel>;

interface Trial {
  verdict: Verdict;
  /** The schema that the migration builds. Undefined if its up fails, so that nothing after it can be judged. */
  after?: Schemas;
  /** The scratch database is as the migration's up leaves it. */
  restored: boolean;
}

const WORDING = { expected: 'was', extra: 'is left behind' };

async function schemaOf(replay: Replay): Promise<SchemaModel> {
  return (await replay.readToCompare()).own;
}

/** Goes on from a migration's first up, which has just run or failed. */
async function judge(
  replay: Replay,
  migration: Migration,
  before: SchemaModel,
  upFailure: MilepostError | undefined,
): Promise<Trial> {
  const { id, file } = migration;
  const verdict = (
    result: Verdict['result'],
    differences: Difference[] = [],
    failure?: MilepostError,
    lead = '',
  ): Verdict => ({
    id,
    file,
    result,
    differences,
    error: failure && errorOf(failure, lead),
  });
  if (upFailure) return { verdict: verdict('up-failed', [], upFailure), restored: false };
  const after = await replay.readToCompare();
  const downFailure = migration.down && (await replay.attempt(migration, 'down'));
  if (!migration.down || downFailure?.code === 'BREAKPOINT')
    return { verdict: verdict('breakpoint'), after, restored: true };
  if (downFailure) return { verdict: verdict('down-failed', [], downFailure), after, restored: false };
  const differences = compareModels(before, await schemaOf(replay), WORDING);
  const secondFailure = await replay.attempt(migration, 'up');
  if (differences.length === 0) {
    return {
      verdict: secondFailure ? verdict('up-failed', [], secondFailure, 'After its down, ') : verdict('ok'),
      after,
      restored: !secondFailure,
    };
  }
  // An up often mends what its down left, which saves building everything again.
  const restored = !secondFailure && compareModels(after.own, await schemaOf(replay), WORDING).length === 0;
  return { verdict: verdict('differs', differences), after, restored };
}

/** Adds a suggestion to a breakpoint's trial, and brings the scratch database back to where that left it. */
async function withSuggestion(replay: Replay, trial: Trial, migration: Migration, before: SchemaModel): Promise<Trial> {
  const declined = objectionTo(migration, before);
  if (declined) return { ...trial, verdict: { ...trial.verdict, suggestion: { declined } } };
  const suggestion = await suggestDown(replay, migration, before);
  await replay.forget(migration);
  return {
    ...trial,
    verdict: { ...trial.verdict, suggestion },
    restored: 'down' in suggestion && !(await replay.attempt(migration, 'up')),
  };
}

/** Runs the judged migrations up, down and up again on a scratch database, and judges each down alone. */
export async function verifyOn(
  context: CommandContext,
  server: ScratchServer,
  { source, files, judged, firstUp, acceptsDown, onRows, afterwards }: Verification,
  options: Omit<VerifyOptions, 'limit' | 'since'>,
): Promise<Verdict[]> {
  /** The indexes of the migrations that are still to be judged. */
  const waiting = judged.map((file) => files.indexOf(file));
  const verdicts: Verdict[] = [];
  const cases: Case[] = [];
  let last: Schemas | undefined;
  const usesRows = options.rows || options.suggestDown;
  const report = options.onVerdict ?? (() => {});

  async function trialOf(replay: Replay, migration: Migration, before: SchemaModel): Promise<Trial> {
    const upFailure = await (firstUp ? firstUp(replay, migration) : replay.attempt(migration, 'up'));
    const trial = await judge(replay, migration, before, upFailure);
    const { id, file, result } = trial.verdict;
    if ((result === 'differs' || result === 'down-failed') && acceptsDown?.(migration, trial.verdict))
      return { ...trial, verdict: { id, file, result: 'breakpoint', differences: [] } };
    return options.suggestDown && result === 'breakpoint' ? withSuggestion(replay, trial, migration, before) : trial;
  }

  /** Builds the state before the next waiting migration, and goes on from there until a bad down spoils it. */
  async function round(database: TrialDatabase): Promise<void> {
    const replay = await database.reopen();
    let state: DatabaseState | undefined;
    const loaded = await source.loadAll(files, replay.dialect);
    let applied = 0;
    const readState = async (): Promise<DatabaseState | undefined> =>
      usesRows && last ? readDatabaseState(replay, loaded.slice(0, applied), last) : undefined;
    for (let next = waiting.shift(); next !== undefined; next = waiting.shift()) {
      if (applied < next || applied === 0 || !last) {
        await replay.apply(loaded.slice(applied, next)).catch(onScratch);
        last = await replay.readToCompare();
        applied = next;
        state = await readState();
      }
      const migration = loaded[next] as Migration;
      const stateBefore = state;
      const trial = await trialOf(replay, migration, last.own);
      verdicts.push(trial.verdict);
      if (trial.verdict.result === 'ok') database.provenDowns.add(migration.file);
      last = trial.after;
      applied = next + 1;
      state = trial.restored ? await readState() : undefined;
      if (stateBefore)
        cases.push({ verdict: trial.verdict, migration, stateBefore, after: last?.whole, stateAfter: state });
      else report(trial.verdict);
      if (!trial.restored) return;
    }
    if (state) database.continueFrom(state);
  }

  const sent = new SentStatements();
  const wrapConnection = (inner: Connection): Connection =>
    sent.wrapConnection(context.wrapConnection?.(inner) ?? inner);
  await TrialDatabase.during({ ...context, wrapConnection }, server, async (database) => {
    do await round(database);
    while (last && waiting.length > 0);
    await verifyOnRows({ context, database, sent, report, onRows }, cases, options.rows ? 'judges-all' : 'suggestions');
    if (!afterwards || (!last && verdicts.length > 0)) return;
    const state = cases.at(-1)?.stateAfter ?? cases.at(-1)?.stateBefore;
    if (state) await database.resetTo(state);
    const { replay } = database;
    await replay.apply(await source.loadAll(files.slice(state?.migrations.length), replay.dialect)).catch(onScratch);
    await afterwards(replay);
  });
  if (last) warnNotCovered(context, last.own);
  return verdicts;
}

export async function verify(context: CommandContext, options: VerifyOptions = {}): Promise<VerifyResult> {
  const limit = positiveNumber(options.limit, 'The limit');
  const source = new MigrationSource(context);
  const files = migrationsFor(source.folder, new Set());
  const isChanged = options.since === undefined ? () => true : changedSince(source.folder.path, options.since);
  const judged = files.filter(isChanged).slice(-(limit ?? files.length));
  if (options.since !== undefined && judged.length === 0) return { migrations: [] };
  const migrations = await withScratchServer(context, (server) =>
    verifyOn(context, server, { source, files, judged }, options),
  );
  if (migrations.length < judged.length)
    source.say('warning', `The migrations after ${migrations.at(-1)?.file} were not verified, since they build on it.`);
  return { migrations };
}
