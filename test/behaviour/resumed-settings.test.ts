import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName, withDatabaseName } from '../support/database.js';
import { failureOf, project, sections, servers } from '../support/project.js';

/** Runs `before`, fails, and then resumes with `after`. */
async function resumed(engine, before, after, route) {
  const p = await project(engine, {
    '1_a.sql': sections(`${before}; SELECT * FROM absent; ${after}`, '', 'transaction:false'),
  });
  const migrator = p.migrator(route && { connection: withDatabaseName(route, p.name) });
  expect((await failureOf(migrator.commit())).message).toContain('absent');
  p.edit('1_a.sql', ' * FROM absent', ' 1');
  return [p, migrator.commit()];
}

describe.runIf(servers.postgres)('a resumed script on PostgreSQL', () => {
  test.each([['directly'], ...(servers.pgbouncer ? [['through a pooler']] : [])])(
    'keeps a computed setting, without computing it again, %s',
    async (route) => {
      const [p, commit] = await resumed(
        'postgres',
        "CREATE TABLE t (s text); CREATE SEQUENCE n; SELECT set_config('app.batch', nextval('n')::text, false); INSERT INTO t VALUES (current_setting('app.batch'))",
        "INSERT INTO t VALUES (current_setting('app.batch')), (nextval('n'))",
        route === 'directly' ? undefined : servers.pgbouncer,
      );
      await commit;
      expect(await p.column('SELECT s FROM t')).toEqual(['1', '1', '2']);
    },
  );

  test('keeps what a block has set, but not what was set for one transaction', async () => {
    const role = uniqueName();
    onTestFinished(() => query(servers.postgres, `DROP ROLE ${role}`));
    const [p, commit] = await resumed(
      'postgres',
      `CREATE ROLE ${role}; GRANT ALL ON SCHEMA public TO ${role};
       DO $$ BEGIN SET TimeZone = 'Asia/Tokyo'; EXECUTE 'SET ROLE ${role}'; END $$; BEGIN; SET LOCAL work_mem = '9MB'; SELECT 1; COMMIT`,
      "CREATE TABLE t AS SELECT current_user::text AS role, current_setting('TimeZone') AS zone, current_setting('work_mem') = '9MB' AS local",
    );
    await commit;
    expect(await p.query('SELECT * FROM t')).toEqual([[role, 'Asia/Tokyo', false]]);
  });
});

test.runIf(servers.mysql)(
  'on MySQL, a script whose setting was read from a table is not resumed with another value',
  async () => {
    const before =
      "CREATE TABLE zones (z text); INSERT INTO zones VALUES ('+01:00'); SET time_zone = (SELECT z FROM zones); UPDATE zones SET z = '+05:00'";
    const [, commit] = await resumed('mysql', before, 'SELECT 1');
    expect(await failureOf(commit)).toMatchObject({
      code: 'NEEDS_REPAIR',
      message: expect.stringContaining('time_zone'),
    });
  },
);

test('on SQLite, a resumed script has its last id', async () => {
  const before = 'CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (p); INSERT INTO p VALUES (41)';
  const [p, commit] = await resumed('sqlite', before, 'INSERT INTO c VALUES (last_insert_rowid())');
  await commit;
  expect(await p.column('SELECT p FROM c')).toEqual([41]);
});
