import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, project, sections, servers, tables } from '../support/project.js';
import { startMysql } from '../support/servers.js';

describe('on SQLite, a run of many gives what separate runs would', () => {
  const FAMILY =
    'CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p int REFERENCES p ON DELETE CASCADE); INSERT INTO p VALUES (1), (2); INSERT INTO c VALUES (1)';
  const REBUILD =
    'CREATE TABLE p2 (id INTEGER PRIMARY KEY, x int); INSERT INTO p2 (id) SELECT id FROM p; DROP TABLE p; ALTER TABLE p2 RENAME TO p';
  const FILL =
    "CREATE TABLE t AS WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000) SELECT i, printf('%1000s', 'old') AS s FROM n";
  const FAILING =
    "UPDATE t SET s = CASE WHEN i < 40000 THEN printf('%1000s', 'new') ELSE abs(-9223372036854775808) END";

  test.each([
    ['an earlier migration', { '1_a.sql': `${FILL}; PRAGMA journal_mode = OFF`, '2_b.sql': FAILING }],
    ['the migration itself', { '1_a.sql': FILL, '2_b.sql': `PRAGMA journal_mode = OFF; ${FAILING}` }],
  ])('a failed update is undone although %s switched the journal off', async (_, files) => {
    const p = await project('sqlite', files);
    expect((await p.run('commit')).code).toBe(1);
    expect(await p.column("SELECT count(*) FROM t WHERE s LIKE '%new'")).toEqual([0]);
  });

  test('SQL rebuilds a parent that code has just made', async () => {
    const p = await project('sqlite', { '1_a.ts': code(`await db.execute('${FAMILY}')`), '2_b.sql': REBUILD });
    await p.ok('commit');
    expect(await p.column('SELECT p FROM c')).toEqual([1]);
  });

  test('a rebuild may delete rows once the child is gone', async () => {
    const p = await project('sqlite', {
      '1_a.sql': FAMILY,
      '2_b.sql': 'DROP TABLE c',
      '3_c.sql': `DELETE FROM p WHERE id = 2; ${REBUILD}`,
    });
    await p.ok('commit');
    expect(await p.column('SELECT id FROM p')).toEqual([1]);
  });

  test("a page size that was only asked for does not apply to a later migration's VACUUM", async () => {
    const p = await project('sqlite', { ...tables('a'), '2_b.sql': 'PRAGMA page_size = 512', '3_c.sql': 'VACUUM' });
    await p.ok('commit');
    expect(await p.column('PRAGMA page_size')).toEqual([4096]);
  });
});

describe.runIf(servers.postgres)('on PostgreSQL, a run of many gives what separate runs would', () => {
  const schemaOf = (p, name) => p.column(`SELECT schemaname FROM pg_tables WHERE tablename = '${name}'`);
  const moving = async () => {
    const p = await project('postgres', { '2_b.sql': 'CREATE TABLE b ()' });
    p.write({ '1_a.sql': `CREATE SCHEMA app; ALTER DATABASE ${p.name} SET search_path = app, public` });
    p.configure({ migrationsTable: { schema: 'public' } });
    return p;
  };

  test.each([[[]], [['--atomic']]])(
    "the database's new search path applies to the next migration (%j)",
    async (flags) => {
      const p = await moving();
      await p.ok('commit', ...flags);
      expect(await schemaOf(p, 'b')).toEqual(['app']);
    },
  );

  test('also for a role that may have only one connection', async () => {
    const user = uniqueName();
    onTestFinished(() => query(servers.postgres, `DROP USER ${user}`));
    const p = await moving();
    await p.query(
      `CREATE USER ${user} PASSWORD 'letmein' CONNECTION LIMIT 1; ALTER DATABASE ${p.name} OWNER TO ${user}`,
    );
    await p.ok('commit', '--url', Object.assign(new URL(p.url), { username: user, password: 'letmein' }).href);
    expect(await schemaOf(p, 'b')).toEqual(['app']);
  });

  test('a default that a block removes is gone, and other runners stay out while the connection changes', async () => {
    const p = await project('postgres');
    await p.query(`CREATE TABLE log (n int, memory text); ALTER DATABASE ${p.name} SET work_mem = '9MB'`);
    for (let n = 1; n <= 12; n++) {
      const change = n % 2 === 0 ? "SET work_mem = ''9MB''" : 'RESET work_mem';
      p.write({
        [`${n}_m.sql`]: `INSERT INTO log VALUES (${n}, current_setting('work_mem')); DO $$ BEGIN EXECUTE 'ALTER DATABASE ${p.name} ${change}'; END $$`,
      });
    }
    await Promise.all([1, 2, 3].map(() => p.ok('commit')));
    expect(await p.column("SELECT memory = '9MB' FROM log ORDER BY n")).toEqual(
      Array.from({ length: 12 }, (_, i) => i % 2 === 0),
    );
  });

  test('a later file is read by the rules that an earlier one has set', async () => {
    const p = await project('postgres', {
      '2_b.sql': "CREATE TABLE t (s text); INSERT INTO t VALUES ('a\\'); VACUUM; --');",
    });
    p.write({ '1_a.sql': `ALTER DATABASE ${p.name} SET standard_conforming_strings = off` });
    await p.ok('commit');
    expect(await p.column('SELECT s FROM t')).toEqual(["a'); VACUUM; --"]);
  });
});

describe.runIf(servers.mysql && findProgram('mariadbd'))(
  'on MySQL, a rerun does not repeat a change to the server',
  () => {
    test('however it is written', async () => {
      const server = await startMysql();
      onTestFinished(() => server.stop());
      const forms = [
        'SET @@GLOBAL.max_connections = @@GLOBAL.max_connections + 1',
        'SET GLOBAL max_connections = @@GLOBAL.max_connections + 1',
        'SET @kept = 5, GLOBAL wait_timeout = 1000, max_connections = @@GLOBAL.max_connections + 1, SESSION div_precision_increment = 7',
      ];
      for (const [before, form] of ['', 'CREATE TABLE a (id int);'].flatMap((text) =>
        forms.map((each) => [text, each]),
      )) {
        const files = {
          '1_a.sql': `${form}; ${before} CREATE TABLE t (typo, kept int, places int); INSERT INTO t SELECT @kept, @@div_precision_increment`,
        };
        const p = await project('mysql', files, { server: server.url });
        const [start] = await p.column('SELECT @@GLOBAL.max_connections');
        expect((await p.run('commit')).code).toBe(1);
        p.edit('1_a.sql', 'typo, ', '');
        await p.ok('commit');
        expect(await p.column('SELECT @@GLOBAL.max_connections'), form).toEqual([start + 1]);
        if (form.includes('@kept')) expect(await p.query('SELECT * FROM t')).toEqual([[5, 7]]);
      }
    });

    test('nor the work of a function that a SET calls', async () => {
      const p = await project('mysql', {
        '1_a.sql':
          'CREATE TABLE log (n int); CREATE FUNCTION note() RETURNS int DETERMINISTIC BEGIN INSERT INTO log VALUES (1); RETURN 4; END',
        '2_b.sql': sections('SET @n = note(); CREATE TABLE t (typo, n int); INSERT INTO t SELECT @n'),
      });
      expect((await p.run('commit')).code).toBe(1);
      p.edit('2_b.sql', 'typo, ', '');
      await p.ok('commit');
      expect(await p.query('SELECT log.n, t.n FROM log, t')).toEqual([[1, 4]]);
    });
  },
);
