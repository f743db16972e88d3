// Folds the first migrations of a folder into one baseline.
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { findEntry, joinEntries } from '../run/plan/entries.js';
import { MigrationSource } from '../run/plan/source.js';
import { differencesFrom } from '../schema/derive.js';
import { withAdditions, withoutPlatform } from '../schema/left-alone.js';
import { onScratch, type Replay, withReplay } from '../schema/replay.js';
import type { Snapshot } from '../schema/rows/snapshot.js';
import { uncoveredIn } from '../schema/schema.js';
import { type ScratchServer, withScratchServer } from '../schema/scratch-server.js';
import type { LexerRules } from '../sql/lexer.js';
import { mentionsName } from '../sql/tokens.js';
import { listed } from '../text/phrases.js';
import { type BaselineFile, filesForNewDatabase, planFile, writeBaseline } from './baseline-file.js';
import { type ComputedUse, computedUses, isUnproven, noteOn } from './computed-uses.js';
import { asStored, type Contents, cannotReproduce, readRows, scriptOf } from './dump.js';
import { frozenColumns, notCarried } from './frozen.js';
import { tryBaseline } from './proof.js';
import { type StandIns, standInsFor } from './stand-ins.js';

export interface SquashOptions {
  dryRun?: boolean;
}

/** With nothing to squash there is no file, and `id` and `file` are null. */
export interface SquashResult {
  dryRun: boolean;
  id: string | null;
  file: string | null;
  /** The ids of the migrations that it stands for. */
  covers: string[];
  /** The files that may be deleted once every database has committed them, from the migrations folder. */
  removable: string[];
  /** The code migrations, and the columns whose values were computed once, such as by now(). */
  frozen: string[];
  /** The statements whose effect lies outside the schema, such as CREATE ROLE. */
  notCarried: string[];
  /** In a dry run, the text of the file that would be written. */
  sql?: string;
}

interface Built extends Contents {
  migrations: Migration[];
  whole: SchemaModel;
  /** All rows, with those that `scratchSetup` has made. */
  allRows: Snapshot;
  rules: LexerRules;
  /** Who has run the migrations, if any of them asks. */
  user?: string;
}

/** All that the migrations have made, even what `ignore` names: a new database must get that too. */
async function contentsOf(replay: Replay): Promise<Omit<Built, 'migrations' | 'rows'>> {
  const { connection } = replay.run;
  const { platform } = replay;
  const { whole } = await replay.readParted('with-rights');
  const model = platform ? withAdditions(withoutPlatform(whole, platform), whole, whole, platform) : whole;
  const { rows: access } = await catalogueFor(whole.engine);
  return {
    ...(await asStored(connection, model)),
    whole,
    allRows: await readRows(connection, whole.tables),
    state: await access.stateOf(connection, model),
    rules: replay.dialect.rules,
  };
}

function build(context: CommandContext, server: ScratchServer, files: readonly MigrationFile[]): Promise<Built> {
  const source = new MigrationSource({ ...context, emit: () => {} });
  return withReplay(context, server, async (replay) => {
    const provided = await readRows(replay.run.connection, replay.platform?.tables ?? []);
    const migrations = await source.loadAll(files, replay.dialect);
    await replay.apply(migrations).catch(onScratch);
    const contents = await contentsOf(replay);
    const isProvided = (table: Table, row: string[]): boolean =>
      provided.get(labelOf(table))?.rows.some((each) => String(each) === String(row)) ?? false;
    const rows = new Map(
      [...contents.allRows].map(([label, found]) => [
        label,
        { ...found, rows: found.rows.filter((row) => !isProvided(found.table, row)) },
      ]),
    );
    const asksForUser = migrations.some(({ up }) =>
      (up.kind === 'sql' ? up.statements : []).some(({ text }) => /\b(current_(user|role)|session_user)\b/i.test(text)),
    );
    return { ...contents, migrations, rows, user: asksForUser ? replay.run.connection.address.user : undefined };
  });
}

