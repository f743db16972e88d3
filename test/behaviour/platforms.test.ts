// `scratchSetup` and `ignore`, and the flags that CI uses.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, sections, table, tables } from '../support/project.js';

const messagesOf = ({ differences }) => differences.map(({ message }) => message);

describe.each(engines)('on %s', (engine) => {
  const [users, prelude] = engine === 'postgres' ? ['auth.users', 'CREATE SCHEMA auth;'] : ['auth_users', ''];
  const PROFILES = `CREATE TABLE profiles (id int, FOREIGN KEY (id) REFERENCES ${users} (id));`;

  test('what scratchSetup makes is there for the migrations, and is neither drift nor part of a diff', async () => {
    const p = await project(engine, {
      '1_a.sql': sections(
        `${PROFILES} INSERT INTO ${users} (id) VALUES (1);`,
        `DROP TABLE profiles; DELETE FROM ${users};`,
      ),
    });
    p.put({ 'platform.sql': `${prelude} CREATE TABLE ${users} (id int PRIMARY KEY, name varchar(9));` });
    await p.query(`${prelude} CREATE TABLE ${users} (id int PRIMARY KEY, name varchar(9), email text)`);
    if (engine === 'postgres') await p.query('CREATE TABLE auth.sessions (id int)');
    const migrator = p.migrator({ scratchSetup: 'platform.sql' });
    await migrator.commit();
    expect([(await migrator.verify()).migrations[0].result, messagesOf(await migrator.drift())]).toEqual(['ok', []]);
    p.put({ 'database/schema.sql': `${PROFILES} CREATE TABLE more (id int);` });
    const { file } = await migrator.generate('more', { diff: true });
    expect(p.read(file)).not.toMatch(/auth/);

    // What a migration adds to the platform's table is the project's.
    p.remove(file);
    p.write({ '2_b.sql': sections(`CREATE INDEX by_name ON ${users} (name)`, 'SELECT 1') });
    await migrator.commit({ mark: true });
    expect(messagesOf(await migrator.drift())).toEqual([`index by_name on ${users} is missing`]);
    expect((await migrator.verify()).migrations[1].result).toBe('differs');
  });

  test('what ignore names is left alone by all four commands', async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_b.sql': sections('CREATE TABLE legacy_b (id int)', 'SELECT 1'),
    });
    const migrator = p.migrator({ ignore: ['auth.*', 'auth_*', 'legacy_*'] });
    await migrator.commit();
    await p.query(`${prelude} CREATE TABLE ${users} (id int); CREATE VIEW legacy_v AS SELECT id FROM a; CREATE INDEX legacy_i ON a (id);
      ALTER TABLE legacy_b ADD more int; CREATE TABLE not_legacy_c (id int)`);
    expect(messagesOf(await migrator.drift())).toEqual(['table not_legacy_c is not in the migrations']);
    expect((await migrator.schema()).toSql()).not.toMatch(/auth|\Wlegacy/);
    p.edit('2_b.sql', 'CREATE TABLE', 'CREATE TABLE IF NOT EXISTS');
    expect((await migrator.verify()).migrations.map(({ result }) => result)).toEqual(['ok', 'ok']);
    p.put({ 'database/schema.sql': 'CREATE TABLE a (id int);' });
    expect((await migrator.generate('x', { diff: true })).file).toBe(null);
  });

  test('generate --diff --check writes nothing, and exits with 5 on a difference', async () => {
    const p = await project(engine, tables('a'));
    p.put({ 'database/schema.sql': 'CREATE TABLE a (id int, more int);' });
    expect(await p.run('generate', '--diff', '--check')).toMatchObject({
      code: 5,
      stdout: expect.stringContaining('column a.more is missing'),
    });
    p.put({ 'database/schema.sql': 'CREATE TABLE a (id int);' });
    expect(await p.json('generate', '--diff', '--check')).toMatchObject({ exit: 0, file: null, differences: [] });
    expect(await p.states()).toEqual(['pending']);
  });

  test('--since limits lint and verify to what this branch has added or changed', async () => {
    const bad = (name) =>
      sections(`CREATE TABLE ${name} (id int, x int); ALTER TABLE a DROP COLUMN ${name}`, 'SELECT 1');
    const p = await project(engine, {
      '1_a.sql': 'CREATE TABLE a (id int, b int, e int)',
      '2_b.sql': bad('b'),
      '3_c.sql': table('c'),
      '4_d.sql': table('d'),
    });
    const git = (...args) =>
      execFileSync('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args], {
        cwd: p.root,
        stdio: 'pipe',
      });
    const commit = () => [git('add', '-A'), git('commit', '-m', 'x')];
    git('init', '-b', 'main');
    commit();
    git('branch', 'work');
    p.edit('4_d.sql', /$/, '-- changed on main\n');
    commit();
    git('checkout', 'work');
    expect(await p.json('verify', '--since', 'main')).toMatchObject({ exit: 0, migrations: [] });
    p.edit('3_c.sql', /$/, '-- changed here\n');
    commit();
    p.write({ '5_e.sql': bad('e') });
    expect(ids(await p.migrator().verify({ since: 'main' }))).toEqual(['3_c', '5_e']);
    expect((await p.json('lint', '--since', 'main')).findings.map(({ file }) => file)).toEqual(['5_e.sql']);
    expect(await failureOf(p.migrator().lint({ since: '--output=x' }))).toMatchObject({ code: 'USAGE' });
  });
});

test.runIf(engines.includes('sqlite'))('a rebuild that would lose an ignored trigger is refused', async () => {
  const p = await project('sqlite', {
    '1_a.sql': 'CREATE TABLE t (a int); CREATE TRIGGER legacy_g AFTER INSERT ON t BEGIN SELECT 1; END',
  });
  p.put({ 'database/schema.sql': 'CREATE TABLE t (a text);' });
  expect((await failureOf(p.migrator({ ignore: ['legacy_*'] }).generate('x', { diff: true }))).message).toContain(
    'legacy_g',
  );
});

test.runIf(engines.includes('postgres'))(
  "what migrations add to a platform's objects is compared, even if those are ignored",
  async () => {
    const platform = 'CREATE SCHEMA auth; CREATE TABLE auth.users (id int); CREATE PUBLICATION realtime;';
    const p = await project('postgres', {
      '1_a.sql':
        'CREATE TABLE t (id int); CREATE POLICY ours ON auth.users USING (id = 1); ALTER PUBLICATION realtime ADD TABLE t',
    });
    p.put({ 'platform.sql': platform, 'database/schema.sql': 'CREATE TABLE t (id int);' });
    await p.query(`${platform} CREATE POLICY theirs ON auth.users USING (true); CREATE EXTENSION citext SCHEMA auth`);
    const migrator = p.migrator({ scratchSetup: 'platform.sql', ignore: ['auth.u*'] });
    await migrator.commit();
    expect([messagesOf(await migrator.drift()), (await migrator.generate('x', { diff: true })).file]).toEqual([
      [],
      null,
    ]);
    await p.query('ALTER POLICY ours ON auth.users USING (true); ALTER PUBLICATION realtime DROP TABLE t');
    expect((await migrator.drift()).differences.map(({ object }) => object)).toEqual([
      'ours on auth.users',
      'realtime',
    ]);
  },
);
