// Runs a branch's ups as a deploy would: on a database that has all of the base's migrations, repeatable ones included.
import type { SchemaModel } from '../engines/schema/model.js';
import { MilepostError, shortReasonOf } from '../errors.js';
import { filesForNewDatabase } from '../migrations/baselines.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import type { MigrationSource } from '../run/plan/source.js';
import { differencesFrom } from '../scratch/derive.js';
import { type Replay, withReplay } from '../scratch/replay.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { acceptLine, countMarks, type Fault } from './finding.js';
import { listOf } from './verdict-faults.js';

export interface Deploy {
  ref: string;
  /** Calls `work` with the folder as the base has it. */
  withMerged<T>(work: (source: MigrationSource) => Promise<T>): Promise<T>;
  /** What the deploy runs, in order. */
  pending: readonly Migration[];
  /** A baseline that the branch adds. A deployed database never runs it, so it must build what that one has. */
  baseline?: MigrationFile;
}

export interface Deployed {
  faults: Fault[];
  /** Why the trial could not be made. */
  obstacle?: string;
}

const WORDING = { expected: 'on a deployed database it is', extra: 'is not on a deployed database' };

async function applyMerged(replay: Replay, source: MigrationSource): Promise<string | undefined> {
  const files = filesForNewDatabase(source.folder);
  try {
    await replay.apply(await source.loadAll(files, replay.dialect));
  } catch (error) {
    if (!(error instanceof MilepostError && error.code.startsWith('MIGRATION_'))) throw error;
    return `its own ${error.file} fails here: ${shortReasonOf(error)}`;
  }
}

/** `built` is the schema that a new database gets from the branch. */
export function tryDeploy(
  context: CommandContext,
  server: ScratchServer,
  { ref, withMerged, pending, baseline }: Deploy,
  built: SchemaModel | undefined,
): Promise<Deployed> {
  return withReplay(context, server, async (replay) => {
    const obstacle = await withMerged((source) => applyMerged(replay, source));
    if (obstacle) return { faults: [], obstacle };
    for (const migration of pending) {
      await replay.forget(migration);
      const failure = await replay.attempt(migration, 'up');
      if (!failure) continue;
      const { id, file } = migration;
      const lines = [`It runs on a new database, but fails on one that has all migrations of ${ref}.`, failure.message];
      const fault: Fault = { id, file: failure.file ?? file, line: failure.line, rule: 'up-failed', lines };
      return { faults: countMarks(migration, 'up-failed') > 0 ? [] : [fault] };
    }
    const differences = built ? differencesFrom(await replay.read(), built, WORDING) : [];
    if (!baseline || differences.length === 0) return { faults: [] };
    const lines = [
      `This baseline builds another schema than the migrations of ${ref}: ${listOf(differences)}`,
      'Put the change in a new migration.',
      acceptLine(baseline.file, 'edited-migration'),
    ];
    return { faults: [{ id: baseline.id, file: baseline.upFile, rule: 'edited-migration', lines }] };
  });
}
