import { mkdirSync, symlinkSync } from 'node:fs';
import { project } from './project.js';
import { LAUNCHER, launch, ROOT } from './workspace.js';

/** A project that has the package installed. `launchIn` starts a program there, with npm kept off the network. */
export async function installed(engine, files = {}) {
  const p = await project(engine, files);
  mkdirSync(`${p.root}/node_modules/.bin`, { recursive: true });
  symlinkSync(ROOT, `${p.root}/node_modules/milepost`);
  symlinkSync(LAUNCHER, `${p.root}/node_modules/.bin/migrate`);
  const launchIn = (program, args, env = p.env) =>
    launch(program, args, { cwd: p.root, env: { ...env, npm_config_offline: 'true' } }).done;
  return { p, launchIn };
}
