import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { engines, failureOf, has, project, sections, servers } from '../support/project.js';

/** Commits each text as a migration, and gives the project. */
async function committed(engine, ...scripts) {
  const p = await project(engine, Object.fromEntries(scripts.map((script, i) => [`${i + 1}_m.sql`, script])));
  await p.ok('commit');
  return p;
}

describe.each(engines)("a script's own transaction on %s", (engine) => {
  test('around all of it is one transaction with the history row', async () => {
    const p = await committed(engine, 'CREATE TABLE t (n int)');
    p.write({ '2_m.sql': 'BEGIN; INSERT INTO t VALUES (1); INSERT INTO absent VALUES (2); COMMIT;' });
    await failureOf(p.migrator().commit());
    expect([await p.column('SELECT n FROM t'), await p.states()]).toEqual([[], ['committed', 'pending']]);
  });

  test('commits and rolls back where it says', async () => {
    const p = await committed(
      engine,
      'CREATE TABLE t (n int); BEGIN; INSERT INTO t VALUES (1); COMMIT; BEGIN; INSERT INTO t VALUES (2); ROLLBACK; INSERT INTO t VALUES (3);',
    );
    expect(await p.column('SELECT n FROM t ORDER BY n')).toEqual([1, 3]);
  });

  test('that never ends is refused', async () => {
    const p = await project(engine, { '1_m.sql': 'CREATE TABLE t (n int);\nBEGIN; INSERT INTO t VALUES (1);' });
    expect(await failureOf(p.migrator().commit())).toMatchObject({ code: 'MIGRATION_INVALID', line: 2 });
  });

  test('a temporary table does not reach the next migration', async () => {
    const p = await committed(
      engine,
      'CREATE TEMPORARY TABLE t (n int)',
      'CREATE TABLE t (n int); INSERT INTO t VALUES (1)',
    );
    expect(await p.column('SELECT n FROM t')).toEqual([1]);
  });
});

describe.runIf(servers.postgres)('PostgreSQL scripts', () => {
  test.runIf(has('postgres', 'atomicBodies'))(
    'dollar quotes, BEGIN ATOMIC, nested comments, COPY and \\restrict',
    async () => {
      const p = await committed(
        'postgres',
        `\\restrict k1
CREATE FUNCTION semi$x() RETURNS text LANGUAGE plpgsql AS $fn$ BEGIN RETURN $$a;b$$; END $fn$;
CREATE FUNCTION sgn(n int) RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 0; SELECT CASE WHEN n < 0 THEN -1 ELSE 1 END; END;
CREATE TABLE note (id serial, s text); -- it's first; really
/* outer /* inner; */ still outer;
--*/ INSERT INTO note (s) VALUES (E'a\\';b'), ('c\\'), (semi$x()), (sgn(-5));
COPY note (s) FROM stdin;
L'Aquila; IT
\\N
-- migrate:down
\\.
SET client_encoding = 'LATIN1';
INSERT INTO note (s) VALUES ('é');
\\unrestrict k1`,
      );
      expect(await p.column('SELECT s FROM note ORDER BY id')).toEqual([
        "a';b",
        'c\\',
        'a;b',
        '-1',
        "L'Aquila; IT",
        null,
        '-- migrate:down',
        'é',
      ]);
    },
  );

  test('what cannot run in a transaction is recognised without a marker', async () => {
    const p = await committed(
      'postgres',
      "CREATE TABLE t (a int, b int); CREATE TYPE door AS ENUM ('open'); CREATE PROCEDURE fill() LANGUAGE plpgsql AS 'BEGIN INSERT INTO t VALUES (1); COMMIT; END'",
      'CREATE INDEX CONCURRENTLY i1 ON t (a); CREATE INDEX CONCURRENTLY ON t (b); VACUUM t',
      "ALTER TYPE door ADD VALUE 'shut'; CREATE TABLE gate (d door DEFAULT 'shut')",
      'DO $$ BEGIN INSERT INTO t VALUES (2); COMMIT; END $$',
      'SET search_path = public; CALL fill()',
    );
    expect(await p.column("SELECT indisvalid FROM pg_index WHERE indrelid = 't'::regclass")).toEqual([true, true]);
    expect(await p.column('SELECT a FROM t ORDER BY a')).toEqual([1, 2]);
  });

  test('an enum value that the next file uses rules out --atomic', async () => {
    const p = await committed('postgres', "CREATE TYPE door AS ENUM ('open')");
    p.write({ '2_m.sql': "ALTER TYPE door ADD VALUE 'shut'", '3_m.sql': "CREATE TABLE gate (d door DEFAULT 'shut')" });
    expect((await failureOf(p.migrator().commit({ atomic: true }))).code).toBe('NOT_ATOMIC');
    expect((await p.migrator().commit()).migrations).toHaveLength(2);
  });

  test.each([
    ['one transaction each', '', []],
    ['no transaction', 'transaction:false', []],
    ['--atomic', '', ['--atomic']],
  ])('with %s, the path, role and locks of one migration reach nothing after it', async (_, option, flags) => {
    const role = uniqueName();
    onTestFinished(() => query(servers.postgres, `DROP ROLE IF EXISTS ${role}`));
    const p = await project('postgres', {
      '1_m.sql': sections(
        `SELECT set_config('search_path', '', false), pg_advisory_lock(7); SET work_mem = '9MB'; CREATE ROLE ${role}; SET ROLE ${role}; SELECT 1; SELECT 1 / (current_user = '${role}')::int`,
        '',
        option,
      ),
      '2_m.sql':
        "CREATE TABLE seen AS SELECT current_user = session_user AS own, current_setting('work_mem') AS memory, (SELECT count(*) FROM pg_locks WHERE objid = 7 AND locktype = 'advisory' AND pid = pg_backend_pid()) AS locks",
    });
    p.configure({ connection: { initSql: "SET work_mem = '5MB'" } });
    await p.ok('commit', ...flags);
    expect(await p.query('SELECT * FROM seen')).toEqual([[true, '5MB', 0]]);
  });
});

