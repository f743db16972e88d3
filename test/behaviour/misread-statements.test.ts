import { describe, expect, test } from 'vitest';
import { outcomeOf } from '../../src/engines/mysql/outcome.js';
import { mysql } from '../../src/sql/dialects/mysql.js';
import { engines, failureOf, project } from '../support/project.js';

async function committed(engine, sql) {
  const p = await project(engine, { '1_base.sql': sql });
  await p.migrator().commit();
  return p;
}

describe.runIf(engines.includes('mysql'))('on MySQL', () => {
  const TABLES = `CREATE TABLE small (id int PRIMARY KEY, n int); CREATE TABLE big (id int PRIMARY KEY, v int);
    INSERT INTO small VALUES (1, 1); INSERT INTO big VALUES (1, 1), (2, 2), (3, 3); ANALYZE TABLE small, big;`;
  const refusal = (p) => failureOf(p.migrator().commit({ online: true, large: 3, dryRun: true }));

  test('--online refuses each way to go through a large table', async () => {
    const p = await committed('mysql', TABLES);
    for (const sql of [
      'UPDATE small, big SET big.v = small.n WHERE big.v > small.n',
      'UPDATE small s JOIN big b ON b.v = s.n SET b.v = 0 WHERE s.id = 1',
      'WITH one AS (SELECT 1 AS n) UPDATE big SET v = (SELECT n FROM one)',
      'WITH one AS (SELECT 1 AS n) DELETE FROM big WHERE v IN (SELECT n FROM one)',
      'INSERT INTO small TABLE big',
      'DELETE b FROM small s, big b WHERE b.v = s.n',
      'CREATE TABLE copied AS SELECT big.id FROM small, big',
      'RENAME TABLE big TO huge; UPDATE small, huge SET v = n',
    ]) {
      p.write({ '2_change.sql': sql });
      expect((await refusal(p)).message, sql).toMatch(/goes through (big|huge)/);
    }
  });

  test('rehearse sees every table of an UPDATE, unless a key bounds it', async () => {
    const p = await committed('mysql', TABLES);
    p.write({
      '2_change.sql': `UPDATE small, big SET big.v = small.n WHERE small.id = 1;
        UPDATE small, big SET big.v = 0 WHERE small.id = 1 AND big.id = small.n;`,
    });
    const { statements } = await p.migrator().rehearse({ large: 0 });
    expect(statements.filter(({ blocks }) => blocks)).toMatchObject([{ line: 1, table: 'big' }]);
  });

  test("a temporary table hides a large one only until its migration's end", async () => {
    const p = await committed('mysql', TABLES);
    p.write({
      '2_a.sql': 'CREATE TEMPORARY TABLE big (v int); UPDATE big SET v = 1',
      '3_b.sql': 'UPDATE big SET v = 2',
    });
    const { message } = await refusal(p);
    expect(message).toContain('3_b');
    expect(message).not.toContain('2_a');
  });

  test('a statement in doubt is never repeated once it has run', async () => {
    const p = await project('mysql', {});
    const connection = { select: async (text) => ({ rows: await p.query(text) }) };
    for (const [text, before] of [
      ['ALTER TABLE t ADD x int', 'again'],
      ['ALTER TABLE t ADD x int, DROP n', 'again'],
      ['ALTER TABLE t ADD UNIQUE KEY i (n)', 'again'],
      ['ALTER TABLE t DROP n', 'again'],
      ['CREATE INDEX i ON t (n)', 'again'],
      ['DROP INDEX k ON t', 'again'],
      ['DROP TABLE t', 'again'],
      ['ALTER TABLE t ADD x int, RENAME TO u', 'unknown'],
      ['ALTER TABLE t ADD x int, RENAME u, ADD y int', 'unknown'],
      ['ALTER TABLE t DROP n, ADD n text', 'unknown'],
    ]) {
      await p.query('DROP TABLE IF EXISTS t, u');
      await p.query('CREATE TABLE t (id int, n int, KEY k (id))');
      const outcome = () => outcomeOf(connection, { text, rules: mysql.rules, verb: text.split(' ')[0] });
      expect(await outcome(), text).toBe(before);
      await p.query(text);
      expect(await outcome(), text).toBe('unknown');
    }
  });

  // Under READ UNCOMMITTED alone, the migration sees the row that another connection has not committed.
  test.each([
    ['between two inserts', 'SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; COPY'],
    ['after another SET', 'SET @a = 1; SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; COPY'],
    ['before a BEGIN', 'SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; BEGIN; COPY; COMMIT'],
  ])('a SET TRANSACTION %s holds for the next transaction', async (_, sql) => {
    const p = await committed('mysql', 'CREATE TABLE a (n int); CREATE TABLE b (n int)');
    const copy = 'SELECT count(*) INTO @seen FROM b; INSERT INTO a VALUES (10 + @seen)';
    p.write({ '2_m.sql': `INSERT INTO a VALUES (1); ${sql.replace('COPY', copy)};` });
    const other = await (await import('mysql2/promise')).createConnection(p.url);
    try {
      await other.query('BEGIN');
      await other.query('INSERT INTO b VALUES (1)');
      await p.migrator().commit();
    } finally {
      await other.end();
    }
    expect(await p.column('SELECT n FROM a ORDER BY n')).toEqual([1, 11]);
  });
});

describe.runIf(engines.includes('sqlite'))('on SQLite, code with the keys off', () => {
  const FAMILY = `CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p int REFERENCES p ON DELETE CASCADE);
    INSERT INTO p VALUES (1); INSERT INTO c VALUES (1);`;
  const REBUILD =
    'CREATE TABLE new_p (id INTEGER PRIMARY KEY); INSERT INTO new_p SELECT id FROM p; DROP TABLE p; ALTER TABLE new_p RENAME TO p;';
  const moduleOf = (sql) => `export const foreignKeys = false; export const up = (db) => db.execute('${sql}');`;

  test.each([
    ['twice under one temporary name', REBUILD + REBUILD],
    ['under a name that it has had', `ALTER TABLE p RENAME TO new_p; ALTER TABLE new_p RENAME TO p; ${REBUILD}`],
  ])('can rebuild a parent %s', async (_, sql) => {
    const p = await committed('sqlite', FAMILY);
    p.write({ '2_m.ts': moduleOf(sql) });
    await p.migrator().commit();
    expect(await p.column('SELECT id FROM p JOIN c ON c.p = p.id')).toEqual([1]);
  });

  test.each([
    ['after a rebuild', `${REBUILD} ALTER TABLE p RENAME TO old;`],
    ['in two steps', 'ALTER TABLE p RENAME TO between_; ALTER TABLE between_ RENAME TO old;'],
  ])('cannot drop a parent that it has renamed %s', async (_, sql) => {
    const p = await committed('sqlite', FAMILY);
    p.write({ '2_m.ts': moduleOf(`${sql} CREATE TABLE p (id INTEGER PRIMARY KEY); DROP TABLE old`) });
    expect((await failureOf(p.migrator().commit())).message).toContain('c refers to old');
  });
});
