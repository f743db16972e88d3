import { basename } from 'node:path';
import { catalogueFor } from '../engines/engines.js';
import { emptyModel, type SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Emit } from '../events.js';
import { readText } from '../files/decode.js';
import { readPackageFile } from '../files/package-file.js';
import type { Direction } from '../migrations/markers.js';
import type { Migration, SqlAction } from '../migrations/migration.js';
import { isRepeatable } from '../migrations/names.js';
import { fillPlaceholders } from '../migrations/placeholders.js';
import { readSection } from '../migrations/sections.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { executeSteps } from '../run/execute/execute.js';
import type { Run } from '../run/execute/run.js';
import { withDatabase } from '../run/history/database.js';
import { deleteRow } from '../run/history/row-changes.js';
import { checkSteps } from '../run/plan/check-steps.js';
import type { Step } from '../run/plan/step.js';
import { type Parted, withAdditions, withoutIgnored, withoutPlatform } from '../schema/left-alone.js';
import { defaultSchemaOf, readModel } from '../schema/read.js';
import type { Dialect } from '../sql/dialect.js';
import type { Script } from '../sql/script.js';
import { withDatabaseUrl } from './database-url.js';
import { standInFor } from './platforms.js';
import type { ScratchServer } from './scratch-server.js';

/** One scratch database, on which migrations run as they would on the target. */
export class Replay {
  /** What `scratchSetup` has made. */
  platform?: SchemaModel;
  private defaultSchema?: string;

  constructor(
    readonly run: Run,
    readonly server: ScratchServer,
  ) {}

  get dialect(): Dialect {
    return this.run.connection.dialect;
  }

  async apply(migrations: readonly Migration[], direction: Direction = 'up'): Promise<void> {
    const { run } = this;
    const steps = migrations.map((migration): Step => {
      const { id, file } = migration;
      const record = direction === 'down' ? run.history.recordOf(file) : undefined;
      return {
        entry: { id, name: file, state: record ? 'committed' : 'pending', record, position: 0 },
        direction,
        migration,
        action: this.server.adapt?.(migration[direction]) ?? migration[direction],
        group: isRepeatable(id) ? 0 : 1,
      };
    });
    await checkSteps(run, steps, 'separate');
    const execute = (): Promise<unknown> =>
      executeSteps(run, steps, 'separate', { dryRun: false, group: 1, migrations: [] });
    const mayConnect = run.config.library && steps.some(({ action }) => action?.kind === 'code');
    await (mayConnect ? withDatabaseUrl(run.connection.address, execute) : execute()).catch((error: MilepostError) => {
      const obstacle = this.server.obstacleIn?.(error.cause);
      if (obstacle) {
        const { file, line, excerpt, cause } = error;
        throw new MilepostError(obstacle.code, `${file} ${obstacle.reason}`, {
          hint: obstacle.hint,
          file,
          line,
          excerpt,
          cause,
        });
      }
      // A refusal in the middle of code is still a refusal, and what ran here is no result of the command.
      throw Object.assign(
        error.cause instanceof MilepostError && error.cause.code === 'UNSAFE_MIGRATION' ? error.cause : error,
        { result: undefined },
      );
    });
    await run.connection.reset();
  }

  /** Gives the migration's own failure. Any other error ends the command. */
  attempt(migration: Migration, direction: Direction): Promise<MilepostError | undefined> {
    return this.apply([migration], direction).then(
      () => undefined,
      (error) => {
        if (error instanceof MilepostError && (error.code === 'MIGRATION_FAILED' || error.code === 'BREAKPOINT'))
          return error;
        throw error;
      },
    );
  }

  /** Makes a migration of SQL that is in no file. */
  migrationOf(up: Script, down?: Script): Migration {
    const { file } = up;
    const action = (script: Script, direction: Direction): SqlAction => ({
      kind: 'sql',
      ...readSection(script, this.dialect, direction),
    });
    return {
      id: file,
      file,
      name: file,
      path: file,
      up: action(up, 'up'),
      down: down && action(down, 'down'),
      foreignKeys: true,
      idempotent: false,
      fileHash: '',
      checksum: () => '',
      warnings: [],
    };
  }