describe.runIf(servers.mysql)('MySQL scripts', () => {
  test.each([
    ['with', 'DELIMITER //\n', '//\nDELIMITER ;'],
    ['without', '', ';'],
  ])('a trigger %s DELIMITER', async (_, before, after) => {
    const trigger =
      'CREATE TRIGGER clamp BEFORE INSERT ON stock FOR EACH ROW BEGIN IF NEW.qty < 0 THEN SET NEW.qty = 0; END IF; END';
    const p = await committed(
      'mysql',
      `CREATE TABLE stock (qty int);\n${before}${trigger}${after}\nINSERT INTO stock VALUES (-4);`,
    );
    expect(await p.column('SELECT qty FROM stock')).toEqual([0]);
  });

  test('executable comments, # comments, minus signs and a declared character set', async () => {
    const p = await committed(
      'mysql',
      "/*!40101 SET @seen = 7 */ ;\n# it's a comment; too\nSET NAMES latin1;\nCREATE TABLE count (a int, b text);\nINSERT INTO count SELECT @seen--1, 'x\\';é';",
    );
    expect(await p.query('SELECT * FROM count')).toEqual([[8, "x';é"]]);
  });

  test('the bookkeeping disturbs neither LAST_INSERT_ID() nor ROW_COUNT()', async () => {
    const script =
      'CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, n int) AUTO_INCREMENT = 50; INSERT INTO t (n) VALUES (0), (0), (0); INSERT INTO t (n) VALUES (ROW_COUNT()); ALTER TABLE t ADD x int; INSERT INTO t (n) VALUES (LAST_INSERT_ID())';
    const p = await committed('mysql', sections(script, '', 'transaction:false'));
    expect(await p.column('SELECT n FROM t WHERE n > 0 ORDER BY id')).toEqual([3, 53]);
  });

  test('USE, sql_mode, variables and table locks reach nothing after their migration', async () => {
    const p = await project('mysql', {
      '1_m.sql':
        "CREATE TABLE t (n int); SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES', @v = 1, autocommit = 1; LOCK TABLES t WRITE; INSERT INTO t VALUES (1); USE information_schema",
      '2_m.sql':
        'CREATE TABLE seen (mode text, fresh int, checks int); INSERT INTO seen SELECT @@sql_mode, @v IS NULL, @@foreign_key_checks',
    });
    p.configure({ connection: { initSql: 'SET foreign_key_checks = 0', sqlMode: 'NO_ZERO_DATE' } });
    await p.ok('commit');
    expect(await p.query('SELECT * FROM seen, t')).toEqual([['NO_ZERO_DATE', 1, 0, 1]]);
  });
});

