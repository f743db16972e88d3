import { execFileSync } from 'node:child_process';

/** Runs git in a folder, and gives what it prints. */
export function git(folder: string, args: readonly string[], env?: NodeJS.ProcessEnv): string {
  return execFileSync('git', args, {
    cwd: folder,
    // Its errors are told apart by their English words.
    env: { ...process.env, LC_ALL: 'C', ...env },
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe'],
    maxBuffer: Infinity,
  });
}
