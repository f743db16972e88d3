import type { Command } from 'commander';
import type { CheckOptions } from '../../check/check.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';

export function checkCommand(invoke: Invoke): Command {
  return defineCommand(
    'check',
    'judge the migrations that this branch adds or changes, with every proof',
    ['check', 'check --since origin/main --strict', 'check 10'],
    ['scratch'],
  )
    .argument('[limit]', 'judge the last this many instead')
    .option('--since <ref>', "the base (default: the pull request's, else the default branch)")
    .option('--strict', 'exit with 5 for a warning too')
    .option('--engine <name>', 'sqlite, postgres or mysql, where nothing else says which')
    .action(async (limit: number | undefined, flags: CheckOptions, command: Command) =>
      (await import('../check-report.js')).runCheck(() => invoke(command), { ...forLibrary(flags), limit }),
    );
}
