import type { Command } from 'commander';
import type { GotoOptions } from '../../run/commands/goto.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { beforeUndoing, runTask } from '../run-task.js';

export function gotoCommand(invoke: Invoke): Command {
  return defineCommand(
    'goto',
    'commit or roll back until a migration is the last one',
    ['goto 20260301_101500', 'goto 0 --dry-run'],
    ['dryRun', 'force', 'yes', 'all'],
  )
    .argument('<version>', "a migration's version or id, or 0 for none")
    .option('--atomic', 'do it all in one transaction')
    .action(async (version: string, flags: GotoOptions, command: Command) =>
      (await invoke(command)).run(
        runTask('Already there.', ({ migrator, asking }) =>
          migrator.goto(version, { ...forLibrary(flags), confirm: asking(beforeUndoing) }),
        ),
      ),
    );
}
