import type { Command } from 'commander';
import type { ResetOptions, ResetResult } from '../../reset/reset.js';
import { count, listed } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine, type Terminal } from '../terminal.js';

function question({ database, dropped }: ResetResult): string {
  const tables = dropped.filter(({ kind }) => kind === 'table').map(({ name }) => name);
  return `Empty ${database} and build it again?${tables.length > 0 ? ` This drops ${listed(tables)}, with all rows.` : ''}`;
}

function show({ dryRun, dropped, migrations, seed }: ResetResult, terminal: Terminal): void {
  if (!dryRun) {
    const done = [`Dropped ${count(dropped.length, 'object')}`, `committed ${count(migrations.length, 'migration')}`];
    terminal.result(`${listed(seed === null ? done : [...done, `ran ${oneLine(seed)}`])}.`);
    return;
  }
  const lines = [
    ...dropped.map(({ kind, name }) => `drop ${kind} ${name}`),
    ...migrations.map(({ file }) => `commit ${file}`),
  ];
  for (const line of seed === null ? lines : [...lines, `run ${seed}`]) terminal.output(oneLine(line));
  terminal.result('Dry run. Nothing was changed.');
}

export function resetCommand(invoke: Invoke): Command {
  return defineCommand(
    'reset',
    'empty a development database, commit everything and seed it',
    ['reset', 'reset --yes'],
    ['dryRun', 'yes', 'otherHistory', 'scratch'],
  ).action(async (flags: ResetOptions, command: Command) =>
    (await invoke(command)).run<ResetResult>({
      perform: ({ migrator, asking }) => migrator.reset({ ...forLibrary(flags), confirm: asking(question) }),
      show,
    }),
  );
}
