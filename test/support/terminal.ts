import { until } from './project.js';
import { LAUNCHER, launch } from './workspace.js';

/** Runs the command on a terminal, and gives `answer` if it asks. `question` is all that it had printed by then. */
export async function onTerminal(p, args, { answer = 'n', env = {} } = {}) {
  const running = launch('script', ['-qec', `${process.execPath} ${LAUNCHER} ${args} --no-color`, '/dev/null'], {
    cwd: p.root,
    env: { ...p.env, TERM: 'dumb', CI: '', ...env },
    input: '',
  });
  const hasAsked = () => running.stdout.includes('[y/N]');
  await until(() => hasAsked() || running.child.exitCode !== null);
  const question = hasAsked() ? running.stdout : undefined;
  if (question) running.child.stdin.write(`${answer}\r`);
  return { ...(await running.done), question };
}
