import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, ids, project, sections, table, tables } from '../support/project.js';

describe.each(engines)('edits to a committed migration on %s', (engine) => {
  async function committed(files) {
    const p = await project(engine, files);
    await p.migrator().commit();
    return p;
  }

  test('comments, layout, line ends, encoding, name and down are no modification', async () => {
    const p = await committed({ '1_a.sql': sections("CREATE TABLE a (s text);\nINSERT INTO a VALUES ('x\ny');") });
    const edited = `-- name: Renamed\n${sections("create table a (\n  s TEXT -- why\n);\nINSERT INTO a VALUES ('x\ny')", 'DROP TABLE a')}`;
    p.write({ '1_a.sql': Buffer.from(`\ufeff${edited.replaceAll('\n', '\r\n')}`, 'utf16le') });
    expect((await p.migrator().status()).migrations).toMatchObject([
      { state: 'committed', name: 'Renamed', breakpoint: false },
    ]);
  });

  test('a changed up stops commit, until it is accepted', async () => {
    const p = await committed(tables('a'));
    p.write({ '1_a.sql': table('z'), '2_b.sql': table('b') });
    expect(await p.states()).toEqual(['modified', 'pending']);
    expect(await p.json('commit', '-d')).toMatchObject({ exit: 3, error: { code: 'MODIFIED', file: '1_a.sql' } });
    await p.ok('repair', '1_a', '--as', 'committed');
    await p.ok('commit');
    expect(await p.tables()).toEqual(['a', 'b']);
  });

  test('compiled JavaScript is the same migration, alone or beside its source', async () => {
    const p = await committed({
      '1_a.ts': "export const up = (): string => 'CREATE TABLE a (id int)';",
      '2_b.ts': code('await db.all("SELECT 1" as string)'),
    });
    p.write({
      '1_a.js': "exports.up = function () { return 'CREATE TABLE a (id int)'; }; exports.down = 'DROP TABLE a';",
      '2_b.js': 'exports.up = (d) => d.all("SELECT 1"); exports.down = "SELECT 1"',
    });
    expect(ids(await p.migrator().commit())).toEqual([]);
    for (const name of ['1_a.ts', '2_b.ts']) p.remove(name);
    expect(await p.run('status', '--check')).toMatchObject({ code: 0, stderr: '' });
    await p.migrator().rollback();
    expect(await p.column('SELECT count(*) FROM migrations')).toEqual([0]);
  });

  test('changed code is only a warning, and an unchanged file is not loaded', async () => {
    const p = await committed({
      '_sql.ts': "export default 'SELECT 1'",
      '1_a.ts': "import sql from './_sql.ts'; export const up = sql;",
      '2_b.ts': code("await db.all('SELECT 1')"),
    });
    p.remove('_sql.ts');
    p.edit('2_b.ts', 'SELECT 1', 'SELECT 2');
    expect(await p.run('status', '--check')).toMatchObject({
      code: 0,
      stderr: 'warning: The code of 2_b.ts has changed since it was committed.\n',
    });
  });

  test('a missing file is a warning, and --strict refuses it', async () => {
    const p = await committed(tables('a'));
    p.remove('1_a.sql');
    p.write({ '2_b.sql': table('b') });
    expect((await failureOf(p.migrator().commit({ strict: true }))).code).toBe('MISSING');
    expect((await p.ok('commit')).stderr).toContain('warning: Committed, but no longer in the folder: 1_a.sql');
    expect(await p.states()).toEqual(['missing', 'committed']);
  });

  test('a renamed file does not run again', async () => {
    const p = await committed({ '1_a.sql': sections('CREATE TABLE a (id int); INSERT INTO a VALUES (1)') });
    p.rename('1_a.sql', '5_better.sql');
    expect(await p.json('commit')).toMatchObject({
      exit: 3,
      error: { code: 'RENAMED', hint: expect.stringContaining('repair 5_better --renamed-from 1_a') },
    });
    await p.ok('repair', '5_better', '--renamed-from', '1_a');
    expect(await p.states()).toEqual(['committed']);
  });
});

test('the down of a modified migration that fails says so, and names the way out', async () => {
  const p = await project('sqlite', { '1_a.sql': sections('') });
  await p.ok('commit');
  p.write({ '1_a.sql': sections('CREATE TABLE a (id int);', 'DROP TABLE a;') });
  for (const command of ['commit', 'redo', 'rollback'])
    expect((await p.json(command)).error.hint).toContain('migrate repair 1_a --as pending');
  await p.ok('repair', '1_a', '--as', 'pending');
  await p.ok('commit');
  expect(await p.tables()).toEqual(['a']);
});
