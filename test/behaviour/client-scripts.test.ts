// Scripts that the engine's own client runs, and failures whose cause lies with the server.
import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName, withDatabaseName } from '../support/database.js';
import { code, project, sections, serverEngines, servers } from '../support/project.js';

describe.runIf(serverEngines.includes('mysql'))('on MySQL', () => {
  test.each(['', 'transaction:false'])('a script can use a temporary table %s', async (option) => {
    const up = `CREATE TABLE t (a int); INSERT INTO t VALUES (1); CREATE TEMPORARY TABLE kept (a int);
      INSERT INTO kept SELECT a + 1 FROM t; INSERT INTO t SELECT a FROM kept; DROP TEMPORARY TABLE kept;`;
    const p = await project('mysql', { '1_a.sql': sections(up, '', option) });
    await p.ok('commit');
    expect(await p.column('SELECT a FROM t ORDER BY a')).toEqual([1, 2]);
  });

  test('a failure after a temporary table does not claim that changes stay', async () => {
    const p = await project('mysql', {
      '1_a.sql': sections('CREATE TEMPORARY TABLE kept (a int);\nINSERT INTO absent VALUES (1);'),
    });
    const { code: exit, stderr } = await p.run('commit');
    expect(exit).toBe(1);
    expect(stderr).not.toContain('those changes stay');
    p.edit('1_a.sql', 'absent', 'kept');
    await p.ok('commit');
  });

  test('a script can lock a MyISAM table, and resumes inside that lock with its variables', async () => {
    const up = `CREATE TABLE m (a int) ENGINE=MyISAM;\nSET @a = (SELECT count(*) + 1 FROM m);\nLOCK TABLES m WRITE;\nINSERT INTO m VALUES (@a);
      INSERT INTO m VALUES (absent);\nUNLOCK TABLES;\nCREATE TABLE t (a int);`;
    const p = await project('mysql', { '1_a.sql': sections(up) });
    expect((await p.run('commit')).stderr).toContain('statement 5 of 7');
    expect(await p.states()).toEqual(['partial']);
    p.edit('1_a.sql', 'absent', '@a + 1');
    await p.ok('commit');
    expect(await p.column('SELECT a FROM m ORDER BY a')).toEqual([1, 2]);
    expect(await p.states()).toEqual(['committed']);
  });

  test.each([
    ['', ''],
    ['transaction:false', ''],
    ['', 'CREATE TABLE m (a int) ENGINE=MyISAM;'],
  ])('ROW_COUNT() gives what it gives in the client %s %s', async (option, before) => {
    const up = `${before} CREATE TABLE a (id int); CREATE TABLE log (id int, n int); INSERT INTO a VALUES (1), (2), (3);
      INSERT INTO log VALUES (1, ROW_COUNT()); UPDATE a SET id = 3; SET @n = ROW_COUNT(); INSERT INTO log VALUES (2, @n)`;
    const p = await project('mysql', { '1_a.sql': sections(up, '', option) });
    await p.ok('commit');
    expect(await p.column('SELECT n FROM log ORDER BY id')).toEqual([3, 2]);
  });

  test('a body of one statement is stored without a semicolon', async () => {
    const p = await project('mysql', {
      '1_a.sql': 'CREATE TABLE t (n int); CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.n = 2; DO 1;',
    });
    await p.ok('commit');
    expect(
      await p.column('SELECT ACTION_STATEMENT FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE()'),
    ).toEqual(['SET NEW.n = 2']);
  });

  test('a comment that is meant for another server is passed over', async () => {
    const up = `/*!99999 SET @x = 1 */;\nCREATE TABLE t (a int);\n/*!99999 DROP TABLE t */;\nINSERT INTO t VALUES (1);
      /*!99999 DELETE FROM t */;\n/*!40101 INSERT INTO t VALUES (2) */;`;
    const p = await project('mysql', { '1_a.sql': sections(up) });
    await p.ok('commit');
    expect(await p.column('SELECT a FROM t ORDER BY a')).toEqual([1, 2]);
  });

  test('a statement over max_allowed_packet is named as such, and nothing is in doubt', async () => {
    const p = await project('mysql');
    const [limit] = await p.column('SELECT @@max_allowed_packet');
    p.write({ '1_a.sql': sections(`CREATE TABLE t (a longtext);\nINSERT INTO t VALUES ('${'x'.repeat(limit)}');`) });
    const { code: exit, stderr } = await p.run('commit');
    expect(exit).toBe(1);
    expect(stderr).toMatch(/statement 2 of 2, line 3\n.*max_allowed_packet/s);
    expect(stderr).toContain('continues at statement 2');
  });

  test("another user's procedure does not keep code from the tables", async () => {
    const p = await project('mysql', {
      '1_a.js': code("await db.table('t').insert({ id: 1 });\ndb.log((await db.schema()).hasTable('t'));"),
    });
    const user = uniqueName();
    await p.query(`CREATE TABLE t (id int PRIMARY KEY); CREATE PROCEDURE theirs() SELECT 1;
      CREATE USER ${user} IDENTIFIED BY 'aA1-secret'; GRANT ALL ON ${p.name}.* TO ${user}`);
    onTestFinished(() => query(servers.mysql, `DROP USER ${user}`));
    p.env.DATABASE_URL = Object.assign(new URL(p.url), { username: user, password: 'aA1-secret' }).href;
    expect((await p.ok('commit')).stderr).toContain('true');
    expect(await p.column('SELECT id FROM t')).toEqual([1]);
    expect((await p.run('schema')).stderr).toContain('may not read the definition of theirs');
  });
});

