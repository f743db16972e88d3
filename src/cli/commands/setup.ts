import type { Command } from 'commander';
import type { SetupOptions, SetupResult } from '../../run/commands/setup.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';

function summary({ createdDatabase, createdHistory }: SetupResult): string {
  const created = [createdDatabase && 'the database', createdHistory && 'the history table']
    .filter(Boolean)
    .join(' and ');
  return `${created && `Created ${created}. `}The connection and the rights are fine.`;
}

export function setupCommand(invoke: Invoke): Command {
  return defineCommand(
    'setup',
    'test the connection and the rights, and create the history table',
    ['setup --create'],
    ['all'],
  )
    .option('--create', 'also create the database')
    .action(async (flags: SetupOptions, command: Command) =>
      (await invoke(command)).run({
        perform: ({ migrator }) => migrator.setup(forLibrary(flags)),
        summary,
        show: (result, terminal) => terminal.result(`${terminal.paint.green('✓')} ${summary(result)}`),
      }),
    );
}
