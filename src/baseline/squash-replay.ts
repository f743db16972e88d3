// Replays the migrations of a squash on a scratch database, and compares the result with what the baseline builds.
import { catalogueFor } from '../engines/engines.js';
import type { Fact, Publication } from '../engines/schema/beyond-model.js';
import { type Grant, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import { withAdditions, withoutPlatform } from '../schema/left-alone.js';
import { readModel } from '../schema/read.js';
import { differencesFrom } from '../scratch/derive.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import type { LexerRules } from '../sql/lexer.js';
import type { Statement } from '../sql/script.js';
import type { BaselineFile } from './baseline-file.js';
import { defaultsIn, setDefaults } from './default-rights.js';
import { asStored, type DatabaseContents, readRows } from './dump.js';
import { type ExecutedStatement, notCarried, statementsOf } from './frozen-values.js';
import { differingFacts, factsIn, tryBaseline } from './proof.js';
import { publicationChanges, publicationsIn, withoutPublications } from './publications.js';

const ROLES = { file: 'the roles' };

export interface SquashJob {
  context: CommandContext;
  server: ScratchServer;
  file: BaselineFile;
  files: readonly MigrationFile[];
  /** The target's publications that the migrations need, and `scratchSetup` does not make. */
  copiedPublications?: Publication[];
}

export interface ReplayResult extends DatabaseContents {
  migrations: Migration[];
  /** The statements that the migrations have run, except for the INSERTs of code migrations. */
  executed: ExecutedStatement[];
  whole: SchemaModel;
  /** What `scratchSetup` has made. */
  platform?: SchemaModel;
  /** The default privileges that `replayMigrations` has set before the migrations, and the server has accepted. */
  firstDefaults: Grant[];
  /** All rows, with those that `scratchSetup` has made. */
  allRows: Snapshot;
  publications: Publication[];
  facts: Fact[];
  rules: LexerRules;
  /** The database user of the replay. It is set only if a migration reads it, for example with CURRENT_USER. */
  user?: string;
}

/**
 * Reads the whole schema. No other tool has run on a scratch database, so a table that is named like another tool's
 * history was created by a migration and is kept.
 */
export function readWhole({ run: { connection, config } }: Replay): Promise<SchemaModel> {
  return readModel(connection, config.migrationsTable, {
    rights: config.rights ? 'all' : 'readable',
    otherHistories: 'kept',
    grantOrder: 'as-stored',
  });
}

/**
 * Returns everything that the migrations have created. That includes what `ignore` names, since a new database needs it
 * too.
 */
function ownPartOf(whole: SchemaModel, platform: SchemaModel | undefined): SchemaModel {
  return withoutPublications(
    platform ? withAdditions(withoutPlatform(whole, platform), whole, whole, platform) : whole,
  );
}

/**
 * Runs the migrations on a new scratch database and reads the result. The `defaults` statements run first, to set
 * default privileges.
 */
export function replayMigrations(
  { context, server, files, copiedPublications = [] }: SquashJob,
  defaults: readonly string[] = [],
): Promise<ReplayResult> {
  const source = new MigrationSource({ ...context, emit: () => {} });
  const screened: Statement[] = [];
  const screen = (statement: Statement): void => {
    if (statement.verb !== 'INSERT') screened.push(statement);
    server.screen(statement);
  };
  return withReplay(context, { ...server, screen }, async (replay) => {
    const { connection } = replay.run;
    const { rows: access } = await catalogueFor(replay.dialect.name);
    await setDefaults(replay, defaults);
    const start = replay.platform || defaults.length > 0 ? await readWhole(replay) : undefined;
    const platform = replay.platform && start;
    const provided = await readRows(connection, platform?.tables ?? []);
    const providedPublications = await publicationsIn(connection);
    const migrations = await source.loadAll(files, replay.dialect);
    for (const statement of copiedPublications.flatMap(({ create, settings }) => [create, ...settings]))
      await connection.administer(statement);
    await replay.apply(migrations).catch(onScratch);
    const whole = await readWhole(replay);
    const model = ownPartOf(whole, platform);
    const allRows = await readRows(connection, whole.tables);
    const publications = await publicationsIn(connection);
    const isProvided = (table: Table, row: string[]): boolean =>
      provided.get(labelOf(table))?.rows.some((each) => String(each) === String(row)) ?? false;
    const rows = new Map(
      [...allRows].map(([label, found]) => [
        label,
        { ...found, rows: found.rows.filter((row) => !isProvided(found.table, row)) },
      ]),
    );
    const ofCode = screened
      .map((statement) => ({ statement, file: statement.script.file }))
      .filter(({ file }) => migrations.some((each) => each.up.kind === 'code' && each.file === file));
    const executed = [...statementsOf(migrations), ...ofCode];
    const asksForUser = executed.some(({ statement }) =>
      /\b(current_(user|role)|session_user)\b/i.test(statement.text),
    );
    return {
      ...(await asStored(connection, model)),
      state: await access.stateOf(connection, model),
      last: publicationChanges(providedPublications, publications),
      facts: await factsIn(connection),
      migrations,
      executed,
      firstDefaults: start ? defaultsIn(start) : [],
      whole,
      platform,
      rows,
      allRows,
      publications,
      rules: replay.dialect.rules,
      user: asksForUser ? connection.address.user : undefined,
    };
  });
}

/**
 * Creates the roles that the migrations create, because the baseline's grants need them. A temporary scratch server
 * does not keep them from the earlier replay.
 */
export async function createRoles(replay: Replay, { executed }: ReplayResult): Promise<void> {
  for (const { statement, description } of notCarried(executed))
    if (/^CREATE (ROLE|USER|GROUP)/.test(description))
      await replay.applyScript({ text: statement.text, file: ROLES.file }).catch(() => replay.forget(ROLES));
}

/**
 * Runs the baseline's SQL on a scratch database, and returns how the result differs from the replay of the migrations.
 * Values in `varyingColumns` are not compared. `notKept` lists the differences outside the schema model, which only
 * cause a warning.
 */
export function differencesOf(
  { context, server, file }: SquashJob,
  sql: string,
  built: ReplayResult,
  varyingColumns: readonly string[],
): Promise<{ differences: string[]; notKept: string[] }> {
  return withReplay(context, server, async (replay) => {
    const { connection } = replay.run;
    const { rows: access } = await catalogueFor(replay.dialect.name);
    await createRoles(replay, built);
    const changes = await tryBaseline(replay, file, sql, built.allRows);
    const whole = await readWhole(replay);
    const state = await access.stateOf(connection, ownPartOf(whole, built.platform));
    const differences = [
      ...differencesFrom(built.whole, whole).map(({ message }) => message),
      ...changes
        .filter(({ table, column }) => !varyingColumns.includes(`${table}.${column ?? '*'}`))
        .map(({ message }) => message),
      ...built.state
        .filter((statement) => !state.includes(statement))
        .map((statement) => `this does not hold: ${statement}`),
    ];
    return { differences, notKept: differingFacts(built.facts, await factsIn(connection)) };
  });
}