describe.runIf(serverEngines.includes('postgres'))('on PostgreSQL', () => {
  test("the opening of a newer pg_dump's output runs on any server", async () => {
    const p = await project('postgres', {
      '1_a.sql': sections('SET statement_timeout = 0;\nSET transaction_timeout = 0;\nCREATE TABLE t (a int);'),
    });
    await p.ok('commit');
    expect(await p.tables()).toEqual(['t']);
  });

  test("a character that the database's encoding lacks is shown on its line", async () => {
    const name = uniqueName();
    await query(
      servers.postgres,
      `CREATE DATABASE ${name} ENCODING 'WIN1252' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0`,
    );
    onTestFinished(() => query(servers.postgres, `DROP DATABASE ${name} WITH (FORCE)`));
    const p = await project('postgres', {
      '1_a.sql': sections("CREATE TABLE t (a text);\nINSERT INTO t VALUES ('é');\nINSERT INTO t\nVALUES ('ř');"),
    });
    p.env.DATABASE_URL = withDatabaseName(servers.postgres, name);
    expect((await p.run('commit')).stderr).toContain('statement 3 of 3, line 5');
  });
});

describe.each(serverEngines)('a read-only %s', (engine) => {
  const initSql =
    engine === 'postgres' ? 'SET default_transaction_read_only = on' : 'SET SESSION TRANSACTION READ ONLY';

  test('is named as the cause, and no line or right is blamed', async () => {
    const p = await project(engine, { '1_a.sql': sections('CREATE TABLE t (a int);') });
    const readOnly = () => p.configure({ connection: { url: p.url, initSql } });
    const refusals = [];
    p.env.DATABASE_URL = '';
    readOnly();
    refusals.push(await p.run('setup'), await p.run('commit'));
    p.configure({ connection: p.url });
    await p.ok('setup');
    readOnly();
    refusals.push(await p.run('commit'));
    for (const { code: exit, stderr } of refusals) {
      expect(exit).not.toBe(0);
      expect(stderr).toContain('connect to the primary');
      expect(stderr).not.toMatch(/Fix line|Fix the cause|Grant that right/);
    }
    expect(await p.tables()).toEqual([]);
  });
});
