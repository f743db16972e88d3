import type { Command } from 'commander';
import type { RepairOptions, RepairResult } from '../../run/commands/repair.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

export function repairCommand(invoke: Invoke): Command {
  const examples = ['--as committed', '--resume-at 3', '--renamed-from 0042_orders'].map(
    (option) => `repair 0042_add_orders ${option}`,
  );
  return defineCommand('repair', 'correct what the history says of one migration', examples, ['yes'])
    .argument('<migration>', 'its id, file name or version')
    .option('--as <state>', 'committed: accept the file as it is now; pending: forget it')
    .option('--resume-at <n>', 'go on at statement n; those before it count as done')
    .option('--renamed-from <old>', 'it was committed under this name')
    .action(async (migration: string, flags: RepairOptions, command: Command) =>
      (await invoke(command)).run({
        perform: ({ migrator, asking }) =>
          migrator.repair(migration, {
            ...forLibrary(flags),
            confirm: asking<RepairResult>(
              ({ file, state }, config) => config.protected && `Record ${file} as ${state}?`,
            ),
          }),
        show({ file, state, removed }, terminal) {
          const now = state === 'partial' && flags.resumeAt ? `goes on at statement ${flags.resumeAt}` : `is ${state}`;
          const only = removed ? '' : ' Only the history was changed.';
          terminal.result(`${terminal.paint.green('✓')} ${oneLine(file)} ${now}.${only}`);
        },
      }),
    );
}
