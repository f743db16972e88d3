import { configFromSettings } from './config/load.js';
import type { Config, Settings } from './config/settings.js';
import { asMilepostError } from './errors.js';
import type { MigratorEvent } from './events.js';
import type { GenerateOptions, GenerateResult } from './migrations/generate.js';
import type { CommitOptions } from './run/commit.js';
import type { Context } from './run/database.js';
import type { RunResult } from './run/execute.js';
import type { InfoResult } from './run/info.js';
import { logged } from './run/log-file.js';
import type { RepairOptions, RepairResult } from './run/repair.js';
import type { RedoOptions, RollbackOptions } from './run/rollback.js';
import type { StatusResult } from './run/status.js';
import type { DriftResult } from './schema/drift.js';
import type { Schema } from './schema/schema.js';
import type { VerifyOptions, VerifyResult } from './schema/verify.js';
import { hideSecrets } from './text/secrets.js';

export interface MigratorOptions {
  /** The folder that relative paths start from. The default is the working folder. */
  cwd?: string;
  onEvent?: (event: MigratorEvent) => void;
  /** Aborting it cancels the running statement and ends the command with the code INTERRUPTED. */
  signal?: AbortSignal;
}

/** A method per command. Each gives what the command prints with --json, or rejects with a MilepostError. */
export interface Migrator {
  generate(name: string, options?: GenerateOptions): Promise<GenerateResult>;
  commit(options?: CommitOptions): Promise<RunResult>;
  rollback(options?: RollbackOptions): Promise<RunResult>;
  redo(options?: RedoOptions): Promise<RunResult>;
  repair(migration: string, options: RepairOptions): Promise<RepairResult>;
  status(): Promise<StatusResult>;
  info(): Promise<InfoResult>;
  schema(): Promise<Schema>;
  verify(options?: VerifyOptions): Promise<VerifyResult>;
  drift(): Promise<DriftResult>;
  /** Waits for the commands that are still running. No connection outlives its command. */
  close(): Promise<void>;
}

export function migratorFor(config: Config, { onEvent, signal }: MigratorOptions): Migrator {
  const running = new Set<Promise<unknown>>();
  const hide = (text: string): string => hideSecrets(hideSecrets(text, config.connection), config.scratch);
  const context: Context = {
    config,
    signal,
    emit: (event) => onEvent?.('message' in event ? { ...event, message: hide(event.message) } : event),
    createDb: async (channel) => (await import('./data/db.js')).createDb(channel),
  };

  function guarded<T>(work: () => Promise<T>): Promise<T> {
    const result = work().catch((cause) => {
      const error = asMilepostError(cause);
      error.message = hide(error.message);
      error.stack &&= hide(error.stack);
      error.hint &&= hide(error.hint);
      error.excerpt &&= { ...error.excerpt, lines: error.excerpt.lines.map(hide) };
      throw error;
    });
    const settled: Promise<unknown> = result.catch(() => {}).then(() => running.delete(settled));
    running.add(settled);
    // A new promise, so that a rejection which the caller ignores is still reported as unhandled.
    return result.then();
  }

  function connected<T>(work: () => Promise<T>): Promise<T> {
    for (const message of config.connectionNotices) context.emit({ type: 'notice', message });
    return guarded(work);
  }

  function changing<T extends object>(
    command: string,
    options: object | undefined,
    work: () => Promise<T>,
  ): Promise<T> {
    const isDry = (options as { dryRun?: boolean } | undefined)?.dryRun;
    return isDry ? connected(work) : logged(context, command, () => connected(work));
  }

  // Each command's code is loaded when it is first used, which keeps the start of every command quick.
  return {
    generate: (name, options) =>
      guarded(async () => (await import('./migrations/generate.js')).generate(config, name, options)),
    commit: (options) =>
      changing('commit', options, async () => (await import('./run/commit.js')).commit(context, options)),
    rollback: (options) =>
      changing('rollback', options, async () => (await import('./run/rollback.js')).rollback(context, options)),
    redo: (options) =>
      changing('redo', options, async () => (await import('./run/rollback.js')).redo(context, options)),
    repair: (name, options) =>
      changing('repair', options, async () => (await import('./run/repair.js')).repair(context, name, options)),
    status: () => connected(async () => (await import('./run/status.js')).status(context)),
    info: () => connected(async () => (await import('./run/info.js')).info(context)),
    schema: () => connected(async () => (await import('./schema/schema.js')).schema(context)),
    verify: (options) => connected(async () => (await import('./schema/verify.js')).verify(context, options)),
    drift: () => connected(async () => (await import('./schema/drift.js')).drift(context)),
    async close() {
      await Promise.all(running);
    },
  };
}

/** Milepost as a library. It reads no config file, never prints and never exits. Throws at once for bad settings. */
export function createMigrator(settings: Settings = {}, options: MigratorOptions = {}): Migrator {
  return migratorFor(configFromSettings(settings, options.cwd ?? process.cwd()), options);
}