/** Gives how a database that has run the SQL differs from the replay. The columns in `unsteady` may differ. */
function differencesOf(
  context: CommandContext,
  server: ScratchServer,
  file: BaselineFile,
  sql: string,
  built: Built,
  unsteady: readonly string[],
): Promise<string[]> {
  return withReplay(context, server, async (replay) => {
    // The baseline's grants need the roles, which a scratch server of its own has lost with the replay.
    for (const { statement } of notCarried(built.migrations).filter(({ description }) =>
      /^CREATE (ROLE|USER|GROUP)/.test(description),
    ))
      await replay
        .applyScript({ text: statement.text, file: statement.script.file })
        .catch(() => replay.forget(statement.script));
    const changes = await tryBaseline(replay, file, sql, built.allRows);
    const { whole, state } = await contentsOf(replay);
    return [
      ...differencesFrom(built.whole, whole).map(({ message }) => message),
      ...changes
        .filter(({ table, column }) => !unsteady.includes(`${table}.${column ?? '*'}`))
        .map(({ message }) => message),
      ...built.state
        .filter((statement) => !state.includes(statement))
        .map((statement) => `this does not hold: ${statement}`),
    ];
  });
}

function placeholderError(standIns: StandIns, suspects: readonly ComputedUse[] = []): MilepostError {
  const names = suspects.length > 0 ? [...new Set(suspects.map(({ name }) => name))] : standIns.names;
  return new MilepostError(
    'NOT_EXPRESSIBLE',
    `What the migrations build depends on ${listed(
      names.map((name) => `\${${name}}`),
      'or',
    )} in a way that a baseline cannot keep without the value.`,
    {
      hint: `No file was written. Squash only the migrations before ${suspects[0]?.file ?? standIns.firstFile}.`,
    },
  );
}

async function provenSql(
  context: CommandContext,
  server: ScratchServer,
  file: BaselineFile,
  files: readonly MigrationFile[],
  standIns: StandIns | undefined,
): Promise<{ sql: string; built: Built; frozen: string[]; computed: ComputedUse[] }> {
  const built = await build(context, server, files);
  const uncovered = uncoveredIn(built.model);
  if (uncovered.length > 0)
    throw Object.assign(cannotReproduce(uncovered), {
      hint: 'No file was written. Squash only the migrations before the one that makes that.',
    });
  const hasRows = [...built.rows.values()].some(({ rows }) => rows.length > 0);
  const frozen = hasRows ? frozenColumns(built.rows, (await build(context, server, files)).rows, built.user) : [];
  if (!standIns) {
    const sql = await scriptOf(built, built.rules);
    const differences = await differencesOf(context, server, file, sql, built, []);
    if (differences.length > 0) throw cannotReproduce(differences);
    return { sql, built, frozen, computed: [] };
  }
  // The engine's words may hold a value, so they are not passed on.
  const refuse = (error: MilepostError): never => {
    throw ['MIGRATION_FAILED', 'MIGRATION_INVALID', 'NOT_EXPRESSIBLE'].includes(error.code)
      ? placeholderError(standIns)
      : error;
  };
  const other = await build(
    { ...context, config: { ...context.config, placeholders: standIns.values } },
    server,
    files,
  ).catch(refuse);
  const sql = standIns.restore(await scriptOf(other, other.rules));
  const uses = computedUses(other.migrations, standIns);
  const computed = uses.filter(({ isEvaluated }) => isEvaluated);
  const unproven = uses.filter((use) => isUnproven(use, sql, frozen));
  if (unproven.length > 0) throw placeholderError(standIns, unproven);
  if ((await differencesOf(context, server, file, sql, built, frozen).catch(refuse)).length > 0)
    throw placeholderError(standIns, computed);
  return { sql, built, frozen, computed };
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
  const {
    sql,
    built,
    frozen: columns,
    computed,
  } = await withScratchServer(context, (server) =>
    provenSql(context, server, file, files, standInsFor(folder, files, config)),
  );
  const code = built.migrations.filter(({ up }) => up.kind === 'code').map((each) => each.file);
  const outside = notCarried(built.migrations).map(({ description }) => description);
  const [ownSchema = 'public'] = config.connection.searchPath ?? [];
  const notes = [
    ...(code.length > 0 ? [`What this code did in one replay is frozen: ${code.join(', ')}.`] : []),
    ...(columns.length > 0 ? [`These values were computed in one replay, and are frozen: ${columns.join(', ')}.`] : []),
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
    frozen: [...code, ...columns],
    notCarried: outside,
    ...(dryRun && { sql: text }),
  };
}
