import { type Command, CommanderError, type Option } from 'commander';
import type { Settings } from '../config/settings.js';
import { MilepostError } from '../errors.js';
import { readPackageFile } from '../files/package-file.js';
import { hideSecrets } from '../text/secrets.js';
import type { Invoke } from './command.js';
import { adoptCommand } from './commands/adopt.js';
import { baselineCommand } from './commands/baseline.js';
import { checkCommand } from './commands/check.js';
import { commitCommand } from './commands/commit.js';
import { devCommand } from './commands/dev.js';
import { driftCommand } from './commands/drift.js';
import { generateCommand } from './commands/generate.js';
import { gotoCommand } from './commands/goto.js';
import { infoCommand } from './commands/info.js';
import { initCommand } from './commands/init.js';
import { lintCommand } from './commands/lint.js';
import { redoCommand } from './commands/redo.js';
import { rehearseCommand } from './commands/rehearse.js';
import { repairCommand } from './commands/repair.js';
import { resetCommand } from './commands/reset.js';
import { rollbackCommand } from './commands/rollback.js';
import { schemaCommand } from './commands/schema.js';
import { seedCommand } from './commands/seed.js';
import { setupCommand } from './commands/setup.js';
import { squashCommand } from './commands/squash.js';
import { statusCommand } from './commands/status.js';
import { verifyCommand } from './commands/verify.js';
import { ExtensibleCommand } from './extensible-command.js';
import type { GlobalFlags, Invocation } from './invocation.js';
import { pointerForCommand, pointerForFlag } from './pointers.js';

const MIGRATTE_COMMANDS = [generateCommand, commitCommand, rollbackCommand, statusCommand, infoCommand];
/** The commands, under the headings that the help gives them. */
const COMMANDS = {
  'Start:': [initCommand, setupCommand, baselineCommand, adoptCommand],
  'Develop:': [generateCommand, devCommand, redoCommand, resetCommand, seedCommand, squashCommand],
  'Check:': [checkCommand, lintCommand, verifyCommand, rehearseCommand, driftCommand],
  'Deploy and go back:': [commitCommand, rollbackCommand, gotoCommand, repairCommand],
  'Look:': [statusCommand, infoCommand, schemaCommand],
};

async function invocationWith(flags: GlobalFlags, settings?: Settings): Promise<Invocation> {
  return new (await import('./invocation.js')).Invocation(flags, settings);
}

function flagsOf({ options, commands }: Command): string[] {
  return [...options.flatMap(({ short, long }) => [short ?? [], long ?? []].flat()), ...commands.flatMap(flagsOf)];
}

/** Commander splits a word such as `-yq` only if the program's flags in it come before those of the command. */
function withShortFlagsApart(argv: readonly string[], options: readonly Option[]): string[] {
  const find = (flag: string | undefined): Option | undefined =>
    options.find(({ short, long }) => flag !== undefined && (short === flag || long === flag));
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length;
  return argv.flatMap((word, i) => {
    if (i > end || !/^-[a-z]{2,}$/i.test(word) || find(argv[i - 1])?.required) return word;
    const flags = [...word.slice(1)].map((letter) => `-${letter}`);
    return flags.every((flag) => find(flag)?.isBoolean()) ? flags : word;
  });
}

/** Reports bad usage as every other error is reported, and never ends the process. */
class Program extends ExtensibleCommand {
  private pointerFor({ code, message }: CommanderError, chosen: Command | undefined): string | undefined {
    if (code === 'commander.unknownOption')
      return pointerForFlag(chosen?.name() ?? '', /'(-[\w-]+)/.exec(message)?.[1] ?? '');
    const names = this.commands.map((command) => command.name());
    if (code === 'commander.help') return pointerForCommand(this.args.at(-1) ?? '', names);
    return code === 'commander.unknownCommand' ? pointerForCommand(this.args[0] ?? '', names) : undefined;
  }

  override async parseAsync(...args: Parameters<Command['parseAsync']>): Promise<this> {
    const [argv = process.argv, from] = args;
    // Our flags count wherever they stand, which would take them from a user's command that has one of the same name.
    const chosen = argv
      .map((word) => this.commands.find((each) => [each.name(), ...each.aliases()].includes(word)))
      .find(Boolean);
    const ours = this.options.flatMap(({ short, long }) => [short, long]);
    this.enablePositionalOptions(chosen !== undefined && flagsOf(chosen).some((flag) => ours.includes(flag)));
    const words = withShortFlagsApart(argv, [...(chosen?.options ?? []), ...this.options]);
    try {
      await (words.length > argv.length ? super.parseAsync(words, from) : super.parseAsync(...args));
    } catch (error) {
      if (!(error instanceof CommanderError)) throw error;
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
          this.pointerFor(error, chosen) ??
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
 * A command sets `process.exitCode`. An added command replaces a built-in one of the same name.
 */
export function createProgram(settings?: Settings): Command {
  const program = new Program('migrate')
    .description('Database migrations for SQLite, PostgreSQL and MySQL/MariaDB.')
    .option('--config <file>', 'the config file (default: migrate.config.*)')
    .option('--dotenv <file>', 'a file of environment variables, read before .env')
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
  for (const [heading, commands] of Object.entries(COMMANDS))
    for (const define of commands) program.addBuiltIn(define(invoke).copyInheritedSettings(program).helpGroup(heading));
  for (const define of MIGRATTE_COMMANDS) {
    const alias = define(invoke).copyInheritedSettings(program);
    program.addBuiltIn(alias.name(`migratte:${alias.name()}`), { hidden: true });
  }
  return program;
}