  /** Runs SQL as a migration's up would run. */
  async applyScript(script: Script): Promise<void> {
    await this.apply([this.migrationOf(script)]);
    await this.forget(script);
  }

  /** Makes a migration pending again, without running anything. */
  forget({ file }: Pick<Migration, 'file'>): Promise<void> {
    return this.run.history.write([deleteRow({ file })]);
  }

  /** Reads the schema in its two parts. With `with-rights`, it has the rights even if the setting is off. */
  async readParted(rights?: 'with-rights'): Promise<Parted & { whole: SchemaModel }> {
    const { connection, config } = this.run;
    const whole = await readModel(connection, config.migrationsTable, {
      library: config.library,
      rights: config.rights ? 'all' : rights && 'readable',
    });
    if (!config.ignore && !this.platform) return { whole, own: whole, leftAlone: emptyModel(whole.engine) };
    this.defaultSchema ??= await defaultSchemaOf(connection);
    return {
      whole,
      ...withoutIgnored(
        this.platform ? withoutPlatform(whole, this.platform) : whole,
        config.ignore,
        this.defaultSchema,
      ),
    };
  }

  async read(rights?: 'with-rights'): Promise<SchemaModel> {
    return (await this.readParted(rights)).own;
  }

  /** Reads the schema as `drift` and `verify` compare it. */
  async readToCompare(): Promise<{ own: SchemaModel; whole: SchemaModel }> {
    const { own, whole } = await this.readParted();
    return { whole, own: this.platform ? withAdditions(own, whole, whole, this.platform) : own };
  }

  /** Makes sure that the database is empty, and gives it what the platform provides. */
  async setUp(): Promise<void> {
    const { connection, config, history } = this.run;
    const [table] = (await readModel(connection, config.migrationsTable, { extent: 'tables' })).tables;
    await history.read();
    if (table || history.exists)
      throw new MilepostError(
        'UNSAFE_MIGRATION',
        `The scratch database is not empty: it has the table ${table?.name ?? history.table.name}.`,
        { hint: 'Nothing was run there. Check where `scratch` leads.' },
      );
    await history.ensure();
    const script = this.setupScript();
    if (!script) return;
    await this.applyScript(script).catch(onScratch);
    this.platform = await readModel(connection, config.migrationsTable, { rights: 'readable' });
  }

  private setupScript(): Script | undefined {
    const { config } = this.run;
    const standIn = standInFor(config);
    if (standIn) return { text: readPackageFile(`templates/${standIn.file}`), file: `Milepost's ${standIn.file}` };
    const { scratchSetup: path, encoding, placeholders } = config;
    if (path === undefined) return undefined;
    const source = { path, file: basename(path), code: 'SETTINGS' } as const;
    return fillPlaceholders({ text: readText(source, encoding), file: source.file }, placeholders, false, this.dialect);
  }
}

/** A migration's failure on a scratch database, without the advice that is meant for a real one. */
export function onScratch(error: unknown): never {
  if (error instanceof MilepostError && error.code === 'MIGRATION_FAILED')
    error.hint = 'This happened on a scratch database. The real one was not touched.';
  throw error;
}

export async function withReplay<T>(
  context: CommandContext,
  server: ScratchServer,
  work: (replay: Replay) => Promise<T>,
  history?: 'as-configured',
): Promise<T> {
  const made = await server.create();
  const { config } = context;
  const emit: Emit = (event) => {
    if (event.type === 'start')
      context.emit({ type: 'replay', direction: event.direction, id: event.id, file: event.file });
  };
  // Where a database has no schemas of its own, the history's schema would be a real database.
  const { databases } = await catalogueFor(made.address.engine);
  const migrationsTable =
    history === 'as-configured' && databases.hasSchemas
      ? config.migrationsTable
      : { ...config.migrationsTable, schema: undefined };
  const scratchContext = {
    ...context,
    emit,
    idleConnections: undefined,
    showsProgress: false,
    config: { ...config, connection: made.address, migrationsTable },
  };
  const result = await withDatabase(scratchContext, { access: 'write' }, async (database) => {
    const replay = new Replay({ ...database, createDb: context.createDb, screen: server.screen }, server);
    await replay.setUp();
    return work(replay);
  });
  await made.drop();
  return result;
}
