import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { engines, project, sections, tables } from '../support/project.js';

describe.each(engines)('lint on %s', (engine) => {
  test('reads the pending ups, fails only for errors, and shows in a dry run', async () => {
    const p = await project(engine, { ...tables('a', 'b'), '3_old.sql': 'DROP TABLE b' });
    await p.migrator().commit();
    p.write({
      '4_new.ts': 'export const up = `\n  DELETE FROM a`;',
      '5_fine.sql': sections('CREATE TABLE c (id int)', 'DROP TABLE c'),
    });
    expect(await p.json('lint')).toMatchObject({
      exit: 5,
      findings: [{ id: '4_new', line: 2, rule: 'missing-where', severity: 'error' }],
    });
    expect((await p.ok('commit', '-d')).stderr).toContain('4_new.ts:2 error missing-where');
    p.configure({ lint: { 'missing-where': 'warning' } });
    expect((await p.ok('lint')).stdout).toContain('0 errors, 1 warning');
  });
});

test('given files need no database', async () => {
  const p = await project('sqlite');
  p.env = { DATABASE_URL: '' };
  p.put({ 'x/any.sql': 'CREATE INDEX i ON t (a)', 'x/1_a/up.sql': 'TRUNCATE t', 'x/1_a/down.sql': 'DROP TABLE t' });
  expect(
    await p.json('lint', '--files', 'x/any.sql', 'x/1_a/up.sql', 'x/1_a/down.sql', '--engine', 'postgres'),
  ).toMatchObject({ exit: 5, findings: [{ rule: 'blocking-index' }, { id: '1_a', rule: 'truncate' }] });
  p.put({ 'x/sql': 'DROP TABLE t' });
  expect(await p.json('lint', '--files', 'x/sql', '--engine', 'postgres')).toMatchObject({ exit: 0, findings: [] });
  expect((await p.run('lint', '--files', 'x/any.sql', '--engine', 'oracle')).code).toBe(2);
});

test('of a list of changed files, only migrations are loaded', async () => {
  const p = await project('sqlite', { 'late.ts': "export const up = 'DELETE FROM a';" });
  const script = "import { writeFileSync } from 'node:fs'; writeFileSync('ran', '');";
  p.put({
    'src/server.ts': script,
    'pages/404.js': script,
    'scripts/001-seed.js': script,
    'database/migrations/helper.js': script,
    'x/_draft.sql': 'DROP TABLE t',
    'x/2_b.ts': "export const up = 'DROP TABLE b';",
  });
  const given = [
    'src/server.ts',
    'pages/404.js',
    'deleted.sql',
    'scripts/001-seed.js',
    'database/migrations/helper.js',
    'x/_draft.sql',
    'x/2_b.ts',
    'database/migrations/late.ts',
  ];
  const { findings, stderr } = await p.json('lint', '--engine', 'sqlite', '--files', ...given);
  expect({ ids: findings?.map(({ id }) => id), ran: existsSync(`${p.root}/ran`) }).toEqual({
    ids: ['_draft', '2_b', 'late'],
    ran: false,
  });
  expect(stderr).toMatch(/src\/server.ts is not.*\npages\/404.js is not.*\ndeleted.sql does not exist/);
  p.write({ '3_c.sql': 'DROP TABLE c' });
  expect(await p.json('lint', '--engine', 'sqlite', '--files')).toMatchObject({ exit: 0, findings: [] });
});
