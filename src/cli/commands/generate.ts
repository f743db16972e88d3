import { relative } from 'node:path';
import type { Command } from 'commander';
import type { Format } from '../../config/settings.js';
import type { DiffResult } from '../../diff/diff.js';
import { MilepostError } from '../../errors.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

interface Flags {
  format?: Format;
  sql?: boolean;
  diff?: boolean;
  check?: boolean;
}

export function generateCommand(invoke: Invoke): Command {
  return defineCommand(
    'generate',
    'write a new migration',
    ['generate "Create users table"', 'generate "Add orders" --diff --sql'],
    ['scratch'],
  )
    .argument('[name...]', 'what the migration does; asked for if left out')
    .option('--format <format>', 'ts, js or sql (default: as the folder has, else ts)')
    .option('--sql', 'the same as --format sql')
    .option('--diff', 'write the up and down that reach the schema in schemaFile')
    .option('--check', 'with --diff: write nothing, and exit with 5 if there is a difference')
    .action(async (words: string[], { format, sql, diff, check }: Flags, command: Command) =>
      (await invoke(command)).run<DiffResult>({
        async perform({ migrator }, terminal) {
          if (sql && format !== undefined && format !== 'sql')
            throw new MilepostError('USAGE', `--sql contradicts --format ${format}.`);
          const name =
            words.length === 0 && !check && terminal.canAsk
              ? await terminal.ask('Name of the migration: ')
              : words.join(' ');
          return migrator.generate(name ?? '', { format: sql ? 'sql' : format, diff, check });
        },
        found: ({ differences = [] }) => differences.length > 0,
        show({ path, differences = [] }, terminal) {
          for (const { message } of differences) terminal.output(`${terminal.paint.red('✗')} ${oneLine(message)}`);
          if (differences.length > 0)
            return terminal.result(
              `${count(differences.length, 'difference')} from the schema file. \`migrate generate <name> --diff\` writes the migration.`,
            );
          terminal.result(
            path === null
              ? 'No difference: the migrations already build that schema.'
              : `${terminal.paint.green('✓')} created ${oneLine(relative(process.cwd(), path))}`,
          );
        },
      }),
    );
}
