import type { Command } from 'commander';
import type { RedoOptions } from '../../run/rollback.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Runner } from '../command.js';
import { showRun } from '../show-run.js';

export function redoCommand(run: Runner): Command {
  return defineCommand('redo', 'roll back the latest group and commit it again', ['redo', 'redo 1'])
    .argument('[limit]', 'redo the last this many, across groups')
    .option('-d, --dry-run', 'print the SQL and change nothing')
    .action((limit: number | undefined, flags: RedoOptions, command: Command) =>
      run(command, {
        perform: async (invocation) => (await invocation.migrator()).redo({ ...flags, limit }),
        show(result, { terminal }) {
          const again = result.migrations.filter(({ direction }) => direction === 'up').length;
          return showRun(result, terminal, {
            nothing: 'Nothing to redo.',
            summary: `Committed ${count(again, 'migration')} again, as group ${result.group}.`,
          });
        },
      }),
    );
}
