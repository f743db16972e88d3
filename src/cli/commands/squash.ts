import type { Command } from 'commander';
import type { SquashOptions, SquashResult } from '../../baseline/squash.js';
import { count } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine, type Terminal } from '../terminal.js';

function show({ file, covers, removable, sql }: SquashResult, terminal: Terminal): void {
  const what = `${oneLine(file ?? '')}, which stands for ${count(covers.length, 'migration')}`;
  if (file === null) terminal.result('Nothing to squash.');
  else if (sql !== undefined) {
    terminal.document(sql);
    terminal.result(`-- Dry run of ${what}. No file was written.`);
  } else
    terminal.result(
      [`Wrote ${what}.\nThese files may go once every database has committed them:`, ...removable.map(oneLine)].join(
        '\n  ',
      ),
    );
}

export function squashCommand(invoke: Invoke): Command {
  return defineCommand(
    'squash',
    'fold the migrations into one baseline',
    ['squash', 'squash 20260301_101500'],
    ['dryRun', 'scratch'],
  )
    .argument('[version]', 'the last one to fold (default: all)')
    .action(async (version: string | undefined, flags: SquashOptions, command: Command) =>
      (await invoke(command)).run<SquashResult>({
        perform: ({ migrator }) => migrator.squash(version, forLibrary(flags)),
        show,
      }),
    );
}
