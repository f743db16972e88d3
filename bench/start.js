import { LAUNCHER } from '../test/support/workspace.js';
import { inTurn, report, time } from './measure.js';
import { node } from './tools.js';
import { QUICK_ROUNDS } from './trials.js';

export async function start({ engine }, folder) {
  if (engine !== 'sqlite') return;
  const run = (command) => () => time(command, folder.root);
  let n = 0;
  const results = await inTurn(QUICK_ROUNDS, {
    'bare Node': run(node('-e', '')),
    '--help': run(node(LAUNCHER, '--help')),
    generate: () => time(node(LAUNCHER, 'generate', `Change ${++n}`), folder.root),
  });
  report('Start', results, { '--help': ['bare Node'], generate: ['bare Node'] });
}
