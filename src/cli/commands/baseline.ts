import type { Command } from 'commander';
import type { BaselineResult } from '../../baseline/baseline.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine, type Terminal } from '../terminal.js';

function summary({ dryRun, file, written, recorded, differences }: BaselineResult): string {
  if (differences.length > 0) return `${count(differences.length, 'difference')} from ${file}, so it was not recorded.`;
  if (!recorded) return `This database has ${file} already.`;
  if (dryRun) return `Dry run: ${file} would be ${written ? 'written and ' : ''}recorded. Nothing was changed.`;
  return written
    ? `Wrote ${file}, and recorded it as committed.`
    : `The schema matches ${file}, which is now recorded as committed. Rows were not compared.`;
}

function show(result: BaselineResult, terminal: Terminal): void {
  const { sql, differences, written, covers } = result;
  if (sql !== undefined) terminal.document(sql);
  for (const { message } of differences) terminal.output(`${terminal.paint.red('✗')} ${oneLine(message)}`);
  terminal.result(`${sql === undefined ? '' : '-- '}${oneLine(summary(result))}`);
  if (written && sql === undefined && covers.length > 0)
    terminal.result(['It covers these, which are never loaded again:', ...covers.map(oneLine)].join('\n  '));
}

export function baselineCommand(invoke: Invoke): Command {
  return defineCommand(
    'baseline',
    'start from the schema that a live database has',
    ['baseline', 'baseline --rows countries,plans'],
    ['dryRun', 'scratch', 'all'],
  )
    .option('--rows <tables>', 'also take the rows of these tables, such as a,b')
    .action(async ({ rows, dryRun }: { rows?: string; dryRun?: boolean }, command: Command) =>
      (await invoke(command)).run<BaselineResult>({
        perform: ({ migrator }) => migrator.baseline({ dryRun, rows: rows?.split(',').map((name) => name.trim()) }),
        found: ({ differences }) => differences.length > 0,
        summary,
        show,
      }),
    );
}
