// Builds earlier releases from git history, so that tests can hold today's build to what they stored and offered.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from './workspace.js';

/** The commit of each release, by its history's format. The tests in test/released run against all of them. */
const RELEASES = {
  'format-1': 'f377a93b4b62a5a5047d788005dafd7fba107d4a',
  'format-2': '00d6ac55af94603c421418e46188126acfb20091',
};

const run = (cwd, program, args, input) =>
  execFileSync(program, args, { cwd, input, stdio: 'pipe', maxBuffer: 2 ** 28 });

/** Whether this clone has the commit. If not, it says what is skipped. */
function hasCommit(version, commit) {
  try {
    run(ROOT, 'git', ['cat-file', '-e', `${commit}^{commit}`]);
    return true;
  } catch (error) {
    const reason = error.stderr?.toString().trim() || error.message;
    const message = `Release ${version} cannot be built from commit ${commit} (${reason}). It needs a clone with the whole history: try \`git fetch --unshallow\`.`;
    if (process.env.CI) throw new Error(`${message} In CI nothing may be skipped.`);
    console.error(`SKIPPED: ${message}`);
    return false;
  }
}

/** Builds a commit with its own build script and today's dependencies. */
function build(commit, root) {
  mkdirSync(root);
  run(root, 'tar', ['-xf', '-'], run(ROOT, 'git', ['archive', commit]));
  symlinkSync(realpathSync(join(ROOT, 'node_modules')), join(root, 'node_modules'), 'junction');
  run(root, process.execPath, ['scripts/build.js']);
  return root;
}

/** Builds every release in a temporary folder. The `root` of a release that this clone lacks is null. */
export function buildReleases() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'milepost-releases-')));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    const releases = Object.entries(RELEASES).map(([version, commit]) => ({
      version,
      root: hasCommit(version, commit) ? build(commit, join(folder, version)) : null,
    }));
    return { releases, remove };
  } catch (error) {
    remove();
    throw error;
  }
}
