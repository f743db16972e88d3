// The replay of `check`, in which every proof takes part.
import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import type { Config } from '../config/settings.js';
import { buildSchemaFile, differencesFromFile, readSchemaScript } from '../diff/schema-file.js';
import { ENGINES } from '../engines/engines.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { Rehearsal, type Sighting } from '../rehearse/rehearsal.js';
import type { CommandContext } from '../run/commands/command-context.js';
import type { MigrationSource } from '../run/plan/source.js';
import type { Difference } from '../schema/compare.js';
import { staleDump } from '../schema-dump/schema-dump.js';
import { withoutPlatformExtensions } from '../scratch/platforms.js';
import type { Replay } from '../scratch/replay.js';
import { type ScratchServer, withScratchServer } from '../scratch/scratch-server.js';
import { findInstalled } from '../scratch/throwaway-server.js';
import { errorOf, type Verdict } from '../verify/verdict.js';
import { type Verification, verifyOn } from '../verify/verify.js';
import type { OnRows } from '../verify/verify-rows.js';
import { type Deploy, type Deployed, tryDeploy } from './deploy-trial.js';
import { countMarks, type Fault } from './finding.js';
import { listOf } from './verdict-faults.js';

interface Request {
  source: MigrationSource;
  /** The versioned migrations, in order. */
  files: readonly MigrationFile[];
  /** These may include repeatable ones. */
  judged: readonly MigrationFile[];
  /** The judged migrations are deployed together, so a table that one of them makes is still empty for the next. */
  areOneRelease: boolean;
  /** Is set where a deploy of the branch runs the migrations otherwise than a new database does. */
  deploy?: Deploy;
}

/** What the replay has shown. The maps go by a migration's id. */
export interface Replayed {
  verdicts: Map<string, Verdict>;
  sightings: Map<string, Sighting[]>;
  onRows: Map<string, OnRows>;
  deployed?: Deployed;
  /** The platform's extensions whose statements were passed over. */
  extensions: Set<string>;
  /** The failure of a migration that is not judged. */
  otherFailure?: Fault;
  /** The faults of the schema file and the dump. Undefined if the replay did not get to the end. */
  schemaFaults?: Fault[];
}

/** The files that have to match what the migrations build. */
export function schemaFilesOf({ schemaFile, schemaDump, sources }: Config): {
  schemaFile?: string;
  schemaDump?: string;
} {
  const isKept = sources.schemaFile !== 'default' || existsSync(schemaFile);
  return { schemaFile: isKept && schemaFile !== schemaDump ? schemaFile : undefined, schemaDump };
}

async function schemaFaults(context: CommandContext, replay: Replay): Promise<Fault[]> {
  const { config } = context;
  const { schemaFile, schemaDump } = schemaFilesOf(config);
  const faults: Fault[] = [];
  const add = (path: string, rule: Fault['rule'], ...lines: string[]): unknown =>
    faults.push({ id: null, file: relative(config.cwd, path), rule, lines });
  if (schemaFile) {
    const { wanted } = await buildSchemaFile(context, replay.server, readSchemaScript(config));
    const differences = await differencesFromFile(wanted, replay);
    const mend = 'Change the file, or write the missing migration: migrate generate <name> --diff';
    if (differences.length > 0)
      add(schemaFile, 'schema-file', `The migrations build another schema: ${listOf(differences)}`, mend);
  }
  const stale = schemaDump && (await staleDump(config, replay));
  if (schemaDump && stale) add(schemaDump, 'schema-dump', stale, 'Write it again: migrate schema --write');
  return faults;
}

/** No down can take back the validation of a constraint, and none needs to. */
function isValidation({ expected, actual }: Difference): boolean {
  return expected === 'NOT VALID' && actual === 'without options';
}

function acceptsDown({ lint }: Config, migration: Migration, { result, differences }: Verdict): boolean {
  const rule = result === 'differs' ? 'down-differs' : 'down-failed';
  if (result === 'differs' && differences.every(isValidation)) return true;
  return lint?.[rule] === 'off' || countMarks(migration, rule) > 0;
}

