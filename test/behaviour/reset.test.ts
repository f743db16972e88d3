import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { OWNER } from '../support/database.js';
import { code, engines, failureOf, has, ids, project, serverEngines, tables } from '../support/project.js';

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

const resetOf = (p, settings = {}) => p.migrator(settings).reset({ confirm: yes });
const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
const unique = () => `r${randomBytes(6).toString('hex')}`;

/** A committed project with a row in its own table `a`, and two in the table `kept`. */
async function withKeptTable(engine, files = {}) {
  const p = await project(engine, { '1_a.sql': 'CREATE TABLE a (id int);', ...files });
  await p.query('CREATE TABLE kept (id int PRIMARY KEY, n int)');
  await p.migrator().commit();
  await p.query('INSERT INTO a VALUES (1); INSERT INTO kept VALUES (8, 0), (9, 0)');
  return p;
}

describe.each(engines)('on %s', (engine) => {
  test('reset refuses a rebuild that a kept table would fail, or that would harm its rows', async () => {
    const p = await withKeptTable(engine);
    for (const sql of [
      'INSERT INTO kept VALUES (9, 1);',
      'DELETE FROM kept WHERE id = 8;',
      'UPDATE kept SET n = 5;',
      'DROP TABLE kept; CREATE TABLE kept (id int, n int);',
      'CREATE TABLE kept (id int);',
      'ALTER TABLE kept ADD n int;',
      'ALTER TABLE kept DROP COLUMN n;',
    ]) {
      p.write({ '2_b.sql': sql });
      expect(await failureOf(resetOf(p, { ignore: ['kept'] })), sql).toMatchObject({
        code: 'UNSAFE_MIGRATION',
        hint: expect.stringContaining('Nothing was changed'),
      });
      expect(await p.column('SELECT id FROM a UNION ALL SELECT id + n FROM kept ORDER BY 1'), sql).toEqual([1, 8, 9]);
    }
    p.write({ '2_b.sql': 'DELETE FROM kept WHERE id = 1; INSERT INTO kept VALUES (1, 0);' });
    await resetOf(p, { ignore: ['kept'] });
    expect(await p.column('SELECT id FROM a UNION ALL SELECT id FROM kept ORDER BY 1')).toEqual([1, 8, 9]);
  });

  test('code does not delete from a kept table either', async () => {
    const p = await withKeptTable(engine);
    p.write({ '2_b.js': code("await db.execute('DELETE FROM kept')") });
    expect((await failureOf(resetOf(p, { ignore: ['kept'] }))).message).toContain('kept, which reset keeps');
    expect(await p.column('SELECT id FROM kept ORDER BY 1')).toEqual([8, 9]);
  });

  test('a failure after the drop says that the database was emptied', async () => {
    const p = await project(engine, { ...tables('a'), '2_b.js': code("throw new Error('no')") });
    expect((await failureOf(resetOf(p))).hint).toMatch(/^The database was emptied.*`migrate reset` again\.$/);
    p.remove('2_b.js');
    p.put({ 'seed.js': "export default () => { throw new Error('no'); };" });
    expect((await failureOf(resetOf(p, { seed: 'seed.js' }))).hint).toMatch(/was emptied.*the seed/);
  });

  test.runIf(engine !== 'mysql')('SQL that fails is found before anything is dropped', async () => {
    const p = await withKeptTable(engine);
    p.write({ '2_b.sql': 'SELECT 1;\nINSERT INTO typo VALUES (1);' });
    expect(await failureOf(resetOf(p))).toMatchObject({ code: 'MIGRATION_FAILED', file: '2_b.sql', line: 2 });
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test("the history's rows in a dump that is the seed are passed over", async () => {
    const p = await project(engine, tables('a'));
    const history = {
      sqlite: "INSERT INTO migrations (id, filename) VALUES (1, '1_a.sql');",
      postgres: 'COPY public.migrations (id, filename) FROM stdin;\n1\t1_a.sql\n\\.\n',
      mysql: `LOCK TABLES \`migrations\` WRITE; /*!40000 ALTER TABLE \`migrations\` DISABLE KEYS */;
        INSERT INTO \`migrations\` (id, filename) VALUES (1, '1_a.sql'); UNLOCK TABLES;`,
    }[engine];
    p.put({ 'seed.sql': `${history}\nINSERT INTO a VALUES (7);` });
    await resetOf(p, { seed: 'seed.sql' });
    expect(await p.column('SELECT id FROM a')).toEqual([7]);
    expect(await p.states()).toEqual(['committed']);
  });

  test('an interrupt around the question drops nothing', async () => {
    const p = await withKeptTable(engine);
    const controller = new AbortController();
    const confirm = () => Boolean(setImmediate(() => controller.abort()));
    expect((await failureOf(p.migrator({}, { signal: controller.signal }).reset({ confirm }))).code).toBe(
      'INTERRUPTED',
    );
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test('a file that reaches another database is warned of, and reset destroys no rows there', async () => {
    const other = await project(engine);
    await other.query('CREATE TABLE orders (id int); INSERT INTO orders VALUES (1)');
    const name = other.name ?? other.url.slice(7);
    const scripts = {
      sqlite: [`ATTACH '${name}' AS o; DROP TABLE o.orders;`, `ATTACH '${name}' AS o; DELETE FROM orders;`],
      postgres: [`DROP DATABASE ${name};`],
      mysql: [
        `CREATE DATABASE IF NOT EXISTS ${name}; USE \`${name}\`; DROP TABLE IF EXISTS orders;`,
        `DROP SCHEMA ${name};`,
        `TRUNCATE ${name}.orders;`,
      ],
    }[engine];
    const p = await project(engine);
    const refusal = { code: 'UNSAFE_MIGRATION', message: expect.stringContaining(name) };
    for (const sql of scripts) {
      p.events.length = 0;
      p.write({ '1_a.sql': sql });
      expect((await p.migrator().commit({ dryRun: true })).endangered, sql).toEqual([expect.stringContaining(name)]);
      expect(warnings(p)[0]).toContain(`another database: ${name}`);
      expect(await failureOf(resetOf(p))).toMatchObject(refusal);
      p.write({ '1_a.sql': 'SELECT 1;' });
      p.put({ 'seed.sql': sql });
      expect(await failureOf(resetOf(p, { seed: 'seed.sql' }))).toMatchObject(refusal);
    }
    p.write({ '2_b.js': code(`await db.execute(${JSON.stringify(scripts[0])})`) });
    expect((await failureOf(resetOf(p))).message).toContain(name);
    expect(await other.column('SELECT id FROM orders')).toEqual([1]);
  });
});

test.runIf(engines.includes('mysql'))('a join tells reading another database from writing to it', async () => {
  const other = await project('mysql');
  await other.query('CREATE TABLE orders (id int); INSERT INTO orders VALUES (1)');
  const join = `a JOIN ${other.name}.orders o ON o.id = a.id`;
  const p = await project('mysql', {
    ...tables('a'),
    '2_b.sql': `UPDATE ${join} SET a.id = 2; DELETE a FROM ${join};`,
  });
  await resetOf(p);
  expect(warnings(p)).toEqual([]);
  for (const sql of [`UPDATE ${join} SET o.id = 2;`, `DELETE o FROM ${join};`, `DELETE FROM o.* USING ${join};`]) {
    p.write({ '2_b.sql': sql });
    expect((await failureOf(resetOf(p))).code, sql).toBe('UNSAFE_MIGRATION');
  }
});

// The hostile run's user may not create roles.
describe.skipIf(OWNER).each(serverEngines)('on %s', (engine) => {
  test('reset passes over a role that exists, and drops only one that it has made itself', async () => {
    const [lasting, coded, passing] = [unique(), unique(), unique()];
    const account = (name) => (engine === 'mysql' ? `'${name}'@'localhost'` : name);
    const p = await project(engine, {
      '1_a.sql': `DROP USER IF EXISTS ${account(lasting)}; CREATE USER ${account(lasting)}; CREATE TABLE a (id int);
        CREATE USER ${account(passing)}; DROP USER ${account(passing)};`,
      '2_b.js': code(`await db.execute("CREATE USER ${account(coded)}")`),
    });
    onTestFinished(() => p.query(`DROP TABLE kept; DROP USER ${account(lasting)}, ${account(coded)}`));
    await p.migrator().commit();
    await p.query(`CREATE TABLE kept (id int); GRANT SELECT ON kept TO ${account(lasting)}`);
    expect(ids(await resetOf(p, { ignore: ['kept'] }))).toEqual(['1_a', '2_b']);
    const granted = `SELECT privilege_type FROM information_schema.table_privileges WHERE grantee LIKE '%${lasting}%'`;
    expect(await p.column(granted)).toEqual(['SELECT']);
    await expect(p.query(`DROP USER ${account(passing)}`)).rejects.toThrow();
    p.remove('2_b.js');
    p.put({ 'platform.sql': 'CREATE TABLE kept (id int);' });
    p.write({ '1_a.sql': `CREATE USER ${account(lasting)};` });
    expect(ids(await resetOf(p, { scratchSetup: 'platform.sql' }))).toEqual(['1_a']);
  });
});

describe.runIf(engines.includes('postgres'))('on PostgreSQL', () => {
  test('a schema keeps its grants and default privileges', async () => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE given.t (id int); CREATE SCHEMA made; CREATE SCHEMA late; CREATE TABLE late.secret (id int);
        ALTER DEFAULT PRIVILEGES IN SCHEMA late GRANT SELECT ON TABLES TO PUBLIC;`,
    });
    await p.query(`CREATE SCHEMA given; CREATE SCHEMA stray;
      ALTER DEFAULT PRIVILEGES IN SCHEMA given GRANT SELECT ON TABLES TO PUBLIC`);
    await p.migrator().commit();
    await p.query('GRANT USAGE ON SCHEMA made TO PUBLIC');
    await resetOf(p);
    expect(
      await p.column(`SELECT has_table_privilege('public', 'given.t', 'SELECT') UNION ALL
        SELECT has_schema_privilege('public', 'made', 'USAGE') UNION ALL
        SELECT NOT has_table_privilege('public', 'late.secret', 'SELECT') UNION ALL SELECT to_regnamespace('stray') IS NULL`),
    ).toEqual([true, true, true, true]);
  });

  test('ignored partitions go with their table', async () => {
    const p = await project('postgres', { '1_a.sql': 'CREATE TABLE ev (a int) PARTITION BY LIST (a);' });
    await p.migrator().commit();
    await p.query('CREATE TABLE ev_p1 PARTITION OF ev DEFAULT; INSERT INTO ev VALUES (1)');
    await resetOf(p, { ignore: ['ev_p*'] });
    expect(await p.tables()).toEqual(['ev']);
  });

  test('what cannot share one transaction neither stops the reset nor hides a kept row', async () => {
    const p = await withKeptTable('postgres', {
      '2_b.sql': "CREATE TYPE e AS ENUM ('a'); CREATE INDEX CONCURRENTLY i ON a (id);",
      '3_c.sql': "ALTER TYPE e ADD VALUE 'b';",
      '4_d.sql': "CREATE TABLE d (v e DEFAULT 'b'); ALTER INDEX i RENAME TO j; INSERT INTO kept VALUES (1, 0);",
    });
    expect(await failureOf(resetOf(p, { ignore: ['kept'] }))).toMatchObject({
      code: 'UNSAFE_MIGRATION',
      file: '4_d.sql',
    });
    await p.query('DELETE FROM kept WHERE id = 1');
    expect(ids(await resetOf(p, { ignore: ['kept'] }))).toHaveLength(4);
  });
});

test.runIf(engines.includes('mysql'))('on MySQL a trigger or routine does not harm a kept table', async () => {
  const p = await withKeptTable('mysql');
  const trigger = 'CREATE TRIGGER t AFTER INSERT ON a FOR EACH ROW';
  const purge = 'CREATE PROCEDURE purge_all() BEGIN SELECT 1; DELETE FROM kept; END;';
  for (const sql of [
    `${trigger} UPDATE kept SET n = 1; INSERT INTO a VALUES (2);`,
    `${purge} CALL purge_all();`,
    `${purge} ${trigger} CALL purge_all(); INSERT INTO a VALUES (2);`,
  ]) {
    p.write({ '2_b.sql': sql });
    expect((await failureOf(resetOf(p, { ignore: ['kept'] }))).message, sql).toMatch(/^2_b.sql may run .* kept,/);
  }
  await p.query(purge);
  p.write({ '2_b.sql': 'CALL purge_all();' });
  expect((await failureOf(resetOf(p, { ignore: ['kept', 'purge_all'] }))).code).toBe('UNSAFE_MIGRATION');
  p.write({
    '2_b.sql': `${purge} ${trigger} SET @n = (SELECT REPLACE(n, '0', '1') FROM kept LIMIT 1); INSERT INTO a VALUES (2);`,
  });
  await resetOf(p, { ignore: ['kept'] });
  expect(await p.column('SELECT id + n FROM kept ORDER BY 1')).toEqual([8, 9]);
});

test.each(engines)('on %s a delete that the trial cannot judge is refused by its text', async (engine) => {
  const p = await withKeptTable(engine);
  p.write({
    '2_b.js': code("await db.execute('CREATE TABLE b (id int); INSERT INTO b VALUES (8)')"),
    '3_c.sql': 'DELETE FROM kept WHERE id IN (SELECT id FROM b);',
  });
  expect(await failureOf(resetOf(p, { ignore: ['kept'] }))).toMatchObject({
    code: 'UNSAFE_MIGRATION',
    file: '3_c.sql',
  });
  expect(await p.column('SELECT id FROM a UNION ALL SELECT id FROM kept ORDER BY 1')).toEqual([1, 8, 9]);
});

test('on SQLite the rebuild has foreign keys, although its trial had none', async () => {
  const p = await project('sqlite', {
    '1_a.sql': `CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (a int UNIQUE REFERENCES a ON DELETE CASCADE);
      INSERT INTO a VALUES (1); INSERT INTO b VALUES (1);`,
    '2_b.sql': 'DELETE FROM a; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1);',
  });
  expect(ids(await resetOf(p))).toEqual(['1_a', '2_b']);
});

test.runIf(engines.includes('postgres') && !OWNER)('reset refuses a block that would drop a role', async () => {
  const role = unique();
  const p = await project('postgres', {
    '1_a.sql': `DO $$ BEGIN DROP ROLE IF EXISTS ${role}; CREATE ROLE ${role}; END $$;`,
  });
  onTestFinished(() => p.query(`DROP ROLE ${role}`));
  await p.migrator().commit();
  expect((await failureOf(resetOf(p))).message).toContain(`drop or rename the role ${role}`);
});