describe('SQLite scripts', () => {
  const FAMILY =
    'CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (pid int REFERENCES p ON DELETE CASCADE); INSERT INTO p VALUES (1), (2); INSERT INTO c VALUES (1), (2);';
  const REBUILD =
    'CREATE TABLE p2 (id INTEGER PRIMARY KEY, x int); INSERT INTO p2 (id) SELECT id FROM p; DROP TABLE p; ALTER TABLE p2 RENAME TO p;';
  const children = (p) => p.column('SELECT pid FROM c ORDER BY pid');

  test('a trigger on a table with a column named end', async () => {
    const p = await committed(
      'sqlite',
      "CREATE TABLE span (n int, end text); CREATE TRIGGER tag AFTER INSERT ON span BEGIN UPDATE span SET end = CASE WHEN NEW.n > 0 THEN '🙂;' ELSE 'no' END; SELECT 1; END; INSERT INTO span (n) VALUES (1); VACUUM; PRAGMA journal_mode = WAL",
    );
    expect(await p.query('SELECT * FROM span, pragma_journal_mode')).toEqual([[1, '🙂;', 'wal']]);
  });

  test.each([
    ['with the pragma', `PRAGMA foreign_keys=OFF; ${REBUILD} PRAGMA foreign_keys=ON;`],
    ['without it', REBUILD],
    ['without a transaction', sections(REBUILD, '', 'transaction:false')],
    [
      'that renames the old table first',
      'ALTER TABLE p RENAME TO old; CREATE TABLE p (id INTEGER PRIMARY KEY, x int); INSERT INTO p (id) SELECT id FROM old; DROP TABLE old;',
    ],
  ])('a rebuild %s keeps the children, and a later DELETE still cascades', async (_, rebuild) => {
    expect(await children(await committed('sqlite', FAMILY, rebuild, 'DELETE FROM p WHERE id = 1'))).toEqual([2]);
  });

  test('a rebuild and a cascade in one migration are refused before anything runs', async () => {
    const p = await project('sqlite', { '1_m.sql': FAMILY, '2_m.sql': `DELETE FROM p WHERE id = 1; ${REBUILD}` });
    expect(await p.json('commit')).toMatchObject({ exit: 3, error: { hint: expect.stringContaining('Split') } });
    expect(await p.allTables()).toEqual([]);
  });

  test('with the keys off, only new orphans fail a migration', async () => {
    const p = await committed('sqlite', FAMILY);
    await p.query('INSERT INTO p VALUES (3)');
    await p.query('DELETE FROM c WHERE 0; PRAGMA foreign_keys = OFF; INSERT INTO c VALUES (99)');
    p.write({ '2_m.sql': `PRAGMA foreign_keys = OFF; DELETE FROM p WHERE id = 1; ${REBUILD}` });
    expect((await failureOf(p.migrator().commit())).message).toContain('2 rows of c without a row in p');
    p.edit('2_m.sql', 'id = 1', 'id = 3');
    await p.migrator().commit();
    expect(await children(p)).toEqual([1, 2, 99]);
  });

  test('code cannot empty the children either, and can ask for the keys to be off', async () => {
    const p = await committed('sqlite', FAMILY);
    p.write({ '2_m.ts': `export const up = (db) => db.execute('PRAGMA foreign_keys = OFF; ${REBUILD}');` });
    expect((await failureOf(p.migrator().commit())).hint).toContain('foreignKeys = false');
    p.edit('2_m.ts', /^/, 'export const foreignKeys = false;');
    await p.migrator().commit();
    expect(await children(p)).toEqual([1, 2]);
  });

  test('code that renames the old table first is stopped before it orphans the children', async () => {
    const p = await committed('sqlite', `${FAMILY} DELETE FROM p`);
    p.write({
      '2_m.ts':
        "export const up = (db) => db.execute('ALTER TABLE p RENAME TO old; CREATE TABLE p (id INTEGER PRIMARY KEY); DROP TABLE old');",
    });
    expect((await failureOf(p.migrator().commit())).message).toContain('c refers to old');
  });

  test("a first migration can choose the file's layout", async () => {
    const p = await committed('sqlite', 'PRAGMA auto_vacuum = FULL; PRAGMA page_size = 8192; CREATE TABLE t (a)');
    expect(await p.query('SELECT * FROM pragma_auto_vacuum, pragma_page_size')).toEqual([[1, 8192]]);
  });

  test('text in double quotes is a string only where it names no column', async () => {
    const p = await committed(
      'sqlite',
      `CREATE TABLE t (a, "b" CHECK (b <> "no")); INSERT INTO t ("a", "b") VALUES ("a", "it's");
      INSERT INTO t SELECT (SELECT "x" FROM (SELECT 7 AS x)), "x" FROM t`,
    );
    expect(await p.query('SELECT * FROM t')).toEqual([
      ['a', "it's"],
      [7, 'x'],
    ]);
  });

  test('a pragma does not reach the next migration', async () => {
    const p = await committed(
      'sqlite',
      'PRAGMA recursive_triggers = ON; PRAGMA user_version = 5',
      'CREATE TABLE seen AS SELECT * FROM pragma_recursive_triggers, pragma_user_version',
    );
    expect(await p.query('SELECT * FROM seen')).toEqual([[0, 5]]);
  });
});
