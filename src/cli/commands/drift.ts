import type { Command } from 'commander';
import { count } from '../../text/phrases.js';
import { defineCommand, type Runner, SCRATCH_OPTION } from '../command.js';
import { CHECK_FAILED } from '../exit-codes.js';
import { oneLine } from '../terminal.js';

export function driftCommand(run: Runner): Command {
  return defineCommand('drift', 'list what differs from the schema that the committed migrations build', [
    'drift --scratch postgres://localhost',
  ])
    .option(...SCRATCH_OPTION)
    .action((_flags: unknown, command: Command) =>
      run(command, {
        perform: async (invocation) => (await invocation.migrator()).drift(),
        show({ differences }, { terminal }) {
          for (const { message } of differences) terminal.output(`${terminal.paint.red('✗')} ${oneLine(message)}`);
          terminal.result(
            differences.length === 0
              ? 'No drift.'
              : `${count(differences.length, 'difference')} from the committed migrations.`,
          );
          return differences.length > 0 ? CHECK_FAILED : 0;
        },
      }),
    );
}
