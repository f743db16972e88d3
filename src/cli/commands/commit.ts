import { type Command, Option } from 'commander';
import type { CommitOptions } from '../../run/commit.js';
import type { RunResult } from '../../run/execute.js';
import { count, listed } from '../../text/phrases.js';
import { defineCommand, type Runner } from '../command.js';
import { showRun } from '../show-run.js';

type Flags = CommitOptions & { exclusive?: boolean; yes?: boolean };

export function commitCommand(run: Runner): Command {
  return defineCommand('commit', 'run the pending migrations as one group', [
    'commit',
    'commit 2 --dry-run',
    'commit --to 2026-03-01',
  ])
    .argument('[limit]', 'commit at most this many')
    .option('--from <date>', 'only files stamped at or after this time')
    .option('--to <date>', 'only files stamped at or before this time')
    .option('-d, --dry-run', 'print the SQL and change nothing')
    .option('--atomic', 'run them all in one transaction')
    .option('--strict', 'refuse a late-merged or a missing migration')
    .option('--mark', 'record them without running them (also -x)')
    .addOption(new Option('-x, --exclusive').hideHelp())
    .option('-y, --yes', 'do not ask before marking')
    .option('--wait <duration>', 'wait this long for the server, such as 30s')
    .action((limit: number | undefined, { exclusive, yes, ...flags }: Flags, command: Command) => {
      const mark = flags.mark || exclusive;
      return run(command, {
        async perform(invocation) {
          const confirm = ({ migrations }: RunResult): Promise<boolean> =>
            invocation.confirm(
              `Record ${listed(migrations.map(({ file }) => file))} as committed, without running anything?`,
            );
          return (await invocation.migrator()).commit({
            ...flags,
            limit,
            mark,
            confirm: mark && !yes ? confirm : undefined,
          });
        },
        show(result, { terminal }) {
          const some = count(result.migrations.length, 'migration');
          const summary = mark ? `Marked ${some} as committed.` : `Committed ${some} as group ${result.group}.`;
          return showRun(result, terminal, { nothing: 'Nothing to commit.', summary });
        },
      });
    });
}
