import type { Command } from 'commander';
import type { RollbackOptions } from '../../migrator.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { beforeUndoing, runTask, showingPlan } from '../run-task.js';

export function rollbackCommand(invoke: Invoke): Command {
  const examples = ['rollback', 'rollback 2 --strategy order', 'rollback --file 20260301_101500-add-orders'];
  return defineCommand('rollback', 'undo the latest group, or the last few migrations', examples, [
    'dryRun',
    'force',
    'online',
    'yes',
  ])
    .argument('[limit]', 'undo this many, across groups')
    .option('--strategy <strategy>', 'date: last committed first (default); order: highest file first; file')
    .option('--file <name>', 'undo this one migration')
    .option('--stored', 'for a missing or modified file, run the down that the history has stored')
    .option('--atomic', 'undo them all in one transaction')
    .action(async (limit: number | undefined, flags: RollbackOptions, command: Command) =>
      (await invoke(command)).run(
        runTask('Nothing to roll back.', (target, terminal) =>
          target.migrator.rollback({
            ...forLibrary(flags),
            limit,
            confirm: flags.stored ? showingPlan(target, terminal) : target.asking(beforeUndoing),
          }),
        ),
      ),
    );
}
