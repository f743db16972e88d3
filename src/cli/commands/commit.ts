import { type Command, Option } from 'commander';
import type { CommitOptions } from '../../migrator.js';
import type { RunResult } from '../../run/execute/result.js';
import { listed } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { runTask } from '../run-task.js';

export function commitCommand(invoke: Invoke): Command {
  return defineCommand(
    'commit',
    'run the pending migrations as one group',
    ['commit', 'commit 2 --dry-run', 'commit --to 2026-03-01'],
    ['dryRun', 'yes', 'online', 'wait', 'all'],
  )
    .argument('[limit]', 'commit at most this many')
    .option('--from <date>', 'only files stamped at or after this time')
    .option('--to <date>', 'only files stamped at or before this time')
    .option('--atomic', 'run them all in one transaction')
    .option('--strict', 'refuse a late-merged or a missing migration')
    .option('--mark', 'record them without running them (also -x)')
    .addOption(new Option('-x, --exclusive').hideHelp().implies({ mark: true }))
    .option('--alongside', 'go ahead although another tool has a history here')
    .action(async (limit: number | undefined, flags: CommitOptions, command: Command) => {
      const beforeMarking = ({ migrations }: RunResult): string =>
        `Record ${listed(migrations.map(({ file }) => file))} as committed, without running anything?`;
      const beforeEmptying = ({ endangered }: RunResult): string | false =>
        endangered !== undefined && `Go on, and lose the rows of ${listed(endangered)}?`;
      return (await invoke(command)).run(
        runTask('Nothing to commit.', ({ migrator, asking }, { canAsk }) => {
          const question = flags.mark ? beforeMarking : canAsk && beforeEmptying;
          return migrator.commit({ ...forLibrary(flags), limit, confirm: question ? asking(question) : undefined });
        }),
      );
    });
}
