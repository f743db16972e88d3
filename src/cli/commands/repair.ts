import type { Command } from 'commander';
import type { RepairOptions } from '../../run/repair.js';
import { defineCommand, type Runner } from '../command.js';
import { oneLine } from '../terminal.js';

export function repairCommand(run: Runner): Command {
  return defineCommand('repair', 'correct what the history says of one migration', [
    'repair 0042_add_orders --as committed',
    'repair 0042_add_orders --resume-at 3',
    'repair 0042_add_orders --renamed-from 0042_orders',
  ])
    .argument('<migration>', 'its id, file name or version')
    .option('--as <state>', 'committed: accept the file as it is now; pending: forget it')
    .option('--resume-at <n>', 'go on at statement n; those before it count as done')
    .option('--renamed-from <old>', 'it was committed under this name')
    .action((migration: string, flags: RepairOptions, command: Command) =>
      run(command, {
        perform: async (invocation) => (await invocation.migrator()).repair(migration, flags),
        show({ file, state }, { terminal }): undefined {
          const now = state === 'partial' && flags.resumeAt ? `goes on at statement ${flags.resumeAt}` : `is ${state}`;
          terminal.result(`${terminal.paint.green('✓')} ${oneLine(file)} ${now}. Only the history was changed.`);
        },
      }),
    );
}
