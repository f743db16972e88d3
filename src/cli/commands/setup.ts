import type { Command } from 'commander';
import type { SetupOptions, SetupResult } from '../../run/commands/setup.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';

function summary(
  { createdDatabase, createdHistory, markedProtected }: SetupResult,
  { unprotect }: SetupOptions,
): string {
  const created = [createdDatabase && 'the database', createdHistory && 'the history table']
    .filter(Boolean)
    .join(' and ');
  const mark =
    markedProtected || unprotect ? ` The database is ${markedProtected ? '' : 'not '}marked as protected.` : '';
  return `${created && `Created ${created}. `}The connection and the rights are fine.${mark}`;
}

export function setupCommand(invoke: Invoke): Command {
  return defineCommand(
    'setup',
    'test the connection and the rights, and create the history table',
    ['setup --create --wait 30s', 'setup --protect'],
    ['yes', 'wait', 'all'],
  )
    .option('--create', 'also create the database')
    .option('--protect', 'mark the database, so that reset and dev refuse it')
    .option('--unprotect', 'take that mark away')
    .action(async (flags: SetupOptions, command: Command) =>
      (await invoke(command)).run({
        perform: ({ migrator, asking }) =>
          migrator.setup({
            ...forLibrary(flags),
            confirm: asking(
              ({ database }) => `Take the mark of protection from ${database}, so that reset and dev may empty it?`,
            ),
          }),
        summary: (result) => summary(result, flags),
        show: (result, terminal) =>
          terminal.result(terminal.fit(`${terminal.paint.green('✓')} ${summary(result, flags)}`)),
      }),
    );
}
