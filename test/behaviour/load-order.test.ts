import { expect, test } from 'vitest';
import { engines, failureOf, project } from '../support/project.js';

const CHILD = 'CREATE TABLE IF NOT EXISTS "child" (p int REFERENCES parent (id) ON DELETE CASCADE);';
const PARENT = 'CREATE TABLE IF NOT EXISTS "parent" (id integer PRIMARY KEY AUTOINCREMENT);';
const rows = (table, id = 1) => `INSERT INTO "${table}" VALUES (${id});`;

test.each([
  ['DB Browser', `BEGIN TRANSACTION; ${CHILD} ${PARENT} ${rows('child')} ${rows('parent')} COMMIT;`],
  [
    'D1',
    `PRAGMA defer_foreign_keys=TRUE; ${CHILD} ${rows('child')} ${PARENT} ${rows('parent')} DELETE FROM sqlite_sequence;`,
  ],
])('an export of %s loads, and the keys are on again after it', async (_, text) => {
  const p = await project('sqlite', { '1_export.sql': text });
  await p.migrator().commit({ limit: 1 });
  expect(await p.query('SELECT p FROM child')).toEqual([[1]]);
  const next = await project('sqlite', { '1_export.sql': text, '2_delete.sql': 'DELETE FROM parent;' });
  await next.migrator().commit();
  expect(await next.query('SELECT p FROM child')).toEqual([]);
});

test.each([
  ['a row without a parent', `${rows('child', 2)} ${rows('parent')}`],
  ['a script that may cascade', `${rows('child')} ${rows('parent')} DELETE FROM parent;`],
])('%s still fails, and the error names the pragma', async (_, text) => {
  const p = await project('sqlite', { '1_a.sql': `${CHILD} ${PARENT} ${text}` });
  expect((await failureOf(p.migrator().commit())).hint).toContain('PRAGMA foreign_keys = OFF');
  expect(await p.tables()).toEqual([]);
});

test('a script that is not one transaction commits no row without a parent', async () => {
  const text = `${CHILD} ${PARENT} BEGIN; ${rows('child', 2)} ${rows('parent')} COMMIT;`;
  const p = await project('sqlite', { '1_a.sql': text });
  await failureOf(p.migrator().commit());
  expect(await p.query('SELECT p FROM child')).toEqual([]);
});

test.runIf(engines.includes('postgres'))(
  'a printed schema loads where a table and a function need each other',
  async ({ skip }) => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE tickets (n bigint);
      CREATE FUNCTION next_n() RETURNS bigint RETURN (SELECT count(*) FROM tickets);
      CREATE FUNCTION fits(x bigint) RETURNS boolean BEGIN ATOMIC SELECT count(*) >= x FROM tickets; END;
      ALTER TABLE tickets ALTER n SET DEFAULT next_n(), ADD CHECK (fits(n));
      CREATE FUNCTION down(x int) RETURNS int RETURN 0;
      CREATE OR REPLACE FUNCTION down(x int) RETURNS int RETURN CASE WHEN x > 0 THEN down(x - 1) ELSE 0 END;`,
    });
    skip(Number((await p.query('SHOW server_version_num'))[0][0]) < 140_000, 'This server has no standard bodies.');
    await p.migrator().commit();
    const { stdout } = await p.ok('schema');
    const copy = await project('postgres', { '1_a.sql': stdout });
    await copy.migrator().commit();
    expect((await copy.ok('schema')).stdout).toBe(stdout);
  },
);
