import { existsSync } from 'node:fs';
import { codeOf, MilepostError } from '../errors.js';
import { git } from '../files/git.js';
import type { MigrationFile } from './migration-file.js';

function commitNamed(folder: string, ref: string): string {
  try {
    return git(folder, ['rev-parse', '--verify', '--end-of-options', `${ref}^{commit}`]).trim();
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT')
      throw new MilepostError('USAGE', '--since needs git, which is not installed.', { cause });
    const said = String((cause as { stderr?: string }).stderr).trim();
    if (!/needed a single revision/i.test(said))
      throw new MilepostError('USAGE', `--since cannot ask git about ${folder}: ${said}`, { cause });
    throw new MilepostError('USAGE', `git knows no commit "${ref}".`, {
      hint: 'A shallow clone may lack it. Fetch that branch first.',
      cause,
    });
  }
}

/** What another branch has changed since this one left it is no change of ours. A shallow clone may not know where. */
function forkPoint(folder: string, commit: string): string {
  try {
    return git(folder, ['merge-base', commit, 'HEAD']).trim();
  } catch {
    return commit;
  }
}

/** Gives a test of whether any file of a migration was added or changed since a git ref, committed or not. */
export function changedSince(folder: string, ref: unknown): (file: MigrationFile) => boolean {
  if (typeof ref !== 'string' || ref === '')
    throw new MilepostError('USAGE', '--since takes a git ref, such as origin/main.');
  if (!existsSync(folder)) return () => false;
  const base = forkPoint(folder, commitNamed(folder, ref));
  const listed =
    git(folder, ['diff', '--name-only', '--no-renames', '--relative', '-z', base, '--', '.']) +
    git(folder, ['ls-files', '--others', '-z']);
  const changed = new Set(listed.normalize().split('\0'));
  // A down that was removed is no longer among the migration's files.
  const pathsOf = ({ upFile, downFile, optionsFile }: MigrationFile): (string | undefined)[] => [
    upFile,
    downFile ?? upFile.replace(/\bup\.sql$/, 'down.sql'),
    optionsFile,
  ];
  return (file) =>
    pathsOf(file).some((path) => path !== undefined && changed.has(path.normalize().replaceAll('\\', '/')));
}
