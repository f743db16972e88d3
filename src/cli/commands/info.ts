import type { Command } from 'commander';
import { defineCommand, type Invoke } from '../command.js';

export function infoCommand(invoke: Invoke): Command {
  return defineCommand('info', "show each setting, where it came from, and the server's version", ['info']).action(
    async (_flags: unknown, command: Command) =>
      (await invoke(command)).run({
        showsOnFailure: true,
        perform: ({ migrator }) => migrator.info(),
        async show(result, terminal) {
          const [{ settingRows }, { cell, renderTable }] = await Promise.all([
            import('../../run/commands/setting-rows.js'),
            import('../table.js'),
          ]);
          const rows = settingRows(result).map(({ name, value, source }) => [
            cell(name),
            cell(value),
            cell(source, terminal.paint.dim),
          ]);
          terminal.result(
            renderTable(
              [{ title: 'Setting' }, { title: 'Value', foldsTo: 20 }, { title: 'From', foldsTo: 19 }],
              rows,
              terminal,
            ),
          );
        },
      }),
  );
}
