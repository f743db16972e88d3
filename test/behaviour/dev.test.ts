// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are placeholders.
import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { code, engines, failureOf, has, ids, project, sections, table, tables } from '../support/project.js';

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

  test('reset drops all but what is ignored, commits, and runs the seed without recording it', async () => {
    const p = await project(engine, {
      '1_a.sql': 'CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (a int, FOREIGN KEY (a) REFERENCES a (id));',
    });
    p.put({
      'seed.ts': "export default async (db) => { await db.table('a').insert({ id: 5 }); };",
      'broken.sql': "INSERT INTO a VALUES ('",
    });
    p.configure({ seed: 'seed.ts', ignore: ['legacy_*'] });
    await p.ok('commit');
    await p.query(`INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); CREATE TABLE stray (id int); CREATE VIEW seen AS SELECT * FROM stray;
      CREATE TABLE legacy_rows (id int); INSERT INTO legacy_rows VALUES (9);`);
    const refused = async (settings) =>
      (await failureOf(p.migrator({ ignore: ['legacy_*'], ...settings }).reset({ confirm: yes }))).code;
    expect((await p.json('reset')).error).toMatchObject({
      code: 'NOT_CONFIRMED',
      hint: expect.stringContaining(p.name ?? 'app.sqlite'),
    });
    expect((await failureOf(p.migrator().reset())).code).toBe('NOT_CONFIRMED');
    expect(await refused({ seed: 'broken.sql' })).toBe('MIGRATION_INVALID');
    expect(await refused({ protected: true })).toBe('NOT_DISPOSABLE');
    expect(await refused({ ignore: ['b'] })).toBe('UNSAFE_MIGRATION');
    expect(await refused({ ignore: ['seen'] })).toBe('UNSAFE_MIGRATION');
    expect(await refused({ migrationsTable: 'other' })).toBe('FOREIGN_TABLE');
    expect((await p.json('reset', '--dry-run')).dropped.map(({ name }) => name).sort()).toEqual([
      'a',
      'b',
      'seen',
      'stray',
    ]);
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
    expect(await p.json('reset', '--yes')).toMatchObject({ exit: 0, seed: 'seed.ts', migrations: [{ id: '1_a' }] });
    expect(await p.tables()).toEqual(['a', 'b', 'legacy_rows']);
    expect(await p.column('SELECT id FROM a UNION ALL SELECT id FROM legacy_rows')).toEqual([5, 9]);
    expect(await p.column('SELECT filename FROM migrations')).toEqual(['1_a.sql']);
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

test.runIf(engines.includes('postgres'))(
  "reset on PostgreSQL drops what the model cannot build, and keeps the platform's objects",
  async () => {
    const platform = 'CREATE SCHEMA auth; CREATE TABLE auth.users (id serial PRIMARY KEY);';
    const p = await project('postgres', {
      '1_all.sql': `CREATE SCHEMA app; CREATE TYPE app."Mood" AS ENUM ('a'); CREATE DOMAIN d AS int; CREATE TYPE r AS RANGE (subtype = int);
      CREATE TYPE pair AS (a int); CREATE SEQUENCE s; CREATE COLLATION plain (locale = 'C'); CREATE EXTENSION citext;
      CREATE TABLE t (id serial REFERENCES auth.users, a int, b int) PARTITION BY LIST (a); CREATE TABLE t1 PARTITION OF t DEFAULT;
      CREATE STATISTICS st ON a, b FROM t1; CREATE OPERATOR === (function = int4eq, leftarg = int, rightarg = int);
      CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int); CREATE MATERIALIZED VIEW m AS SELECT 1; CREATE PROCEDURE pr() LANGUAGE sql AS 'SELECT 1';
      CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
      CREATE TRIGGER made AFTER INSERT ON auth.users FOR EACH ROW EXECUTE FUNCTION f();`,
    });
    p.put({ 'platform.sql': platform });
    await p.query(`${platform} CREATE TABLE auth.sessions (id int); INSERT INTO auth.users DEFAULT VALUES;`);
    const migrator = p.migrator({ scratchSetup: 'platform.sql' });
    await migrator.commit();
    expect(ids(await migrator.reset({ confirm: yes }))).toEqual(['1_all']);
    expect(await p.column('SELECT id FROM auth.users UNION ALL SELECT id FROM auth.sessions')).toEqual([1]);
    // Only the engine knows that this column needs the collation.
    await p.query('ALTER TABLE auth.sessions ADD note text COLLATE plain');
    expect((await failureOf(migrator.reset({ confirm: yes }))).message).toContain('auth.sessions');
    expect([await p.column('SELECT count(note) FROM auth.sessions'), await p.states()]).toEqual([[0], ['committed']]);
  },
);

test.runIf(has('mysql', 'sequences'))('reset on MariaDB drops sequences, routines and events', async () => {
  const p = await project('mysql', {
    '1_all.sql': `CREATE SEQUENCE s; CREATE TABLE t (id int DEFAULT nextval(s)); CREATE PROCEDURE pr() SELECT 1;
      CREATE EVENT e ON SCHEDULE EVERY 1 HOUR DISABLE DO SELECT 1;`,
  });
  await p.migrator().commit();
  expect((await p.migrator().reset({ confirm: yes })).dropped.map(({ kind }) => kind).sort()).toEqual([
    'event',
    'procedure',
    'sequence',
    'table',
  ]);
});

test.runIf(engines.includes('postgres'))(
  'reset keeps the partitions of a table that it keeps, and what tenants share',
  async () => {
    const p = await project('postgres', { '1_a.sql': 'CREATE TABLE a (id int);' });
    await p.query(`CREATE TABLE kept (a int) PARTITION BY LIST (a); CREATE TABLE p1 PARTITION OF kept DEFAULT;
    INSERT INTO kept VALUES (1)`);
    await p.migrator({ ignore: ['kept'] }).reset({ confirm: yes });
    await p.query('DROP TABLE migrations, a; CREATE SCHEMA t1; CREATE SCHEMA t2');
    const tenant = (name) => p.migrator({ connection: `${p.url}?searchPath=${name},public` });
    for (const name of ['t1', 't2']) await tenant(name).commit();
    expect((await failureOf(tenant('t1').reset({ confirm: yes }))).message).toMatch(
      /t2\.migrations .* may use public\./,
    );
    expect(await p.column('SELECT a FROM kept')).toEqual([1]);
  },
);

test.runIf(has('mysql', 'sequences'))('reset refuses to drop the sequence of a table that it keeps', async () => {
  const p = await project('mysql', { '1_a.sql': 'CREATE TABLE a (id int);' });
  await p.query('CREATE SEQUENCE s; CREATE TABLE kept (id int DEFAULT nextval(s))');
  expect((await failureOf(p.migrator({ ignore: ['kept'] }).reset({ confirm: yes }))).message).toContain('sequence s');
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