async function replayOn(context: CommandContext, given: ScratchServer, request: Request): Promise<Replayed> {
  const { source, files, judged, areOneRelease, deploy } = request;
  const { repeatables } = source.folder;
  const { liveChanges } = await ENGINES[context.config.connection.engine].loadLiveChanges();
  const rehearsal = new Rehearsal(liveChanges);
  const found: Replayed = { verdicts: new Map(), sightings: new Map(), onRows: new Map(), extensions: new Set() };
  const adapt: ScratchServer['adapt'] = (action) =>
    withoutPlatformExtensions(action, context.config, (name) => found.extensions.add(name));
  const server = given.isThrowaway ? { ...given, adapt } : given;
  let built: SchemaModel | undefined;

  async function firstUp(replay: Replay, migration: Migration): Promise<MilepostError | undefined> {
    if (areOneRelease && found.sightings.size === 0) {
      // The size of a table that is there already is not known, so it counts as large.
      const tables = await liveChanges.sizes(replay.run.connection);
      rehearsal.weighBy(
        tables.map(({ table }) => ({ table, rows: null, bytes: null })),
        1,
      );
    }
    const { outcome, sightings } = await rehearsal.watch(replay, migration, () => replay.attempt(migration, 'up'));
    found.sightings.set(migration.id, sightings);
    return outcome;
  }

  async function afterwards(replay: Replay): Promise<void> {
    for (const file of repeatables) {
      const migration = await source.load(file, replay.dialect);
      const failure = await (judged.includes(file) ? firstUp(replay, migration) : replay.attempt(migration, 'up'));
      if (failure) throw failure;
    }
    if (deploy?.baseline) built = await replay.read();
    found.schemaFaults = await schemaFaults(context, replay);
  }

  /** A migration that was only to be run has failed, perhaps because of one that is judged. */
  function noteFailure(error: unknown): void {
    const isOwn = error instanceof MilepostError && error.code === 'MIGRATION_FAILED';
    const failed =
      isOwn && [...files, ...repeatables].find(({ file, upFile }) => [file, upFile].includes(error.file ?? ''));
    if (!failed) throw error;
    const { id, file } = failed;
    found.verdicts.set(id, { id, file, result: 'up-failed', differences: [], error: errorOf(error) });
    if (judged.includes(failed)) return;
    const cause =
      found.sightings.size > 0
        ? 'It fails on a new database, where it runs after a migration of this branch.'
        : 'It fails before any of the judged migrations. If it needs something that the real database has, such as a role or a setting, give that in `scratchSetup` or `initSql`.';
    found.otherFailure = {
      id,
      file: error.file ?? file,
      line: error.line,
      rule: 'up-failed',
      lines: [error.message, cause],
    };
  }

  const versioned = judged.filter((file) => files.includes(file));
  const goesOn =
    repeatables.length > 0 ||
    deploy?.baseline ||
    versioned.at(-1) !== files.at(-1) ||
    Object.values(schemaFilesOf(context.config)).some(Boolean);
  const verification: Verification = {
    source,
    files,
    judged: versioned,
    firstUp,
    acceptsDown: (migration, verdict) => acceptsDown(context.config, migration, verdict),
    onRows: ({ id }, seen) => found.onRows.set(id, seen),
    afterwards: goesOn ? afterwards : undefined,
  };
  await verifyOn({ ...context, wrapConnection: rehearsal.wrapConnection }, server, verification, {
    rows: true,
    onVerdict: (verdict) => found.verdicts.set(verdict.id, verdict),
  }).catch(noteFailure);
  if (deploy && ![...found.verdicts.values()].some(({ result }) => result === 'up-failed'))
    found.deployed = await tryDeploy(context, server, deploy, built);
  return found;
}

export function replayOnce(context: CommandContext, request: Request): Promise<Replayed> {
  const { config } = context;
  const replayWith = (given: CommandContext): Promise<Replayed> =>
    withScratchServer(given, (server) => replayOn(given, server, request), { target: 'local-only' });
  return replayWith(context).catch(async (error: MilepostError) => {
    // What is refused beside real data, such as a new role, may run on a throwaway server, as it does in CI.
    const mayMove = error.code === 'UNSAFE_MIGRATION' && !config.scratch && !config.hasNoTarget;
    if (!mayMove || !(await findInstalled(config))) throw error;
    context.emit({ type: 'notice', message: `${error.message} So the replay starts again on another server.` });
    return replayWith({ ...context, config: { ...config, hasNoTarget: true } });
  });
}
