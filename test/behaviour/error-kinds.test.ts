import { describe, expect, test } from 'vitest';
import { code, project, servers, tables } from '../support/project.js';

/**
 * Commits a script that must fail as the migration's own fault: once, with nothing kept, and with the server's words.
 */
async function expectPlainFailure(p, said) {
  const { exit, error, stderr } = await p.json('commit');
  expect({ exit, code: error?.code, message: error?.message }).toEqual({
    exit: 1,
    code: 'MIGRATION_FAILED',
    message: expect.stringContaining(said),
  });
  expect(stderr).not.toMatch(/Retry|statement by statement/);
  expect(await p.column('SELECT id FROM a')).toEqual([]);
}

describe.runIf(servers.postgres)('on PostgreSQL', () => {
  test.each(['auto', 'lease'])('an overflow in a deferred trigger is no lost lease (lock: %s)', async (lock) => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE a (id int); CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM NEW.id::smallint; RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER t AFTER INSERT ON a INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION f()`,
      '2_b.sql': 'INSERT INTO a VALUES (99999)',
    });
    p.configure({ lock, lockRetries: 1 });
    await expectPlainFailure(p, 'smallint out of range');
  });

  test.each(['08006', '57P01', '55P03', '25001'])('a block that raises %s has simply failed', async (state) => {
    const p = await project('postgres', {
      ...tables('a'),
      '2_b.sql': `INSERT INTO a VALUES (1); DO $$ BEGIN RAISE 'mine' USING ERRCODE = '${state}'; END $$`,
    });
    p.configure({ lockRetries: 1 });
    await expectPlainFailure(p, 'mine');
  });

  test('a SET TRANSACTION that comes too late is no reason to run without a transaction', async () => {
    const p = await project('postgres', {
      ...tables('a'),
      '2_b.sql': 'INSERT INTO a VALUES (1); SET TRANSACTION ISOLATION LEVEL SERIALIZABLE',
    });
    await expectPlainFailure(p, 'must be called before any query');
  });
});

describe.runIf(servers.mysql)('on MySQL', () => {
  test.each([1053, 1205, 1213, 1064, 4031])('a signal with the number %i has simply failed', async (number) => {
    const p = await project('mysql', {
      ...tables('a'),
      '2_b.sql': `INSERT INTO a VALUES (1); SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = ${number}, MESSAGE_TEXT = 'mine'`,
    });
    p.configure({ lockRetries: 1 });
    await expectPlainFailure(p, 'mine');
  });

  test('a syntax error in SQL that a procedure builds does not mean that the procedure did nothing', async () => {
    const p = await project('mysql', {
      '1_a.sql':
        'CREATE TABLE a (id int); CREATE PROCEDURE p(s text) BEGIN INSERT INTO a VALUES (1); COMMIT; SET @s = s; PREPARE q FROM @s; END',
      '2_b.sql': "CALL p('SELECT FROM WHERE')",
    });
    expect((await p.run('commit')).code).toBe(1);
    expect((await p.json('commit')).error.code).toBe('NEEDS_REPAIR');
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test('an overflow in an upsert is not called a conflict', async () => {
    const p = await project('mysql', {
      '1_a.sql':
        'CREATE TABLE a (id int PRIMARY KEY, n bigint unsigned); CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW SET NEW.n = NEW.n - 5',
      '2_b.ts': code("await db.insert('a', { id: 1, n: 1 }, { onConflict: { key: ['id'], update: ['n'] } })"),
    });
    await expectPlainFailure(p, 'out of range');
  });
});

test("on SQLite, a trigger's words about transactions are no reason to run without one", async () => {
  const p = await project('sqlite', {
    '1_a.sql':
      "CREATE TABLE a (id int); CREATE TRIGGER t BEFORE INSERT ON a WHEN NEW.id > 1 BEGIN SELECT RAISE(ABORT, 'only one within a transaction'); END",
    '2_b.sql': 'INSERT INTO a VALUES (1); INSERT INTO a VALUES (2)',
  });
  await expectPlainFailure(p, 'only one within');
});
