// Gathers the verdicts of the other features on the migrations that a branch adds or changes.
import { migrationsFor } from '../migrations/baselines.js';
import { changedSince } from '../migrations/changed-since.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { positiveNumber } from '../run/options.js';
import { MigrationSource } from '../run/plan/source.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { type Base, findBase } from './base.js';
import { coverageOf } from './coverage.js';
import { type CheckFinding, graded, unlessMarked } from './finding.js';
import { compareWithMerged } from './merged-migrations.js';
import { type Evidence, migrationFindings } from './migration-findings.js';
import { replayOnce, schemaFilesOf } from './replay-once.js';

export interface CheckOptions {
  /** Judge the last this many, instead of those that the branch has changed. */
  limit?: number;
  /** The git ref that the branch is compared with. The default is the pull request's base, or the default branch. */
  since?: string;
  /** The engine, where no URL or other tool's file names it. */
  engine?: string;
}

export interface CheckResult {
  /** The ref that the branch was compared with. */
  since: string | null;
  /** The migrations that were judged. */
  migrations: { id: string; file: string }[];
  findings: CheckFinding[];
}

export async function check(context: CommandContext, options: CheckOptions = {}): Promise<CheckResult> {
  const { config, emit } = context;
  const limit = positiveNumber(options.limit, 'The limit');
  const source = new MigrationSource(context, 'error');
  const { folder } = source;
  const found = limit && options.since === undefined ? 'a limit was given' : findBase(folder.path, options.since);
  const base: Base | undefined = typeof found === 'string' ? undefined : found;
  const isChanged = base ? changedSince(folder.path, base.fork) : () => true;
  const files = migrationsFor(folder, new Set());
  const versioned = files.filter(isChanged).slice(-(limit ?? files.length));
  const judged = [...versioned, ...(limit ? [] : folder.repeatables.filter(isChanged))];
  const dialect = DIALECTS[config.connection.engine];
  const migrations = await source.loadAll(judged, dialect);
  for (const message of migrations.flatMap(({ warnings }) => warnings)) source.say('warning', message);

  const merged = base && (await compareWithMerged({ context, source, base, isChanged, judged: migrations }));
  const areOneRelease = files
    .slice(files.indexOf(versioned[0] as MigrationFile))
    .every(({ id }) => merged?.mergedIds.has(id) === false);
  const needsReplay = judged.length > 0 || Object.values(schemaFilesOf(config)).some(Boolean);
  // A limit may leave out migrations that a deploy would run first.
  const deploy = limit ? undefined : merged?.deploy;
  const replayed = needsReplay
    ? await replayOnce(context, { source, files, judged, areOneRelease, deploy })
    : undefined;

  const evidence = judged.map(
    ({ id, upFile }, i): Evidence => ({
      migration: migrations[i] as Migration,
      upFile,
      sightings: replayed?.sightings.get(id),
      onRows: replayed?.onRows.get(id),
      verdict: replayed?.verdicts.get(id),
    }),
  );
  const faults = [
    ...(replayed?.deployed?.faults ?? []),
    ...(replayed?.otherFailure ? [replayed.otherFailure] : []),
    ...(replayed?.schemaFaults ?? []).flatMap((fault) => unlessMarked(fault, migrations)),
  ];

  const { checked, unchecked } = coverageOf({ base: found, merged, evidence, replayed }, config);
  for (const message of checked) emit({ type: 'checked', message });
  for (const message of unchecked) emit({ type: 'not-checked', message });
  return {
    since: base?.ref ?? null,
    migrations: judged.map(({ id, file }) => ({ id, file })),
    findings: [
      ...(merged?.faults ?? []).flatMap((fault) => graded(fault, config)),
      ...evidence.flatMap((each) => migrationFindings(each, config)),
      ...faults.flatMap((fault) => graded(fault, config)),
    ],
  };
}
