// Finds the commit that a branch is compared with.
import { codeOf, MilepostError } from '../errors.js';
import { git } from '../files/git.js';
import { shellWord } from '../text/phrases.js';

export interface Base {
  /** The name by which it was found. */
  ref: string;
  /** The commit that `ref` names, and the one at which this branch left it. */
  tip: string;
  fork: string;
}

const ON_GITHUB = 'In GitHub Actions, give actions/checkout `fetch-depth: 0`.';
const ON_GITLAB = 'In GitLab CI, set the variable `GIT_DEPTH: 0` too.';

function answerOf(folder: string, ...args: string[]): string | undefined {
  try {
    return git(folder, args).trim();
  } catch {
    return undefined;
  }
}

function commitOf(folder: string, ref: string): string | undefined {
  return answerOf(folder, 'rev-parse', '--verify', '--end-of-options', `${ref}^{commit}`);
}

/** Says why git has no history for a folder. Any other trouble with git must not pass for that, so it is thrown. */
function whyNoHistory(folder: string): string | undefined {
  try {
    git(folder, ['rev-parse', '--git-dir']);
  } catch (cause) {
    const said = String((cause as { stderr?: string }).stderr).trim();
    if (codeOf(cause) === 'ENOENT') return 'git is not installed';
    if (/not a git repository \(or any/i.test(said)) return 'the folder is not in a git repository';
    throw new MilepostError('USAGE', `git cannot be asked about ${folder}: ${said}`, { cause });
  }
  return commitOf(folder, 'HEAD') ? undefined : 'the git repository has no commit yet';
}

/** The names that the base may have here, the best first, and the remote's branch that it is. */
function candidates(folder: string): { refs: string[]; branch?: string } {
  const { env } = process;
  const ofBranch = (name: string): string[] => [`origin/${name}`, name];
  if (env.GITHUB_BASE_REF) return { refs: ofBranch(env.GITHUB_BASE_REF), branch: env.GITHUB_BASE_REF };
  const target = env.CI_MERGE_REQUEST_TARGET_BRANCH_NAME;
  const commits = [env.CI_MERGE_REQUEST_TARGET_BRANCH_SHA, env.CI_MERGE_REQUEST_DIFF_BASE_SHA].flatMap(
    (sha) => sha || [],
  );
  if (target || commits.length > 0) return { refs: [...(target ? ofBranch(target) : []), ...commits], branch: target };
  // In a clone of one branch, origin/HEAD may name that branch, whichever it is.
  const hasAllBranches = answerOf(folder, 'config', '--get-all', 'remote.origin.fetch')?.includes('*') ?? true;
  const head = hasAllBranches ? answerOf(folder, 'symbolic-ref', '--short', 'refs/remotes/origin/HEAD') : undefined;
  const branch = env.CI_DEFAULT_BRANCH || head?.replace(/^origin\//, '');
  return branch ? { refs: ofBranch(branch), branch } : { refs: ['main', 'master'].flatMap(ofBranch) };
}

function fetchAdvice(branch: string | undefined, isShallow: boolean): string {
  const name = branch ?? 'main';
  const refspec = shellWord(`${name}:refs/remotes/origin/${name}`);
  const { GITHUB_ACTIONS, GITLAB_CI } = process.env;
  return [
    `${branch ? 'Fetch it' : 'If that is main, fetch it'}: git fetch ${isShallow ? '--unshallow ' : ''}origin ${refspec}`,
    ...(GITHUB_ACTIONS ? [ON_GITHUB] : []),
    ...(GITLAB_CI ? [ON_GITLAB] : []),
    'Or name another base with --since <ref>, or check the last few migrations: migrate check 10',
  ].join('\n');
}

/** Gives the base, or the reason why the folder has no history to compare with. `since` is the user's own choice. */
export function findBase(folder: string, since: string | undefined): Base | string {
  if (since !== undefined && (typeof since !== 'string' || since === ''))
    throw new MilepostError('USAGE', '--since takes a git ref, such as origin/main.');
  const reason = whyNoHistory(folder);
  if (reason && since !== undefined) throw new MilepostError('USAGE', `--since needs git's history, and ${reason}.`);
  if (reason) return reason;
  const { refs, branch } =
    since === undefined ? candidates(folder) : { refs: [since], branch: since.replace(/^origin\//, '') };
  const ref = refs.find((each) => commitOf(folder, each));
  const tip = ref && commitOf(folder, ref);
  const fork = tip && answerOf(folder, 'merge-base', tip, 'HEAD');
  if (ref && tip && fork) return { ref, tip, fork };
  const isShallow = answerOf(folder, 'rev-parse', '--is-shallow-repository') === 'true';
  const clone = isShallow ? 'This shallow clone' : 'This clone';
  const wanted = since ?? (branch ? `the base, ${branch}` : 'a default branch to compare with');
  throw new MilepostError(
    'USAGE',
    ref ? `${clone} has no commit that this branch shares with ${ref}.` : `${clone} lacks ${wanted}.`,
    { hint: fetchAdvice(branch, isShallow) },
  );
}
