// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are placeholders.
import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { code, engines, failureOf, ids, project, sections, table, tables } from '../support/project.js';

const yes = () => true;
const steps = ({ migrations }) =>
  migrations.map(({ direction, id, stored }) => `${direction} ${id}${stored ? ' stored' : ''}`);
const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);

describe.each(engines)('on %s', (engine) => {
  test('dev follows a switch between two git branches, and an edit', async () => {
    const p = await project(engine, {
      ...tables('a'),
      'R__v.sql': 'DROP VIEW IF EXISTS v; CREATE VIEW v AS SELECT 1 AS n;',
    });
    const git = (line) =>
      execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...line.split(' ')], {
        cwd: p.root,
        stdio: 'pipe',
      });
    const save = () => [git('add database'), git('commit -m change')];
    git('init -b main');
    save();
    git('checkout -b feature');
    p.write({ '2_feature.sql': table('feature'), '4_shared.sql': table('shared') });
    save();
    await p.ok('dev');
    await p.query('INSERT INTO a VALUES (1)');
    git('checkout main');
    p.write({ '3_main.sql': table('main'), '4_shared.sql': table('shared') });
    save();
    expect(await p.json('dev')).toMatchObject({
      exit: 3,
      error: { code: 'NOT_CONFIRMED' },
      stderr: expect.stringContaining('DROP TABLE feature'),
    });
    expect((await failureOf(p.migrator().dev())).code).toBe('NOT_CONFIRMED');
    const planned = steps(await p.migrator().dev({ dryRun: true }));
    expect(planned).toEqual(['down 4_shared', 'down 2_feature stored', 'up 3_main', 'up 4_shared', 'up R__v']);
    expect(steps(await p.json('dev', '--yes'))).toEqual(planned);
    git('checkout feature');
    p.write({ '4_shared.sql': table('renamed') });
    await p.ok('dev', '--yes');
    expect([(await p.tables()).filter((name) => name !== 'v'), await p.column('SELECT id FROM a')]).toEqual([
      ['a', 'feature', 'renamed'],
      [1],
    ]);
    expect([await p.states(), ids(await p.migrator().dev())]).toEqual([Array(4).fill('committed'), []]);
  });

  test('dev undoes nothing for a rename, or for a migration that was committed while still empty', async () => {
    const p = await project(engine, { ...tables('a', 'b'), '3_empty.sql': sections(''), '4_d.sql': table('d') });
    await p.migrator().commit();
    await p.query('INSERT INTO a VALUES (1); INSERT INTO d VALUES (4)');
    p.rename('1_a.sql', '1_first.sql');
    p.write({ '3_empty.sql': table('c') });
    const expected = { renamed: [{ from: '1_a.sql', to: '1_first.sql' }], migrations: [{ id: '3_empty' }] };
    expect(await p.migrator().dev({ dryRun: true })).toMatchObject(expected);
    expect(await p.migrator().dev()).toMatchObject(expected);
    expect({
      rows: await p.column('SELECT id FROM a UNION ALL SELECT id FROM d UNION ALL SELECT id FROM c'),
      states: await p.states(),
    }).toEqual({ rows: [1, 4], states: Array(4).fill('committed') });
  });

  test('dev shows the SQL of every down, and names a repeatable migration that stays', async () => {
    const p = await project(engine, {
      ...tables('a', 'b', 'c'),
      'R__report.sql': 'CREATE VIEW report AS SELECT 1 AS n;',
    });
    await p.migrator().commit();
    p.remove('R__report.sql');
    expect(await p.ok('dev')).toMatchObject({
      stdout: 'Nothing to undo or commit.\n',
      stderr: expect.stringContaining('R__report.sql ran here'),
    });
    p.rename('3_c.sql', '3_renamed.sql');
    p.write({ '2_b.sql': table('other') });
    expect((await p.ok('dev', '--yes')).stderr).toMatch(/DROP TABLE c;.*DROP TABLE b;/s);
    expect(await p.states()).toEqual(['committed', 'committed', 'committed', 'missing']);
  });

  test('rollback --stored runs the down as it was last repaired, with its placeholders filled in now', async () => {
    const p = await project(engine, {
      '1_a.sql': sections('CREATE TABLE a (note varchar(20));', 'SELECT 1;'),
      '2_b.sql': sections('CREATE TABLE b (id int);', 'DROP TABLE typo;'),
    });
    const migrator = (word) => p.migrator({ placeholders: { word } });
    await migrator('then').commit();
    p.edit('2_b.sql', 'DROP TABLE typo;', "DROP TABLE b; INSERT INTO a VALUES ('${word}; é');");
    expect(ids(await migrator('then').commit())).toEqual([]);
    expect(String(await p.column('SELECT stored_down FROM migrations'))).toContain('${word}');
    p.remove('2_b.sql');
    expect((await failureOf(migrator('now').rollback({ limit: 1 }))).hint).toContain('--stored');
    expect((await p.run('rollback', '1', '--stored')).code).toBe(3);
    await migrator('now').rollback({ limit: 1, stored: true });
    expect([await p.tables(), await p.column('SELECT note FROM a')]).toEqual([['a'], ['now; é']]);
  });

  test('a stored down that stops part-way is finished by the same command', async () => {
    const p = await project(engine, {
      '1_a.sql': sections('CREATE TABLE a (id int);', 'DROP TABLE a; DROP TABLE later;', 'transaction:false'),
    });
    await p.migrator().commit();
    p.remove('1_a.sql');
    expect((await p.run('rollback', '--stored', '--yes')).code).toBe(1);
    expect(await p.states()).toEqual(['partial']);
    await p.query('CREATE TABLE later (id int)');
    await p.ok('rollback', '--stored', '--yes');
    expect([await p.tables(), await p.states()]).toEqual([[], []]);
  });
});

