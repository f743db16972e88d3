import { relative } from 'node:path';
import type { Command } from 'commander';
import { MilepostError } from '../../errors.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

export function initCommand(invoke: Invoke): Command {
  return defineCommand('init', 'write a config file and make the migrations folder', [
    'init',
    'init --dir db/migrations',
  ])
    .option('--engine <name>', 'the engine that the migrations are for: postgres, mysql or sqlite')
    .action(async ({ engine }: { engine?: string }, command: Command) => {
      const invocation = await invoke(command);
      const { flags, terminal } = invocation;
      await invocation.finish(async () => {
        if (flags.url !== undefined || flags.config !== undefined) {
          throw new MilepostError('USAGE', 'init takes neither --url nor --config.', {
            hint: 'It writes migrate.config.ts here. Put the URL in .env, as DATABASE_URL.',
          });
        }
        const result = (await import('../../config/init.js')).init(process.cwd(), { ...flags, engine });
        const shown = (path: string): string => oneLine(relative(process.cwd(), path));
        terminal.result(
          `${terminal.paint.green('✓')} created ${shown(result.configFile)}, for ${result.tool ? `${result.tool}'s ` : ''}migrations in ${shown(result.migrationsDir)}`,
        );
        terminal.result(result.tool ? 'Next: migrate check' : 'Next: migrate generate "Create users table"');
        return [result, 0];
      });
    });
}
