import type { AdoptOptions, AdoptResult } from './adopt/adopt.js';
import type { BaselineOptions, BaselineResult } from './baseline/baseline.js';
import type { SquashOptions, SquashResult } from './baseline/squash.js';
import type { CheckOptions, CheckResult } from './check/check.js';
import type { Configuration } from './config/configuration.js';
import { configurationOf } from './config/load.js';
import type { Config, Settings } from './config/settings.js';
import type { DevOptions, DevResult } from './dev/dev.js';
import type { DiffResult } from './diff/diff.js';
import type { DriftResult } from './drift/drift.js';
import { asMilepostError } from './errors.js';
import type { MigratorEvent } from './events.js';
import type { LintOptions, LintResult } from './lint/lint.js';
import type { GenerateOptions, GenerateResult } from './migrations/generate.js';
import type { OnlineOptions } from './online/online.js';
import { assertOptions, type Method } from './option-names.js';
import type { ProjectsOptions, ProjectsResult } from './projects.js';
import type { RehearseOptions, RehearseResult } from './rehearse/rehearse.js';
import type { ResetOptions, ResetResult } from './reset/reset.js';
import type { SeedOptions, SeedResult } from './reset/seed.js';
import type { CommandContext } from './run/commands/command-context.js';
import type { CommitOptions as PlainCommitOptions } from './run/commands/commit.js';
import type { GotoOptions } from './run/commands/goto.js';
import type { InfoResult } from './run/commands/info.js';
import { logged } from './run/commands/log-file.js';
import type { Rewriter } from './run/commands/plan-and-run.js';
import type { RepairOptions, RepairResult } from './run/commands/repair.js';
import type { RollbackOptions as PlainRollbackOptions, RedoOptions } from './run/commands/rollback.js';
import type { SetupOptions, SetupResult } from './run/commands/setup.js';
import type { StatusOptions, StatusResult } from './run/commands/status.js';
import type { RunResult } from './run/execute/result.js';
import type { Schema } from './schema/schema.js';
import type { SchemaDumpResult } from './schema-dump/schema-dump.js';
import type { TestDatabase } from './test-database/test-database.js';
import { hideSecrets } from './text/secrets.js';
import type { VerifyOptions, VerifyResult } from './verify/verify.js';

export interface CommitOptions extends PlainCommitOptions, OnlineOptions {}

export interface RollbackOptions extends PlainRollbackOptions, OnlineOptions {}

export interface MigratorOptions {
  /** The folder that relative paths start from. The default is the working folder. */
  cwd?: string;
  /** The default is MIGRATE_ENV, and then `development`. */
  environment?: string;
  project?: string;
  /** Under `forEachProject`, an event names its project. */
  onEvent?: (event: MigratorEvent & { project?: string }) => void;
  /** Aborting it cancels the running statement and ends the command with the code INTERRUPTED. */
  signal?: AbortSignal;
}

/** A method per command. Each gives what the command prints with --json, or rejects with a MilepostError. */
export interface Migrator {
  generate(name: string, options?: GenerateOptions & { diff?: false }): Promise<GenerateResult>;
  generate(name: string, options: GenerateOptions): Promise<DiffResult>;
  setup(options?: SetupOptions): Promise<SetupResult>;
  commit(options?: CommitOptions): Promise<RunResult>;
  rollback(options?: RollbackOptions): Promise<RunResult>;
  redo(options?: RedoOptions): Promise<RunResult>;
  goto(version: string | number, options?: GotoOptions): Promise<RunResult>;
  repair(migration: string, options: RepairOptions): Promise<RepairResult>;
  status(options?: StatusOptions): Promise<StatusResult>;
  info(): Promise<InfoResult>;
  /** Fills the `schemaDump` file from a replay of the folder. */
  schema(options: { write: true }): Promise<SchemaDumpResult>;
  schema(options?: { write?: false }): Promise<Schema>;
  check(options?: CheckOptions): Promise<CheckResult>;
  verify(options?: VerifyOptions): Promise<VerifyResult>;
  drift(): Promise<DriftResult>;
  rehearse(options?: RehearseOptions): Promise<RehearseResult>;
  lint(options?: LintOptions): Promise<LintResult>;
  adopt(options?: AdoptOptions): Promise<AdoptResult>;
  baseline(options?: BaselineOptions): Promise<BaselineResult>;
  /** Without a version, it folds all migrations. */
  squash(version?: string | number, options?: SquashOptions): Promise<SquashResult>;
  squash(options: SquashOptions): Promise<SquashResult>;
  dev(options?: DevOptions): Promise<DevResult>;
  reset(options?: ResetOptions): Promise<ResetResult>;
  seed(options?: SeedOptions): Promise<SeedResult>;
  /** Makes a new database on the scratch server that is migrated and seeded. */
  testDatabase(): Promise<TestDatabase>;
  /** Calls `work` with a migrator for each project, as --all does. */
  forEachProject<T>(
    work: (migrator: Migrator, project: string) => Promise<T>,
    options?: ProjectsOptions,
  ): Promise<ProjectsResult<T>>;
  /** Waits for the commands that are still running. No connection outlives its command. */
  close(): Promise<void>;
}

