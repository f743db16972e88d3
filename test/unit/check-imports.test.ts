import { expect, test } from 'vitest';
import { project } from '../support/project.js';
import { launch, ROOT } from '../support/workspace.js';

test.each([
  [
    'a circle of type imports',
    { 'sql/a.ts': "import type { B } from './b.js';", 'sql/b.ts': "import type { A } from './a.js';" },
    'Circle',
  ],
  [
    'an import() that goes up',
    { 'run/plan/a.ts': "await import('../execute/b.js');", 'run/execute/b.ts': '' },
    'above it',
  ],
  [
    'a new feature that the runner imports',
    { 'run/commands/a.ts': "export { b } from '../../fresh/b.js';", 'fresh/b.ts': '' },
    'above it',
  ],
  ['a feature that imports another', { 'lint/a.ts': "import '../drift/b.js';", 'drift/b.ts': '' }, 'another feature'],
  ['a model that imports a replay', { 'schema/a.ts': "import '../scratch/b.js';", 'scratch/b.ts': '' }, 'above it'],
  [
    "a feature that imports an engine's file",
    { 'lint/a.ts': "import '../engines/mysql/b.js';", 'engines/mysql/b.ts': '' },
    'that engine',
  ],
])('the check of imports refuses %s', async (_, files, said) => {
  const p = await project('sqlite');
  p.put(files);
  const { code, stderr } = await launch(process.execPath, [`${ROOT}/scripts/check-imports.js`, p.root]).done;
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(said) });
});
