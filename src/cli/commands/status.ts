import type { Command } from 'commander';
import { MilepostError } from '../../errors.js';
import type { StatusResult } from '../../run/commands/status.js';
import { defineCommand, type Invoke } from '../command.js';
import { statusSummary } from '../status-summary.js';

interface Flags {
  compact?: boolean;
  check?: boolean;
  html?: boolean;
  all?: boolean;
}

export function statusCommand(invoke: Invoke): Command {
  return defineCommand(
    'status',
    'list the migrations and their states',
    ['status --compact', 'status --check --quiet', 'status --html > status.html'],
    ['all'],
  )
    .option('-c, --compact', 'leave out the times and the file')
    .option('--check', 'exit with 5 unless every migration is committed')
    .option('--html', 'print a self-contained web page')
    .action(async ({ compact, check, html, all }: Flags, command: Command) =>
      (await invoke(command)).run<StatusResult>({
        showsOnFailure: true,
        async perform({ migrator }) {
          if (html && all) throw new MilepostError('USAGE', '--html shows one project, so it cannot go with --all.');
          return migrator.status({ html });
        },
        found: ({ migrations }) => check === true && migrations.some(({ state }) => state !== 'committed'),
        summary: ({ migrations }) => statusSummary(migrations),
        async show({ migrations, html: page }, terminal, target) {
          if (page) return terminal.document(page);
          if (migrations.length > 0 && !terminal.flags.quiet) {
            const { statusTable } = await import('../status-table.js');
            terminal.result(
              `${statusTable(migrations, compact ? 'compact' : 'full', (await target.config()).timezone, terminal)}\n`,
            );
          }
          terminal.result(statusSummary(migrations));
        },
      }),
    );
}
