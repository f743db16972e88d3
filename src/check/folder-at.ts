import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { join, sep } from 'node:path';
import { git } from '../files/git.js';

/**
 * Calls `work` with a copy of a folder as a commit has it, which is empty if the commit has no such folder. The copy is
 * made in `parent`, and removed afterwards. The repository's own index and files are not touched.
 */
export async function withFolderAt<T>(
  folder: string,
  commit: string,
  parent: string,
  work: (copy: string) => Promise<T> | T,
): Promise<T> {
  const copy = mkdtempSync(join(realpathSync(parent), '.milepost-base-'));
  try {
    if (git(folder, ['ls-tree', commit]) !== '') {
      const [top = '', prefix = ''] = git(folder, ['rev-parse', '--show-toplevel', '--show-prefix']).split('\n');
      const env = { GIT_INDEX_FILE: join(copy, '.index') };
      git(top, ['-c', 'core.splitIndex=false', 'read-tree', `${commit}:${prefix}`], env);
      git(top, ['checkout-index', '--all', `--prefix=${copy}${sep}`], env);
    }
    return await work(copy);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}