interface Shared extends MigratorOptions, Pick<CommandContext, 'idleConnections' | 'showsProgress' | 'isAttended'> {
  /** The warnings that the projects of one command have given so far. */
  warned?: Set<string>;
}

const CHANGING: Method[] = [
  'setup',
  'commit',
  'rollback',
  'redo',
  'goto',
  'repair',
  'adopt',
  'baseline',
  'dev',
  'reset',
  'seed',
];

async function rewriterFor(
  { config }: CommandContext,
  given: CommitOptions | RollbackOptions = {},
): Promise<Rewriter | undefined> {
  if (!given.online && given.large === undefined) return undefined;
  return (await import('./online/online.js')).onlineRewriter(config, given);
}

/** Runs one command, and keeps passwords out of all that it reports. */
async function perform<T>(
  config: Config,
  { onEvent, signal, idleConnections, showsProgress, isAttended, warned = new Set() }: Shared,
  work: (context: CommandContext) => Promise<T>,
): Promise<T> {
  const hide = (text: string): string => hideSecrets(hideSecrets(text, config.connection), config.scratch);
  const context: CommandContext = {
    config,
    signal,
    idleConnections,
    showsProgress,
    isAttended,
    emit: (event) => onEvent?.('message' in event ? { ...event, message: hide(event.message) } : event),
    warnOnce(message) {
      if (!warned.has(message)) context.emit({ type: 'warning', message });
      warned.add(message);
    },
    assertNotAdoptable: async (inventory) => (await import('./adopt/guard.js')).assertNotAdoptable(inventory),
    readOtherHistory: async (...given) => (await import('./adopt/read-in-place.js')).readOtherHistory(...given),
    review: async (migration, engine) => (await import('./lint/findings.js')).findingsOf(migration, engine, config),
    createDb: async (channel) => (await import('./data/db.js')).createDb(channel),
  };
  try {
    for (const message of config.connectionNotices) context.emit({ type: 'notice', message });
    for (const message of config.warnings) context.warnOnce?.(message);
    return await work(context);
  } catch (cause) {
    const error = asMilepostError(cause);
    error.message = hide(error.message);
    error.stack &&= hide(error.stack);
    error.hint &&= hide(error.hint);
    error.excerpt &&= { ...error.excerpt, lines: error.excerpt.lines.map(hide) };
    throw error;
  }
}

