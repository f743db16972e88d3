// The `squash` command, which replaces the first migrations of a folder with one baseline.
import { MilepostError } from '../errors.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { findEntry, joinEntries } from '../run/plan/entries.js';
import { MigrationSource } from '../run/plan/source.js';
import { uncoveredIn } from '../schema/schema.js';
import { differencesFrom } from '../scratch/derive.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { mentionsName } from '../sql/tokens.js';
import { listed } from '../text/phrases.js';
import { filesForNewDatabase, planFile, writeBaseline } from './baseline-file.js';
import { type ComputedUse, computedUses, isUnproven, noteOn } from './computed-placeholders.js';
import { cannotReproduce } from './dump.js';
import { frozenColumns, notCarried, randomColumns } from './frozen-values.js';
import { type Tracers, tracersFor } from './placeholder-tracers.js';
import { notKeptNotes } from './proof.js';
import { differencesOf, type ReplayResult, replayMigrations, type SquashJob } from './squash-replay.js';
import { missingFromPublications, readTargetExtras, replayWithPublications, squashedSql } from './squash-script.js';

export interface SquashOptions {
  dryRun?: boolean;
}

/** With nothing to squash there is no file, and `id` and `file` are null. */
export interface SquashResult {
  dryRun: boolean;
  id: string | null;
  file: string | null;
  /** The ids of the migrations that the baseline covers. */
  covers: string[];
  /**
   * The files that may be deleted once every database has committed them, as paths relative to the migrations folder.
   */
  removable: string[];
  /** The code migrations, and the columns whose values were computed once, such as by now(). */
  frozen: string[];
  /** The statements whose effect lies outside the schema, such as CREATE ROLE, and what else is not kept. */
  notCarried: string[];
  /** In a dry run, the text of the file that would be written. */
  sql?: string;
}

interface Frozen {
  /** The columns whose values another replay would not give again. */
  frozen: string[];
  /** The columns and objects in which two replays differ by more than the time. */
  random: string[];
}

interface Proven extends Frozen {
  sql: string;
  built: ReplayResult;
  computed: ComputedUse[];
  /** What the baseline does not keep as the migrations leave it. */
  notKept: string[];
}

/**
 * Replays the migrations a second time to find the values that differ on each run. They can be in rows, or in
 * definitions that a code migration or a block generates.
 */
async function frozenIn(job: SquashJob, built: ReplayResult): Promise<Frozen> {
  const hasRows = [...built.rows.values()].some(({ rows }) => rows.length > 0);
  const buildsSql = built.migrations.some(
    ({ up }) => up.kind !== 'sql' || up.statements.some(({ verb }) => /^(DO|CALL|SELECT|EXECUTE|BEGIN)$/.test(verb)),
  );
  if (!hasRows && !buildsSql) return { frozen: [], random: [] };
  const second = await replayMigrations(job);
  const objects = differencesFrom(built.whole, second.whole).flatMap(({ kind, object, expected }) =>
    expected === null ? [] : `${kind} ${object}`,
  );
  return {
    frozen: frozenColumns(built.rows, second.rows, built.user),
    random: [...randomColumns(built.rows, second.rows), ...objects],
  };
}

function placeholderError(tracers: Tracers, suspects: readonly ComputedUse[] = []): MilepostError {
  const names = suspects.length > 0 ? [...new Set(suspects.map(({ name }) => name))] : tracers.names;
  return new MilepostError(
    'NOT_EXPRESSIBLE',
    `What the migrations build depends on ${listed(
      names.map((name) => `\${${name}}`),
      'or',
    )} in a way that a baseline cannot keep without the value.`,
    {
      hint: `No file was written. Squash only the migrations before ${suspects[0]?.file ?? tracers.firstFile}.`,
    },
  );
}