test.each([
  ['a breakpoint', 'b.sql', 'CREATE TABLE b (id int);'],
  ['code', 'b.ts', code("await db.execute('CREATE TABLE b (id int)')", 'export const down = async (db) => {};')],
  ['a password', 'b.sql', sections('CREATE TABLE b (id int);', "SELECT 'postgres://u:hunter2@h/d';")],
  ['a huge down', 'b.sql', sections('CREATE TABLE b (id int);', `SELECT '${'x'.repeat(200_000)}';`)],
])('for %s no down is stored, and dev changes nothing and points to reset', async (_, name, text) => {
  const p = await project('sqlite', { [`1_${name}`]: text, '2_c.sql': table('c') });
  await p.migrator().commit();
  p.remove(`1_${name}`);
  expect((await p.column('SELECT stored_down FROM migrations ORDER BY id'))[0]).toBeNull();
  expect((await failureOf(p.migrator().dev({ confirm: yes }))).hint).toContain('migrate reset');
  expect(await p.tables()).toEqual(['b', 'c']);
});

test.each(['dev', 'reset'])('%s is refused on another machine before it connects', async (command) => {
  const p = await project('sqlite', tables('a'));
  expect(await p.json(command, '--yes', '--url', 'postgres://u@db.invalid/app')).toMatchObject({
    exit: 3,
    error: { hint: expect.stringContaining('disposable: true') },
  });
});

test('NODE_ENV gets a warning where it names an environment that was not chosen, or production has the default file', async () => {
  const p = await project('sqlite', tables('a'));
  vi.stubEnv('NODE_ENV', 'production');
  vi.stubEnv('DATABASE_URL', undefined);
  const environments = { development: {}, production: {} };
  await p.migrator({ environments }).status();
  await p.migrator({ environments }, { environment: 'development' }).status();
  await createMigrator({}, { cwd: p.root, onEvent: (event) => p.events.push(event) }).status();
  vi.unstubAllEnvs();
  expect(warnings(p)).toEqual([
    expect.stringContaining('but the environment "development" is used'),
    expect.stringContaining('the default SQLite file'),
  ]);
});

test('a link to a protected file is protected', async () => {
  const p = await project('sqlite', { '1_a.sql': 'CREATE TABLE a (id int);' });
  await p.migrator().commit();
  symlinkSync(p.url.slice(7), `${p.root}/link.db`);
  const environments = { dev: { connection: 'sqlite:link.db' }, live: { connection: p.url, protected: true } };
  const migrator = createMigrator({ environments, migrationsDir: p.dir }, { cwd: p.root, environment: 'dev' });
  expect((await failureOf(migrator.reset({ confirm: yes }))).code).toBe('NOT_DISPOSABLE');
});

test('rollback --stored asks even if it needs no stored down, and names what stays missing', async () => {
  const p = await project('sqlite', tables('a', 'b'));
  await p.ok('commit');
  p.remove('1_a.sql');
  expect(await p.json('rollback', '1', '--stored')).toMatchObject({
    error: { code: 'NOT_CONFIRMED' },
    stderr: expect.stringContaining('not part of this rollback: 1_a.sql'),
  });
  expect(await p.tables()).toEqual(['a', 'b']);
});
