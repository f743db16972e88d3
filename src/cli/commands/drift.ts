import type { Command } from 'commander';
import type { DriftResult } from '../../drift/drift.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

function summary({ differences }: DriftResult): string {
  return differences.length === 0
    ? 'No drift.'
    : `${count(differences.length, 'difference')} from the committed migrations.`;
}

export function driftCommand(invoke: Invoke): Command {
  return defineCommand(
    'drift',
    'list what differs from the schema that the committed migrations build',
    ['drift --scratch postgres://localhost'],
    ['scratch', 'all'],
  ).action(async (_flags: unknown, command: Command) =>
    (await invoke(command)).run<DriftResult>({
      perform: ({ migrator }) => migrator.drift(),
      found: ({ differences }) => differences.length > 0,
      summary: (result) =>
        [summary(result), ...result.differences.slice(0, 3).map(({ message }) => `${message};`)]
          .join(' ')
          .replace(/;$/, ''),
      show(result, terminal) {
        for (const { message } of result.differences) terminal.output(`${terminal.paint.red('✗')} ${oneLine(message)}`);
        terminal.result(terminal.fit(summary(result)));
      },
    }),
  );
}
