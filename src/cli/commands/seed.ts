import type { Command } from 'commander';
import type { SeedOptions, SeedResult } from '../../reset/seed.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

export function seedCommand(invoke: Invoke): Command {
  return defineCommand(
    'seed',
    'run the seed on a development database that is up to date',
    ['seed'],
    ['otherHistory'],
  ).action(async (flags: SeedOptions, command: Command) =>
    (await invoke(command)).run<SeedResult>({
      perform: ({ migrator }) => migrator.seed(forLibrary(flags)),
      show: ({ seed }, terminal) => terminal.result(`${terminal.paint.green('✓')} Ran ${oneLine(seed)}.`),
    }),
  );
}
