import type { Command } from 'commander';
import type { RedoOptions } from '../../run/commands/rollback.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { beforeUndoing, runTask } from '../run-task.js';

export function redoCommand(invoke: Invoke): Command {
  return defineCommand('redo', 'roll back the latest group and commit it again', ['redo', 'redo 1'], ['dryRun', 'yes'])
    .argument('[limit]', 'redo the last this many, across groups')
    .action(async (limit: number | undefined, flags: RedoOptions, command: Command) =>
      (await invoke(command)).run(
        runTask('Nothing to redo.', ({ migrator, asking }) =>
          migrator.redo({ ...forLibrary(flags), limit, confirm: asking(beforeUndoing) }),
        ),
      ),
    );
}
