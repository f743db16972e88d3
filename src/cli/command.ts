import { Command, Option } from 'commander';
import type { Invocation } from './invocation.js';

/** Starts a command with the flags that every command takes. */
export type Invoke = (command: Command) => Promise<Invocation>;

const SHARED_OPTIONS = {
  dryRun: [['-d, --dry-run', 'print the SQL and change nothing']],
  force: [['-f, --force', 'pass a breakpoint or a missing file by removing only its record']],
  otherHistory: [['-f, --force', "go on although the history looks like another project's or another tool's"]],
  online: [
    ['--online', 'run them in a form that does not block large tables, or refuse'],
    ['--large <rows>', 'with --online, a table counts from this many rows'],
  ],
  yes: [['-y, --yes', 'do not ask for confirmation']],
  wait: [['--wait <duration>', 'wait this long for the server, such as 30s']],
  scratch: [['--scratch <url>', 'the server on which to make scratch databases']],
  all: [
    ['--all', 'run for every project'],
    ['--concurrency <n>', 'with --all, this many at a time (default: 4)'],
    ['--fail-fast', 'with --all, start no more after a failure'],
  ],
} as const;

export function defineCommand(
  name: string,
  description: string,
  examples: readonly string[],
  shared: readonly (keyof typeof SHARED_OPTIONS)[] = [],
): Command {
  const lines = examples.map((example) => `  migrate ${example}`).join('\n');
  const command = new Command(name)
    .description(description)
    .addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines}`);
  for (const key of shared) for (const [flags, text] of SHARED_OPTIONS[key]) command.addOption(new Option(flags, text));
  return command;
}

const CLI_ONLY = ['yes', 'all', 'concurrency', 'failFast', 'scratch', 'exclusive'];

/** A command's flags without those that only the command line has. */
export function forLibrary<T extends object>(flags: T): T {
  return Object.fromEntries(Object.entries(flags).filter(([key]) => !CLI_ONLY.includes(key))) as T;
}
