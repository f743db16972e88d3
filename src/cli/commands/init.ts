import { relative } from 'node:path';
import type { Command } from 'commander';
import { MilepostError } from '../../errors.js';
import { defineCommand, type Runner } from '../command.js';
import { oneLine } from '../terminal.js';

export function initCommand(run: Runner): Command {
  return defineCommand('init', 'write a config file and make the migrations folder', [
    'init',
    'init --dir db/migrations',
  ]).action((_flags: unknown, command: Command) =>
    run(command, {
      async perform({ flags }) {
        if (flags.url !== undefined || flags.config !== undefined) {
          throw new MilepostError('USAGE', 'init takes neither --url nor --config.', {
            hint: 'It writes migrate.config.ts here. Put the URL in .env, as DATABASE_URL.',
          });
        }
        return (await import('../../config/init.js')).init(process.cwd(), flags);
      },
      show({ configFile, migrationsDir }, { terminal }): undefined {
        for (const path of [configFile, migrationsDir])
          terminal.result(`${terminal.paint.green('✓')} created ${oneLine(relative(process.cwd(), path))}`);
        terminal.result('Next: migrate generate "Create users table"');
      },
    }),
  );
}
