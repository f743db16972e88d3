import { join } from 'node:path';
import { describe, expect, inject, onTestFinished } from 'vitest';
import { launch } from '../support/workspace.js';

/** Defines a suite for each release, or for the `versions` given. It is skipped if the release could not be built. */
export function describeEachRelease(title, define, { versions = undefined, tags = [] } = {}) {
  for (const release of inject('releases').filter(({ version }) => versions?.includes(version) ?? true))
    describe.runIf(release.root)(`${title} ${release.version}`, { tags }, () => define(release));
}

/** A release's command in the project `p`. The project's own `run`, `ok` and `json` use today's build. */
export function commandOf(release, p) {
  const start = (args, env = {}) => {
    const running = launch(process.execPath, [join(release.root, 'bin/migrate.cjs'), ...args], {
      cwd: p.root,
      env: { ...p.env, ...env },
    });
    onTestFinished(() => void running.child.kill('SIGKILL'));
    return running;
  };
  const run = (...args) => start(args).done;
  return {
    start,
    run,
    /** Runs a command that must end with this exit code. */
    async exits(code, ...args) {
      const result = await run(...args);
      expect(result.code, `${release.version}: migrate ${args.join(' ')}\n${result.stderr}`).toBe(code);
    },
  };
}
