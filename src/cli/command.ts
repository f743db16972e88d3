import { Command } from 'commander';
import type { Task } from './invocation.js';

/** Runs a task with the flags that every command takes. */
export type Runner = <T extends object>(command: Command, task: Task<T>) => Promise<void>;

export function defineCommand(name: string, description: string, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  migrate ${example}`).join('\n');
  return new Command(name)
    .description(description)
    .addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines}`);
}

export const SCRATCH_OPTION = ['--scratch <url>', 'the server on which to make scratch databases'] as const;
