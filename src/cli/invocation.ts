import { configForCommand, type SettingFlags } from '../config/load.js';
import type { Config, Settings } from '../config/settings.js';
import { asMilepostError, MilepostError } from '../errors.js';
import { type Migrator, migratorFor } from '../migrator.js';
import { EXIT_CODES } from './exit-codes.js';
import { ProcessGuard } from './process-guard.js';
import { errorJson, renderError } from './render-error.js';
import { reportEvents } from './report-events.js';
import { type OutputFlags, printable, Terminal } from './terminal.js';

export type GlobalFlags = SettingFlags & OutputFlags;

/** What a command does, and how its result is shown to people. `show` may give an exit code. */
export interface Task<T extends object> {
  perform(invocation: Invocation): Promise<T>;
  show(result: T, invocation: Invocation): Promise<number | undefined> | number | undefined;
  /** Also show the result that a failure carries. */
  showsOnFailure?: boolean;
}

/** One run of one command: its settings, its output and its exit code. */
export class Invocation {
  readonly terminal: Terminal;
  /** Set once `migrator` has been called. */
  config?: Config;
  private readonly guard: ProcessGuard;

  constructor(
    readonly flags: GlobalFlags,
    private readonly settings?: Settings,
  ) {
    this.terminal = new Terminal(flags);
    this.guard = new ProcessGuard((error) => this.fail(error));
  }

  async migrator(): Promise<Migrator> {
    const report = reportEvents(this.terminal);
    this.config = await configForCommand(this.flags, this.settings);
    return migratorFor(this.config, {
      signal: this.guard.signal,
      onEvent: (event) => {
        if (event.type === 'start') this.guard.listen(!event.blocking);
        report(event);
      },
    });
  }

  /** Asks on a terminal. Anywhere else only --yes will do. */
  async confirm(question: string): Promise<boolean> {
    if (!this.terminal.canAsk) {
      throw new MilepostError('USAGE', 'This needs confirmation, and there is no terminal to ask on.', {
        hint: `${question}\nNothing was changed. Add --yes to go ahead.`,
      });
    }
    return /^y(es)?$/i.test((await this.terminal.ask(`${printable(question)} [y/N] `))?.trim() ?? '');
  }

  private fail(error: MilepostError): void {
    const { terminal, flags } = this;
    terminal.message(renderError(error, terminal.paintMessage, flags.verbose ? 'verbose' : 'brief'));
    terminal.json({ ...error.result, error: errorJson(error) });
  }

  async run<T extends object>(task: Task<T>): Promise<void> {
    try {
      const result = await task.perform(this);
      // An error that nothing awaited may have come after the last migration was recorded.
      const stray: MilepostError | undefined = this.guard.signal.reason;
      if (stray?.code === 'MIGRATION_FAILED') throw Object.assign(stray, { result });
      process.exitCode = (await task.show(result, this)) ?? 0;
      this.terminal.json(result);
    } catch (cause) {
      const error = asMilepostError(cause);
      if (error.result && task.showsOnFailure) await task.show(error.result as T, this);
      this.fail(error);
      process.exitCode = (error.code === 'INTERRUPTED' && this.guard.exitCode) || EXIT_CODES[error.code];
    } finally {
      this.guard.release();
      this.terminal.close();
    }
  }
}
