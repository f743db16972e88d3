import { Command, CommanderError } from 'commander';
import type { Settings } from '../config/settings.js';
import { MilepostError } from '../errors.js';
import { readPackageFile } from '../files/package-file.js';
import { hideSecrets } from '../text/secrets.js';
import type { Runner } from './command.js';
import { commitCommand } from './commands/commit.js';
import { driftCommand } from './commands/drift.js';
import { generateCommand } from './commands/generate.js';
import { infoCommand } from './commands/info.js';
import { initCommand } from './commands/init.js';
import { redoCommand } from './commands/redo.js';
import { repairCommand } from './commands/repair.js';
import { rollbackCommand } from './commands/rollback.js';
import { schemaCommand } from './commands/schema.js';
import { statusCommand } from './commands/status.js';
import { verifyCommand } from './commands/verify.js';
import type { GlobalFlags, Task } from './invocation.js';

const MIGRATTE_COMMANDS = [generateCommand, commitCommand, rollbackCommand, statusCommand, infoCommand];
const COMMANDS = [
  initCommand,
  ...MIGRATTE_COMMANDS,
  redoCommand,
  repairCommand,
  schemaCommand,
  verifyCommand,
  driftCommand,
];

async function perform<T extends object>(
  flags: GlobalFlags,
  settings: Settings | undefined,
  task: Task<T>,
): Promise<void> {
  const { Invocation } = await import('./invocation.js');
  await new Invocation(flags, settings).run(task);
}

/** Reports bad usage as every other error is reported, and never ends the process. */
class Program extends Command {
  override async parseAsync(...args: Parameters<Command['parseAsync']>): Promise<this> {
    try {
      await super.parseAsync(...args);
    } catch (error) {
      if (!(error instanceof CommanderError)) throw error;
      const [argv = process.argv] = args;
      const hasNoCommand = error.code === 'commander.help' && this.args.length === 0;
      if (hasNoCommand) this.outputHelp();
      if (hasNoCommand || error.exitCode === 0) return this;
      const reason =
        error.code === 'commander.help'
          ? `unknown command '${this.args.at(-1)}'`
          : error.message.replace(/^error: /, '');
      const [first = '', suggestion] = hideSecrets(reason).split('\n');
      const failure = new MilepostError('USAGE', first.charAt(0).toUpperCase() + first.slice(1), {
        hint:
          suggestion?.slice(1, -1) ??
          '`migrate --help` lists the commands, and `migrate <command> --help` the options of one.',
      });
      await perform({ ...this.opts(), json: argv.includes('--json') }, undefined, {
        perform: () => Promise.reject(failure),
        show: () => 0,
      });
    }
    return this;
  }

  override parse(...args: Parameters<Command['parse']>): this {
    void this.parseAsync(...args);
    return this;
  }
}

/**
 * The `migrate` program, for a user's own executable and commands. With `settings`, no config file is looked for.
 * A command sets `process.exitCode`.
 */
export function createProgram(settings?: Settings): Command {
  const program = new Program('migrate')
    .description('Database migrations for SQLite, PostgreSQL and MySQL/MariaDB.')
    .option('--config <file>', 'the config file (default: migrate.config.*)')
    .option('--url <url>', 'the database, such as postgres://user@host/app')
    .option('--dir <folder>', 'the migrations folder')
    .option('--table <name>', 'the history table')
    .option('--json', 'print the result as one JSON document')
    .option('-q, --quiet', 'print only warnings and errors')
    .option('-v, --verbose', 'print more, and stack traces')
    .option('--no-color', 'print no colours')
    .version(JSON.parse(readPackageFile('package.json')).version)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeErr: () => {} })
    .exitOverride();
  const run: Runner = (command, task) => perform(command.optsWithGlobals(), settings, task);
  for (const define of COMMANDS) program.addCommand(define(run).copyInheritedSettings(program));
  for (const define of MIGRATTE_COMMANDS) {
    const alias = define(run).copyInheritedSettings(program);
    program.addCommand(alias.name(`migratte:${alias.name()}`), { hidden: true });
  }
  return program;
}
