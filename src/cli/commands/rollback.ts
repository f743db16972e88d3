import type { Command } from 'commander';
import type { RollbackOptions } from '../../run/rollback.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Runner } from '../command.js';
import { showRun } from '../show-run.js';

export function rollbackCommand(run: Runner): Command {
  return defineCommand('rollback', 'undo the latest group, or the last few migrations', [
    'rollback',
    'rollback 2 --strategy order',
    'rollback --file 20260301_101500-add-orders',
  ])
    .argument('[limit]', 'undo this many, across groups')
    .option('--strategy <strategy>', 'date: last committed first (default); order: highest file first; file')
    .option('--file <name>', 'undo this one migration')
    .option('-f, --force', 'pass a breakpoint or a missing file by removing only its record')
    .option('-d, --dry-run', 'print the SQL and change nothing')
    .option('--atomic', 'undo them all in one transaction')
    .action((limit: number | undefined, flags: RollbackOptions, command: Command) =>
      run(command, {
        perform: async (invocation) => (await invocation.migrator()).rollback({ ...flags, limit }),
        show(result, { terminal }) {
          const forced = result.migrations.filter(({ ran }) => !ran).length;
          const summary = `Rolled back ${count(result.migrations.length - forced, 'migration')}${forced > 0 ? `, and removed the record of ${forced} more` : ''}.`;
          return showRun(result, terminal, { nothing: 'Nothing to roll back.', summary });
        },
      }),
    );
}
