import { describe, expect, test } from 'vitest';
import { numbers } from '../live/corpus.js';
import { failureOf, project, sections, serverEngines } from '../support/project.js';

const ONLINE = { online: true, large: 100 };

describe.each(serverEngines)('fills on %s', (engine) => {
  async function filled(change, key = 'id') {
    const p = await project(engine, {
      '1_t.sql': `CREATE TABLE t (id int, code varchar(20), n int, PRIMARY KEY (${key})); CREATE TABLE kind (id int PRIMARY KEY, v int);
        INSERT INTO t SELECT i, concat('é''', i % 7), i FROM ${numbers(engine, 1600)}; INSERT INTO kind VALUES (1, 5)`,
    });
    await p.migrator().commit();
    p.write({ '2_fill.sql': change });
    return p;
  }
  const batchesSeen = (p) => p.events.filter(({ unit }) => unit === 'row').length;

  test.each(['id', 'code, id'])('a new column is filled in batches along (%s), at one time', async (key) => {
    const p = await filled(
      `ALTER TABLE t ADD twice int, ADD made timestamp(6) NULL;
      UPDATE t SET twice = coalesce(twice, 0) + n * 2, made = current_timestamp(6) WHERE n > 1 OR n < 0 -- all but one
      ; CREATE INDEX i ON t (twice);`,
      key,
    );
    await p.migrator().commit(ONLINE);
    expect(batchesSeen(p)).toBeGreaterThan(1);
    expect(await p.query('SELECT count(*), count(DISTINCT made) FROM t WHERE twice = n * 2')).toEqual([[1599, 1]]);
  });

  test('a rerun repeats no batch, fills the rows that came meanwhile, and refuses an edit', async () => {
    const p = await filled('ALTER TABLE t ADD small smallint; UPDATE t SET small = coalesce(small, 0) + n;');
    await p.query('UPDATE t SET n = 99999 WHERE id = 1500');
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toContain('up to the key');
    p.edit('2_fill.sql', '+ n', '- n');
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('NEEDS_REPAIR');
    p.edit('2_fill.sql', '- n', '+ n');
    await p.query("UPDATE t SET n = 1500 WHERE id = 1500; INSERT INTO t (id, code, n) VALUES (5000, 'late', 7)");
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(*) FROM t WHERE small = n')).toEqual([1601]);
  });

  test('a statement that is marked runs in batches, also in a down', async () => {
    const p = await filled(
      sections('-- migrate:batch\nUPDATE t SET n = n + 1;', '-- migrate:batch\nDELETE FROM t WHERE n % 2 = 0;'),
    );
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(*) FROM t WHERE n = id + 1')).toEqual([1600]);
    p.events.length = 0;
    await p.migrator().rollback(ONLINE);
    expect({ isBatched: batchesSeen(p) > 1, rows: await p.column('SELECT count(*) FROM t') }).toEqual({
      isBatched: true,
      rows: [800],
    });
  });

  test.each([
    ['-- migrate:batch\nUPDATE t SET id = id + 9000', 'primary key'],
    ['-- migrate:batch\nDELETE FROM t WHERE n > (SELECT a FROM (SELECT avg(n) AS a FROM t) x)', 'reads other rows'],
    [
      'CREATE VIEW v AS SELECT max(n) AS m FROM t;\n-- migrate:batch\nUPDATE t SET n = n + (SELECT m FROM v)',
      'reads other rows',
    ],
    ['ALTER TABLE t ADD m int; UPDATE t SET m = n; ALTER TABLE t DROP n', 'n is dropped or renamed'],
    [
      'ALTER TABLE t ADD m int; UPDATE t SET m = (SELECT max(v) FROM kind); ALTER TABLE kind RENAME TO k',
      'kind is dropped',
    ],
  ])('refuses %s', async (change, reason) => {
    const p = await filled(change);
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({
      code: 'WOULD_BLOCK',
      message: expect.stringContaining(reason),
    });
  });
});
