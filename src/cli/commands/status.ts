import type { Command } from 'commander';
import { MilepostError } from '../../errors.js';
import type { StatusResult } from '../../run/commands/status.js';
import { defineCommand, type Invoke } from '../command.js';
import { statusSummary } from '../status-summary.js';

interface Flags {
  compact?: boolean;
  pending?: boolean;
  check?: boolean;
  html?: boolean;
  all?: boolean;
}

export function statusCommand(invoke: Invoke): Command {
  return defineCommand(
    'status',
    'list the migrations and their states',
    ['status --pending --compact', 'status --check --quiet', 'status --html > status.html'],
    ['all'],
  )
    .option('-c, --compact', 'leave out the times and the file')
    .option('--pending', 'leave out those that are committed and unchanged')
    .option('--check', 'exit with 5 unless every migration is committed')
    .option('--html', 'print a self-contained web page')
    .action(async ({ compact, pending, check, html, all }: Flags, command: Command) =>
      (await invoke(command)).run<StatusResult>({
        showsOnFailure: true,
        async perform({ migrator }) {
          if (html && all) throw new MilepostError('USAGE', '--html shows one project, so it cannot go with --all.');
          if (html && pending)
            throw new MilepostError('USAGE', '--html shows all migrations, so it cannot go with --pending.');
          return migrator.status({ html, pending });
        },
        found: ({ migrations }) => check === true && migrations.some(({ state }) => state !== 'committed'),
        summary: ({ migrations }) => statusSummary(migrations, pending && 'only-pending'),
        async show({ migrations, html: page }, terminal, target) {
          if (page) return terminal.document(page);
          if (migrations.length > 0 && !terminal.flags.quiet) {
            const { statusTable } = await import('../status-table.js');
            terminal.result(
              `${statusTable(migrations, { compact, pending }, (await target.config()).timezone, terminal)}\n`,
            );
          }
          terminal.result(terminal.fit(statusSummary(migrations, pending && 'only-pending')));
        },
      }),
    );
}