export function migratorFor(configuration: Configuration, options: Shared): Migrator {
  const running = new Set<Promise<unknown>>();

  function tracked<T>(result: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = result.catch(() => {}).then(() => running.delete(settled));
    running.add(settled);
    // A new promise, so that a rejection which the caller ignores is still reported as unhandled.
    return result.then();
  }

  function command<T extends object>(
    method: Method,
    given: unknown,
    work: (context: CommandContext) => Promise<T>,
    need: 'database' | 'files' | 'to-check' = 'database',
  ): Promise<T> {
    const start = async (): Promise<T> => {
      assertOptions(method, given);
      const config = await (need === 'to-check'
        ? configuration.configToCheck(options.project, (given as CheckOptions | undefined)?.engine)
        : configuration.config(need, options.project));
      const isLogged = CHANGING.includes(method) && !(given as { dryRun?: boolean } | undefined)?.dryRun;
      return isLogged
        ? logged(config, method, options.onEvent, () => perform(config, options, work))
        : perform(config, options, work);
    };
    return tracked(start());
  }

  // Each command's code is loaded when it is first used, which keeps the start of every command quick.
  return {
    generate: ((name: string, given?: GenerateOptions) =>
      given?.diff
        ? command('generate', given, async (context) =>
            (await import('./diff/diff.js')).generateDiff(context, name, given),
          )
        : command(
            'generate',
            given,
            async ({ config }) => (await (await import('./migrations/generate.js')).prepareFile(config, name, given))(),
            'files',
          )) as Migrator['generate'],
    lint: (given) =>
      command(
        'lint',
        given,
        async (context) => (await import('./lint/lint.js')).lint(context, given),
        given?.engine === undefined ? 'database' : 'files',
      ),
    setup: (given) =>
      command('setup', given, async (context) => (await import('./run/commands/setup.js')).setup(context, given)),
    commit: (given) =>
      command('commit', given, async (context) =>
        (await import('./run/commands/commit.js')).commit(context, given, await rewriterFor(context, given)),
      ),
    rollback: (given) =>
      command('rollback', given, async (context) =>
        (await import('./run/commands/rollback.js')).rollback(context, given, await rewriterFor(context, given)),
      ),
    redo: (given) =>
      command('redo', given, async (context) => (await import('./run/commands/rollback.js')).redo(context, given)),
    goto: (version, given) =>
      command('goto', given, async (context) => (await import('./run/commands/goto.js')).goto(context, version, given)),
    repair: (name, given) =>
      command('repair', given, async (context) =>
        (await import('./run/commands/repair.js')).repair(context, name, given),
      ),
    status: (given) =>
      command('status', given, async (context) =>
        given?.html
          ? (await import('./panel/status-page.js')).statusPage(context)
          : (await import('./run/commands/status.js')).status(context, given),
      ),
    info: () => command('info', undefined, async (context) => (await import('./run/commands/info.js')).info(context)),
    schema: ((given?: { write?: boolean }) =>
      command<Schema | SchemaDumpResult>('schema', given, async (context) =>
        given?.write
          ? (await import('./schema-dump/schema-dump.js')).writeDump(context)
          : (await import('./schema/schema.js')).schema(context),
      )) as Migrator['schema'],
    check: (given) =>
      command('check', given, async (context) => (await import('./check/check.js')).check(context, given), 'to-check'),
    verify: (given) =>
      command('verify', given, async (context) => (await import('./verify/verify.js')).verify(context, given)),
    drift: () => command('drift', undefined, async (context) => (await import('./drift/drift.js')).drift(context)),
    adopt: (given) =>
      command('adopt', given, async (context) => (await import('./adopt/adopt.js')).adopt(context, given)),
    rehearse: (given) =>
      command('rehearse', given, async (context) => (await import('./rehearse/rehearse.js')).rehearse(context, given)),
    baseline: (given) =>
      command('baseline', given, async (context) => (await import('./baseline/baseline.js')).baseline(context, given)),
    squash(first?: string | number | SquashOptions, second?: SquashOptions) {
      const [version, given] = typeof first === 'object' ? [undefined, first] : [first, second];
      return command('squash', given, async (context) =>
        (await import('./baseline/squash.js')).squash(context, version, given),
      );
    },
    dev: (given) => command('dev', given, async (context) => (await import('./dev/dev.js')).dev(context, given)),
    reset: (given) =>
      command('reset', given, async (context) => (await import('./reset/reset.js')).reset(context, given)),
    seed: (given) => command('seed', given, async (context) => (await import('./reset/seed.js')).seed(context, given)),
    testDatabase: () =>
      command('testDatabase', undefined, async (context) =>
        (await import('./test-database/test-database.js')).testDatabase(context),
      ),
    async forEachProject(work, given) {
      assertOptions('forEachProject', given);
      const warned = new Set<string>();
      const one = (
        { project = '' }: Config,
        idleConnections: CommandContext['idleConnections'],
      ): ReturnType<typeof work> =>
        work(
          migratorFor(configuration, {
            ...options,
            project,
            idleConnections,
            warned,
            onEvent: (event) => options.onEvent?.({ ...event, project }),
          }),
          project,
        );
      return tracked(
        import('./projects.js').then(({ eachProject }) =>
          eachProject(configuration, { ...given, signal: options.signal }, one),
        ),
      );
    },
    async close() {
      await Promise.all(running);
    },
  };
}

/**
 * Milepost as a library. It reads no config file, never prints and never exits. Throws at once for most bad settings.
 */
export function createMigrator(settings: Settings = {}, options: MigratorOptions = {}): Migrator {
  assertOptions('createMigrator', options);
  const configuration = configurationOf(settings, options.cwd ?? process.cwd(), options);
  configuration.configAtOnce();
  return migratorFor(configuration, options);
}
