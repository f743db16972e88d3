import type { Command } from 'commander';
import type { RehearsedStatement } from '../../rehearse/rehearsal.js';
import type { RehearseOptions, RehearseResult } from '../../rehearse/rehearse.js';
import { count } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine, type Terminal } from '../terminal.js';
import { wrapText } from '../wrap.js';

function summary({ statements }: RehearseResult): string {
  if (statements.length === 0) return 'No migration to rehearse works on an existing table.';
  const having = (test: (statement: RehearsedStatement) => boolean): number => statements.filter(test).length;
  const failing = having(({ fails }) => fails);
  const others = [
    [having(({ blocks, allowed }) => blocks && allowed), 'allowed'],
    [having(({ blocks, allowed, fails }) => blocks && !allowed && !fails), 'on small tables'],
    [having(({ work }) => work === 'unknown'), 'unknown'],
  ].flatMap(([number, what]) => (number ? `${number} ${what}` : []));
  const lead =
    failing > 0
      ? `${count(failing, 'statement')} would block a large table`
      : 'Nothing was seen to block a large table';
  return `${lead}${others.length > 0 ? ` (others: ${others.join(', ')})` : ''}.`;
}

function show(result: RehearseResult, terminal: Terminal): void {
  const { paint, paintMessage } = terminal;
  for (const { file, line, message, work, fails, online, allowed } of result.statements) {
    const text = oneLine(`${file}${line === null ? '' : `, line ${line}`}: ${message}`);
    if (fails)
      terminal.output(
        terminal.fit(
          online ? `${paint.yellow('!')} ${text}. \`commit --online\` avoids that.` : `${paint.red('✗')} ${text}`,
        ),
      );
    else if (work === 'unknown' && !allowed)
      terminal.message(wrapText(`${paintMessage.yellow('warning:')} ${text}.`, terminal.messageWidth));
    else if (terminal.flags.verbose) terminal.result(paint.dim(`· ${text}`));
  }
  terminal.result(terminal.fit(summary(result)));
}

export function rehearseCommand(invoke: Invoke): Command {
  return defineCommand(
    'rehearse',
    'see on a scratch database what the pending migrations would block',
    ['rehearse', 'rehearse --since origin/main --large 0'],
    ['scratch', 'all'],
  )
    .option('--large <rows>', 'a table counts from this many rows (default: largeTable, 10000)')
    .option('--since <ref>', 'rehearse those that changed since this git ref')
    .action(async (flags: RehearseOptions, command: Command) =>
      (await invoke(command)).run<RehearseResult>({
        async perform({ migrator }, terminal) {
          const result = await migrator.rehearse(forLibrary(flags));
          // Under --json nothing else is shown, and a warning belongs on standard error all the same.
          if (terminal.flags.json) show(result, terminal);
          return result;
        },
        found: ({ statements }) => statements.some(({ fails }) => fails),
        summary,
        show,
      }),
    );
}
