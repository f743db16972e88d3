import { Command, CommanderError } from 'commander';
import type { Settings } from '../config/settings.js';
import { MilepostError } from '../errors.js';
import { readPackageFile } from '../files/package-file.js';
import { hideSecrets } from '../text/secrets.js';
import type { Invoke } from './command.js';
import { adoptCommand } from './commands/adopt.js';
import { commitCommand } from './commands/commit.js';
import { driftCommand } from './commands/drift.js';
import { generateCommand } from './commands/generate.js';
import { gotoCommand } from './commands/goto.js';
import { infoCommand } from './commands/info.js';
import { initCommand } from './commands/init.js';
import { lintCommand } from './commands/lint.js';
import { redoCommand } from './commands/redo.js';
import { repairCommand } from './commands/repair.js';
import { rollbackCommand } from './commands/rollback.js';
import { schemaCommand } from './commands/schema.js';
import { setupCommand } from './commands/setup.js';
import { statusCommand } from './commands/status.js';
import { verifyCommand } from './commands/verify.js';
import type { GlobalFlags, Invocation } from './invocation.js';

const MIGRATTE_COMMANDS = [generateCommand, commitCommand, rollbackCommand, statusCommand, infoCommand];
const COMMANDS = [
  initCommand,
  setupCommand,
  ...MIGRATTE_COMMANDS,
  redoCommand,
  gotoCommand,
  repairCommand,
  schemaCommand,
  verifyCommand,
  driftCommand,
  lintCommand,
  adoptCommand,
];

async function invocationWith(flags: GlobalFlags, settings?: Settings): Promise<Invocation> {
  return new (await import('./invocation.js')).Invocation(flags, settings);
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
      await (await invocationWith({ ...this.opts(), json: argv.includes('--json') })).finish(() =>
        Promise.reject(failure),
      );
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
    .option('--env <name>', 'the environment (default: MIGRATE_ENV, else development)')
    .option('--project <name>', 'the project')
    .option('--json', 'print the result as one JSON document')
    .option('-q, --quiet', 'print only warnings and errors')
    .option('-v, --verbose', 'print more, and stack traces')
    .option('--no-color', 'print no colours')
    .version(JSON.parse(readPackageFile('package.json')).version)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeErr: () => {} })
    .exitOverride();
  const invoke: Invoke = (command) => invocationWith(command.optsWithGlobals(), settings);
  for (const define of COMMANDS) program.addCommand(define(invoke).copyInheritedSettings(program));
  for (const define of MIGRATTE_COMMANDS) {
    const alias = define(invoke).copyInheritedSettings(program);
    program.addCommand(alias.name(`migratte:${alias.name()}`), { hidden: true });
  }
  return program;
}
