import type { Command } from 'commander';
import { settingRows } from '../../run/setting-rows.js';
import { defineCommand, type Runner } from '../command.js';

export function infoCommand(run: Runner): Command {
  return defineCommand('info', "show each setting, where it came from, and the server's version", ['info']).action(
    (_flags: unknown, command: Command) =>
      run(command, {
        showsOnFailure: true,
        perform: async (invocation) => (await invocation.migrator()).info(),
        async show(result, { terminal }): Promise<undefined> {
          const { cell, renderTable } = await import('../table.js');
          const rows = settingRows(result).map(({ name, value, source }) => [
            [cell(name)],
            [cell(value)],
            [cell(source, terminal.paint.dim)],
          ]);
          terminal.result(
            renderTable(
              [{ title: 'Setting' }, { title: 'Value', foldsTo: 20 }, { title: 'From', foldsTo: 17 }],
              rows,
              terminal,
            ),
          );
        },
      }),
  );
}