async function provenSql(asked: SquashJob, tracers: Tracers | undefined): Promise<Proven> {
  const { context } = asked;
  const extras = await readTargetExtras(context);
  const { job, built } = await replayWithPublications(asked, extras);
  const uncovered = uncoveredIn(built.model);
  if (uncovered.length > 0)
    throw Object.assign(cannotReproduce(uncovered), {
      hint: 'No file was written. Squash only the migrations before the one that makes that.',
    });
  const { frozen, random } = await frozenIn(job, built);
  const missed = missingFromPublications(extras, built);
  if (!tracers) {
    const { sql, notKept } = await squashedSql(job, built, extras);
    const proof = await differencesOf(job, sql, built, []);
    if (proof.differences.length > 0) throw cannotReproduce(proof.differences);
    return { built, frozen, random, sql, computed: [], notKept: [...proof.notKept, ...notKept, ...missed] };
  }
  // The engine's error message may contain a placeholder's value, which can be a secret, so it is replaced.
  const refuse = (error: MilepostError): never => {
    throw ['MIGRATION_FAILED', 'MIGRATION_INVALID', 'NOT_EXPRESSIBLE'].includes(error.code)
      ? placeholderError(tracers)
      : error;
  };
  const withTracers = {
    ...job,
    context: { ...context, config: { ...context.config, placeholders: tracers.values } },
  };
  const other = await replayMigrations(withTracers).catch(refuse);
  const written = await squashedSql(withTracers, other, extras).catch(refuse);
  const sql = tracers.restore(written.sql);
  const uses = computedUses(other.migrations, tracers);
  const computed = uses.filter(({ isEvaluated }) => isEvaluated);
  const unproven = uses.filter((use) => isUnproven(use, sql, frozen));
  if (unproven.length > 0) throw placeholderError(tracers, unproven);
  const proof = await differencesOf(job, sql, built, frozen).catch(refuse);
  if (proof.differences.length > 0) throw placeholderError(tracers, computed);
  const masked = (names: string[]): string[] => names.map((name) => tracers.mask(name, sql));
  const notKept = masked([...proof.notKept, ...written.notKept.map(tracers.restore), ...missed]);
  return { built, sql, computed, notKept, frozen: masked(frozen), random: masked(random) };
}

export async function squash(
  context: CommandContext,
  version?: string | number,
  { dryRun = false }: SquashOptions = {},
): Promise<SquashResult> {
  const { config, emit } = context;
  const { folder } = new MigrationSource(context);
  const all = filesForNewDatabase(folder);
  const last =
    version === undefined
      ? all.at(-1)
      : findEntry(joinEntries({ migrations: all, order: folder.order }, new Map()), String(version)).file;
  const files = last ? all.slice(0, all.indexOf(last) + 1) : [];
  if (files.every(({ baseline }) => baseline))
    return { dryRun, id: null, file: null, covers: [], removable: [], frozen: [], notCarried: [] };
  const file = planFile(folder, files, [], config);
  const { sql, built, frozen, random, computed, notKept } = await withScratchServer(
    context,
    (server) => provenSql({ context, server, file, files }, tracersFor(folder, files, config)),
    { product: 'same' },
  );
  const columns = frozen.filter((column) => !random.includes(column));
  const code = built.migrations.filter(({ up }) => up.kind === 'code').map((each) => each.file);
  const outside = [...new Set(notCarried(built.executed).map(({ description }) => description))];
  const [ownSchema = 'public'] = config.connection.searchPath ?? [];
  const notes = [
    ...(code.length > 0 ? [`What this code did in one replay is frozen: ${code.join(', ')}.`] : []),
    ...(columns.length > 0 ? [`These values were computed in one replay, and are frozen: ${columns.join(', ')}.`] : []),
    ...(random.length > 0
      ? [
          `These hold random values, which every database that is built from the baseline will share: ${random.join(', ')}. If one is a secret, take it out of the file, and draw it in a later migration.`,
        ]
      : []),
    ...notKeptNotes(notKept),
    ...computed.map(noteOn),
    ...(ownSchema !== 'public' && mentionsName(sql, ownSchema)
      ? [`The baseline names the schema ${ownSchema}. Do not share it with a project that has another search path.`]
      : []),
    ...outside.map((description) => `The baseline does not carry ${description}. A new server needs that first.`),
  ];
  for (const message of notes) emit({ type: 'warning', message });
  for (const covered of file.covers) {
    const migration = built.migrations.find(({ id }) => id === covered.id);
    if (migration?.up.kind === 'sql') covered.checksum = migration.checksum();
  }
  const text = file.textOf(sql, notes);
  if (!dryRun) writeBaseline(folder, file, text);
  const covers = file.covers.map(({ id }) => id);
  return {
    dryRun,
    id: file.id,
    file: file.file,
    covers,
    removable: file.replaces,
    frozen: [...new Set([...code, ...frozen, ...random])],
    notCarried: [...outside, ...new Set(notKept)],
    ...(dryRun && { sql: text }),
  };
}
