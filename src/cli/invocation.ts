import type { Configuration } from '../config/configuration.js';
import { loadConfiguration, type SettingFlags } from '../config/load.js';
import type { Config, Settings } from '../config/settings.js';
import { describeAddress } from '../engines/address.js';
import { asMilepostError, MilepostError } from '../errors.js';
import type { MigratorEvent } from '../events.js';
import { type Migrator, migratorFor } from '../migrator.js';
import type { WithCaution } from '../run/commands/caution.js';
import type { Confirm } from '../run/commands/confirm.js';
import { EXIT_CODES } from './exit-codes.js';
import { ProcessGuard } from './process-guard.js';
import { errorJson, renderError } from './render-error.js';
import { reportEvents } from './report-events.js';
import { type OutputFlags, printable, Terminal } from './terminal.js';
import { wrapText } from './wrap.js';

export type GlobalFlags = SettingFlags &
  OutputFlags & { yes?: boolean; all?: boolean; concurrency?: number; failFast?: boolean };

/** The project that a command works on: the chosen one, or under --all each in turn. */
export interface Target {
  migrator: Migrator;
  config(): Promise<Config>;
  configToCheck(engine: string | undefined): Promise<Config>;
  /** Gives the `confirm` option. Where `question` gives none, nothing is asked. */
  asking<P>(question: (plan: P, config: Config) => string | false): Confirm<P>;
}

/** What a command does, and how its result is shown to people. */
export interface Task<T extends object> {
  perform(target: Target, terminal: Terminal): Promise<T>;
  show(result: T, terminal: Terminal, target: Target): Promise<void> | void;
  onEvent?(event: MigratorEvent): void;
  /** Whether a check found something. */
  found?(result: T): boolean;
  /** The result in a few words, for the table of --all. */
  summary?(result: T): string;
  /** Also show the result that a failure carries. */
  showsOnFailure?: boolean;
}

/** One run of one command: its settings, its output and its exit code. */
export class Invocation {
  readonly terminal: Terminal;
  private readonly guard: ProcessGuard;
  private asked: Promise<unknown> = Promise.resolve();

  constructor(
    readonly flags: GlobalFlags,
    private readonly settings?: Settings,
  ) {
    this.terminal = new Terminal(flags);
    this.guard = new ProcessGuard((error) => this.fail(error));
  }

  /** Asks on a terminal, one question at a time. Anywhere else only --yes will do. */
  private async confirm(question: string): Promise<boolean> {
    if (!this.terminal.canAsk) {
      throw new MilepostError('NOT_CONFIRMED', 'This needs confirmation, and there is no terminal to ask on.', {
        hint: `${question}\nNothing was changed. Add --yes to go ahead.`,
      });
    }
    const answer = this.asked.then(() =>
      this.terminal.ask(`${wrapText(`${printable(question)} [y/N]`, this.terminal.messageWidth)} `),
    );
    this.asked = answer;
    return /^y(es)?$/i.test((await answer)?.trim() ?? '');
  }

  private target(configuration: Configuration, migrator: Migrator, project?: string): Target {
    const config = (): Promise<Config> => configuration.config('database', project);
    return {
      migrator,
      config,
      configToCheck: (engine) => configuration.configToCheck(project, engine),
      asking: (question) => async (plan) => {
        const given = await config();
        const settings = (plan as WithCaution).caution?.isMarked ? { ...given, protected: true } : given;
        const text = !this.flags.yes && question(plan, settings);
        return (
          !text ||
          this.confirm(settings.protected ? `${describeAddress(settings.connection)} is protected. ${text}` : text)
        );
      },
    };
  }

  private fail(error: MilepostError): void {
    const { terminal } = this;
    terminal.message(renderError(error, terminal));
    terminal.json({ ...error.result, error: errorJson(error) });
  }

  /** Gives the JSON document and the exit code. */
  private async perform<T extends object>(task: Task<T>): Promise<[object, number]> {
    const { flags, guard, terminal } = this;
    if (flags.all && flags.project !== undefined) throw new MilepostError('USAGE', '--all cannot go with --project.');
    if (!flags.all && (flags.failFast || flags.concurrency !== undefined))
      throw new MilepostError('USAGE', '--concurrency and --fail-fast go with --all.');
    const configuration = await loadConfiguration(flags, this.settings);
    const report = reportEvents(terminal);
    const migrator = migratorFor(configuration, {
      signal: guard.signal,
      showsProgress: terminal.showsProgress && !flags.all,
      isAttended: terminal.canAsk && !flags.yes && !flags.json && !process.env.CI,
      onEvent(event) {
        if (event.type === 'start' && !flags.all) guard.listen(!event.blocking);
        report(event);
        task.onEvent?.(event);
      },
    });
    if (flags.all) {
      const { projects } = await migrator.forEachProject(
        (own, name) => task.perform(this.target(configuration, own, name), terminal),
        { concurrency: flags.concurrency, failFast: flags.failFast },
      );
      return (await import('./show-projects.js')).showProjects(projects, task, terminal);
    }
    const target = this.target(configuration, migrator);
    const result = await task.perform(target, terminal).catch(async (error) => {
      if (error?.result && task.showsOnFailure) await task.show(error.result, terminal, target);
      throw error;
    });
    if (!flags.json) await task.show(result, terminal, target);
    return [result, task.found?.(result) ? EXIT_CODES.CHECK : 0];
  }

  /** Runs work that gives the JSON document and the exit code, and reports whatever it throws. */
  async finish(work: () => Promise<[object, number]>): Promise<void> {
    const { guard, terminal } = this;
    try {
      const [result, exitCode] = await work();
      // An error that nothing awaited may have come after the last migration was recorded.
      const stopped: MilepostError | undefined = guard.signal.reason;
      if (stopped && (stopped.code !== 'INTERRUPTED' || this.flags.all)) throw Object.assign(stopped, { result });
      process.exitCode = exitCode;
      terminal.json(result);
    } catch (cause) {
      const error = asMilepostError(cause);
      this.fail(error);
      process.exitCode = (error.code === 'INTERRUPTED' && guard.exitCode) || EXIT_CODES[error.code];
    } finally {
      guard.release();
      terminal.close();
    }
  }

  run<T extends object>(task: Task<T>): Promise<void> {
    return this.finish(() => this.perform(task));
  }
}
