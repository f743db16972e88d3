import { describe, expect, test } from 'vitest';
import { engines, failureOf, has, ids, project } from '../support/project.js';

const yes = () => true;

describe.each(engines)('on %s', (engine) => {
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
