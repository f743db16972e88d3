import { chmodSync, existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { project, serverEngines, tables } from '../support/project.js';

test.each(serverEngines)(
  'on %s, a commit with nothing pending loads no code that reads or runs statements',
  async (engine) => {
    const p = await project(engine, tables('a'));
    await p.migrator().commit();
    p.put({
      'watch.cjs':
        "process.on('exit', () => require('node:fs').writeFileSync('loaded', Object.keys(require.cache).join('\\n')));",
    });
    expect((await p.start(['commit'], { env: { NODE_OPTIONS: '-r ./watch.cjs' } }).done).code).toBe(0);
    const loaded = readFileSync(join(p.root, 'loaded'), 'utf8').split('\n');
    const code = loaded.map((path) => readFileSync(path, 'utf8')).join('\n');
    const has = (name) => code.includes(`function ${name}(`);
    expect(['planAndRun', 'operationOf', 'executeSteps'].filter(has)).toEqual(['planAndRun']);
  },
);

describe.runIf(process.getuid)("Node's compile cache", () => {
  const NAME = `milepost-compile-cache-${process.getuid?.()}`;

  /** Gives the name of the folder that the command hands to Node, if any. Node 20 has no cache, so the call is watched. */
  async function folderAfter(arrange) {
    const p = await project('sqlite');
    const temporary = join(p.root, 'tmp');
    mkdirSync(temporary, { mode: 0o700 });
    p.put({
      'watch.cjs':
        "require('node:module').enableCompileCache = (folder) => require('node:fs').writeFileSync('given', folder);",
    });
    arrange(temporary);
    const { code } = await p.start(['--help'], { env: { NODE_OPTIONS: '-r ./watch.cjs', TMPDIR: temporary } }).done;
    expect(code).toBe(0);
    return existsSync(join(p.root, 'given')) ? basename(readFileSync(join(p.root, 'given'), 'utf8')) : undefined;
  }

  test('gets a folder of its own in a shared temporary folder', async () => {
    expect(await folderAfter((temporary) => chmodSync(temporary, 0o1777))).toBe(NAME);
  });

  test.each([
    [
      'others may write to its folder',
      (temporary) => {
        mkdirSync(join(temporary, NAME));
        chmodSync(join(temporary, NAME), 0o777);
      },
    ],
    ['its folder is a link', (temporary) => symlinkSync(temporary, join(temporary, NAME))],
    ['others may exchange its folder', (temporary) => chmodSync(temporary, 0o777)],
  ])('is not used if %s', async (_, arrange) => {
    expect(await folderAfter(arrange)).toBeUndefined();
  });
});
