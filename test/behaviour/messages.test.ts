import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { pointerForCommand, pointerForFlag } from '../../src/cli/pointers.js';
import { cell, renderTable } from '../../src/cli/table.js';
import { parseUrl } from '../../src/config/url.js';
import { engines, failureOf, project, sections, tables } from '../support/project.js';

describe.each(engines)('the advice after a failure on %s', (engine) => {
  const rows = "CREATE TABLE a (id int, t varchar(9)); INSERT INTO a VALUES (1, 'x'), (1, NULL);";

  test.each([
    'CREATE UNIQUE INDEX u ON a (id)',
    ...({
      postgres: ['ALTER TABLE a ALTER t TYPE int USING t::int', 'ALTER TABLE a ALTER t SET NOT NULL'],
      mysql: ['ALTER TABLE a MODIFY t int', 'ALTER TABLE a MODIFY t varchar(9) NOT NULL'],
    }[engine] ?? []),
  ])('is about the rows for %s', async (statement) => {
    const p = await project(engine, { '1_a.sql': rows, '2_b.sql': statement });
    expect((await failureOf(p.migrator().commit())).hint).toContain('Correct the rows that do not fit, or make line 1');
  });

  test('names no line to fix in a stored down', async () => {
    const p = await project(engine, { ...tables('a'), '2_b.sql': sections('SELECT 1', 'DROP TABLE nowhere') });
    await p.migrator().commit();
    rmSync(`${p.dir}/2_b.sql`);
    const { message, hint } = await failureOf(p.migrator().rollback({ limit: 1, stored: true, confirm: () => true }));
    expect(message).toContain('the stored down of 2_b.sql failed');
    expect(hint).toMatch(/Fix the cause.*migrate repair 2_b --as pending/s);
  });
});

test.runIf(engines.includes('postgres'))("a timeout of the server's is not blamed on the line", async () => {
  const p = await project('postgres', { '1_a.sql': 'SELECT pg_sleep(1.2);' });
  await p.query(`ALTER DATABASE ${p.name} SET statement_timeout = 600`);
  expect((await failureOf(p.migrator().commit())).hint).toContain('Raise `statementTimeout`');
  expect((await p.migrator({ statementTimeout: 0 }).commit()).migrations).toHaveLength(1);
});

test.each([
  ['migrate:latest', 'mean commit'],
  ['db:migrate', 'mean commit'],
  ['migrate:make', 'mean generate'],
  ['seed:run', 'mean seed'],
  ['dump', 'mean schema'],
  ['list', 'mean status'],
  ['push', 'generate --diff'],
  ['db:migrate:undo:all', 'goto 0'],
])('the command %s has a pointer', (word, pointer) => {
  expect(pointerForCommand(word, ['seed'])).toContain(pointer);
});

test.each([
  ['--all', 'goto 0'],
  ['--steps', 'rollback 2'],
  ['--to', 'goto <version>'],
])('rollback %s has a pointer', (flag, pointer) => {
  expect(pointerForFlag('rollback', flag)).toContain(pointer);
});

test('the command gives pointers, and takes short flags in one word', async () => {
  const p = await project('sqlite', tables('a'));
  expect(await p.run('rollback', '--steps=2')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('rollback 2'),
  });
  expect((await p.run('list')).stderr).toContain('Did you mean status?');
  expect(await p.run('commit', '--mark', '-yq')).toMatchObject({ code: 0, stdout: '' });
});

test.each(['"postgres://u:hunter2@h/d"', "'sqlite:a.db'"])('the quotes of %s are named, and its text is not', (url) => {
  expect(() => parseUrl(url, 'DATABASE_URL')).toThrow(/^The value of DATABASE_URL still has its quotes, [\w ]+\.$/);
});

test('status has one line for a migration at 80 columns', async () => {
  const file = '20260301_101500-create-the-users-table.sql';
  const p = await project('sqlite', { [file]: 'SELECT 1;' });
  await p.migrator().commit();
  const { stdout } = await p.start(['status'], { env: { COLUMNS: '80' } }).done;
  expect(stdout.split('\n').slice(0, 3)).toEqual([
    '  #  State      Breakpoint  Group  File',
    `  1  committed  breakpoint  1      ${file}`,
    '',
  ]);
});

test('a long table keeps its columns, and folds wide text without losing any', () => {
  const rows = Array.from({ length: 45 }, (_, i) => [cell(i === 44 ? '表😀'.repeat(4) : 'a'), cell('|')]);
  const terminal = { width: 12, paint: { bold: (text) => text } };
  expect(renderTable([{ title: 'T', foldsTo: 4 }, { title: '|' }], rows, terminal).split('\n')).toEqual([
    'T          |',
    ...Array(44).fill('a          |'),
    '表😀表😀   |',
    '表😀表😀',
  ]);
});
