import type { Command } from 'commander';
import type { AdoptOptions, AdoptResult } from '../../adopt/adopt.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine, type Terminal } from '../terminal.js';
import { wrapText } from '../wrap.js';

function show(
  { dryRun, tool, table, migrations, withoutFile, skipped, converted, portByHand }: AdoptResult,
  terminal: Terminal,
): void {
  const { paint, paintMessage } = terminal;
  const mark = dryRun ? '·' : paint.green('✓');
  for (const { file, group, breakpoint } of migrations) {
    terminal.result(
      `${mark} ${oneLine(file)} ${paint.dim(`(${group === null ? 'repeatable' : `group ${group}`}${breakpoint ? ', breakpoint' : ''})`)}`,
    );
  }
  for (const { from, file } of converted) terminal.result(`${mark} ${oneLine(from)} → ${oneLine(file)}`);
  const warnings = [
    ...withoutFile.map((row) => `${tool} has run ${row}, which has no file here. It is not recorded.`),
    ...skipped.map((file) => `${tool} skipped ${file}. It is pending, and the next commit runs it.`),
    ...portByHand.map(({ file, reason }) => `${file} must be ported by hand: ${reason}.`),
  ];
  for (const warning of warnings)
    terminal.message(wrapText(`${paintMessage.yellow('warning:')} ${oneLine(warning)}`, terminal.messageWidth));
  const [would, did, what] =
    tool === 'migratte'
      ? ['convert', 'Converted', `${count(converted.length, 'file')}. Migratte's table works as it is.`]
      : [
          'adopt',
          'Adopted',
          `${count(migrations.length, 'migration')} from ${tool}. Its table, ${oneLine(table)}, stays as it is.`,
        ];
  terminal.result(`${dryRun ? `Would ${would}` : did} ${what}`);
}

export function adoptCommand(invoke: Invoke): Command {
  return defineCommand('adopt', "take over another migration tool's history", [
    'adopt --dir db/migrations --dry-run',
    'adopt --tool knex --from-table my_migrations',
  ])
    .option('--tool <name>', 'the tool, if it cannot be told from its table')
    .option('--from-table <name>', "that tool's table, if it is not the default one")
    .option('-d, --dry-run', 'show the plan and change nothing')
    .action(async (flags: AdoptOptions, command: Command) =>
      (await invoke(command)).run<AdoptResult>({
        perform: ({ migrator }) => migrator.adopt(flags),
        show(result, terminal) {
          show(result, terminal);
          if (command.optsWithGlobals().dir && !result.dryRun)
            terminal.result('Set `migrationsDir` in the config file, so that the other commands find this folder too.');
        },
      }),
    );
}
