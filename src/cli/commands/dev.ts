import type { Command } from 'commander';
import type { DevOptions, DevResult } from '../../dev/dev.js';
import { count } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { runTask, showingPlan } from '../run-task.js';

function withNothingToRun({ dryRun, renamed, leftOver }: DevResult): string {
  if (dryRun && renamed.length > 0) return `Dry run of ${count(renamed.length, 'rename')}. Nothing was changed.`;
  return leftOver.length > 0 ? 'Nothing to undo or commit.' : 'The database matches the folder.';
}

export function devCommand(invoke: Invoke): Command {
  return defineCommand(
    'dev',
    'make a development database match the folder',
    ['dev', 'dev --yes'],
    ['dryRun', 'yes', 'otherHistory'],
  ).action(async (flags: DevOptions, command: Command) =>
    (await invoke(command)).run(
      runTask(withNothingToRun, (target, terminal) =>
        target.migrator.dev({ ...forLibrary(flags), confirm: showingPlan(target, terminal) }),
      ),
    ),
  );
}
