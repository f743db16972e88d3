import type { Command } from 'commander';
import { defineCommand, type Runner } from '../command.js';
import { CHECK_FAILED } from '../exit-codes.js';

interface Flags {
  compact?: boolean;
  check?: boolean;
}

export function statusCommand(run: Runner): Command {
  return defineCommand('status', 'list the migrations and their states', ['status --compact', 'status --check --quiet'])
    .option('-c, --compact', 'leave out the times and the file')
    .option('--check', 'exit with 5 unless every migration is committed')
    .action(({ compact, check }: Flags, command: Command) =>
      run(command, {
        showsOnFailure: true,
        perform: async (invocation) => (await invocation.migrator()).status(),
        async show({ migrations }, { terminal, config, flags }) {
          if (!flags.json && !flags.quiet) {
            const { statusSummary, statusTable } = await import('../status-table.js');
            if (migrations.length > 0)
              terminal.result(
                `${statusTable(migrations, compact ? 'compact' : 'full', config?.timezone ?? 'UTC', terminal)}\n`,
              );
            terminal.result(statusSummary(migrations));
          }
          return check && migrations.some(({ state }) => state !== 'committed') ? CHECK_FAILED : 0;
        },
      }),
    );
}
