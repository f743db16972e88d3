import { writeSync } from 'node:fs';
import { codeOf, MilepostError, messageOf } from '../errors.js';
import { isError } from '../realms.js';
import { codeOwner } from '../run/execute/code-owner.js';

const SIGNALS = { SIGINT: 130, SIGTERM: 143 } as const;
/** How long a cancelled command may take to wind up. Leaving at any moment is as safe as a kill. */
const GRACE_MS = 10_000;

/** Turns whatever could end the process during a command into an orderly stop with a true exit code. */
export class ProcessGuard {
  /** Set when something outside the command decides how the process exits. */
  exitCode?: number;
  private readonly controller = new AbortController();
  private listens = false;

  /** `onEarlyExit` reports a process that exits although the command has not ended. */
  constructor(private readonly onEarlyExit: (error: MilepostError) => void) {
    this.listen(true);
    process.on('exit', this.onExit).on('uncaughtException', this.onStray).on('unhandledRejection', this.onStray);
    // These stay, since a write can still fail after the command has ended.
    for (const stream of [process.stdout, process.stderr]) {
      if (!stream.listeners('error').includes(onOutputError)) stream.on('error', onOutputError);
    }
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  private readonly onSignal = (name: keyof typeof SIGNALS): void => {
    if (this.exitCode !== undefined) process.exit(this.exitCode);
    this.exitCode = SIGNALS[name];
    this.controller.abort(new MilepostError('INTERRUPTED', 'Interrupted.'));
    setTimeout(() => process.exit(this.exitCode), GRACE_MS).unref();
  };

  private readonly onStray = (cause: unknown): void => {
    // A late use of `db` was refused, and has had its warning. It must not stop the migration that is running now.
    if (isError(cause) && 'isLateUse' in cause) return;
    const work = codeOwner.getStore();
    const message = work?.isAbandoned
      ? `Work that ${work.file} had left running threw an error: ${messageOf(cause)}`
      : `An error was thrown where nothing awaited it: ${messageOf(cause)}`;
    this.controller.abort(new MilepostError('MIGRATION_FAILED', message, { cause }));
  };

  private readonly onExit = (code: number): void => {
    const hint = 'The history is true. Run `migrate status` to see what is left.';
    if (this.exitCode !== undefined) this.onEarlyExit(new MilepostError('INTERRUPTED', 'Interrupted.', { hint }));
    else
      this.onEarlyExit(
        new MilepostError('MIGRATION_FAILED', `process.exit(${code}) was called before the command had finished.`, {
          hint,
        }),
      );
    process.exitCode = this.exitCode ?? 1;
  };

  /** While a statement holds the thread no handler could run, so a signal is left to end the process at once. */
  listen(on: boolean): void {
    if (on === this.listens) return;
    this.listens = on;
    for (const name of Object.keys(SIGNALS)) process[on ? 'on' : 'off'](name, this.onSignal);
  }

  release(): void {
    this.listen(false);
    process.off('exit', this.onExit).off('uncaughtException', this.onStray).off('unhandledRejection', this.onStray);
  }
}

/** A reader that went away, as in `| head`, does not stop the work. Output that was lost any other way is a failure. */
function onOutputError(error: Error): void {
  if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ERR_STREAM_DESTROYED') return;
  process.once('exit', () => {
    process.exitCode ||= 1;
  });
  try {
    writeSync(2, `The output could not be written: ${error.message}\n`);
  } catch {
    // Standard error is the one that failed.
  }
}
