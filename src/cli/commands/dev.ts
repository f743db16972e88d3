import type { Command } from 'commander';
import type { DevOptions } from '../../run/commands/dev.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { runTask, showingPlan } from '../run-task.js';

export function devCommand(invoke: Invoke): Command {
  return defineCommand(
    'dev',
    'make a development database match the folder',
    ['dev', 'dev --yes'],
    ['dryRun', 'yes'],
  ).action(async (flags: DevOptions, command: Command) =>
    (await invoke(command)).run(
      runTask('The database matches the folder.', (target, terminal) =>
        target.migrator.dev({ ...forLibrary(flags), confirm: showingPlan(target, terminal) }),
      ),
    ),
  );
}
