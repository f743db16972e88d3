import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, engines, has, project, sections, servers, tables, until } from '../support/project.js';
import { startMysql } from '../support/servers.js';

const HOSTILE = {
  sqlite: [
    'PRAGMA query_only = ON',
    'PRAGMA short_column_names = OFF; PRAGMA full_column_names = ON',
    'PRAGMA count_changes = ON',
  ],
  postgres: [
    'SET default_transaction_read_only = on',
    'SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY',
    "SELECT set_config('client_encoding', 'LATIN1', false)",
    "SET DateStyle = 'SQL, DMY'; SET standard_conforming_strings = off; SET search_path = ''",
    'BEGIN READ ONLY; SELECT 1; COMMIT',
  ],
  mysql: [
    'SET SESSION TRANSACTION READ ONLY',
    "SET completion_type = 'RELEASE'",
    'SET sql_select_limit = 0, sql_safe_updates = 1, max_join_size = 1',
    "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES', insert_id = 1",
  ],
};

describe.each(engines)('the history on %s is written whatever a migration has set', { tags: 'long' }, (engine) => {
  test.each(
    HOSTILE[engine].flatMap((setting) => [
      [setting, ''],
      [setting, 'transaction:false'],
    ]),
  )('%s; %s', async (setting, option) => {
    const last =
      engine === 'sqlite' ? 'PRAGMA cache_size = 100' : `SET ${engine === 'mysql' ? '@v = 1' : 'work_mem = 999'}`;
    const script = (first) => `${first}; ${setting}; ${engine === 'mysql' ? 'DO' : 'SELECT'} 1; ${last}`;
    const p = await project(engine, {
      ...tables('a'),
      '2_é.sql': sections(script('INSERT INTO a VALUES (1)'), script('DELETE FROM a'), option),
    });
    await p.ok('commit');
    expect(
      await p.column('SELECT filename FROM migrations WHERE committed_at IS NOT NULL AND progress IS NULL ORDER BY id'),
    ).toEqual(['1_a.sql', '2_é.sql']);
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
    await p.ok('rollback', '1');
    expect(await p.column('SELECT filename FROM migrations')).toEqual(['1_a.sql']);
  });
});

/** Creates a login that is dropped when the test ends. Call it before `project`, whose database must go first. */
async function login(engine) {
  const user = uniqueName();
  onTestFinished(() => query(servers[engine], `DROP USER ${user}`));
  await query(servers[engine], `CREATE USER ${user} ${engine === 'mysql' ? 'IDENTIFIED BY' : 'PASSWORD'} 'letmein'`);
  return { user, urlOf: ({ url }) => Object.assign(new URL(url), { username: user, password: 'letmein' }).href };
}

describe.runIf(servers.postgres)('on PostgreSQL', () => {
  test('a migration may turn on row-level security for the history, and a role that it hides rows from gets an error', async () => {
    const { user, urlOf } = await login('postgres');
    const p = await project('postgres', {
      ...tables('a'),
      '2_rls.sql': 'ALTER TABLE public.migrations ENABLE ROW LEVEL SECURITY',
    });
    await p.ok('commit');
    await p.query(`GRANT ALL ON migrations TO ${user}`);
    for (const command of ['status', 'commit'])
      expect(await p.json(command, '--url', urlOf(p))).toMatchObject({
        exit: 1,
        error: { message: expect.stringContaining('row-level security') },
      });
    await p.ok('status', '--check');
  });

  test('a history in a schema that the role may not use does not seem empty', async () => {
    const { urlOf } = await login('postgres');
    const p = await project('postgres', tables('a'));
    await p.query(`CREATE SCHEMA app; ALTER DATABASE ${p.name} SET search_path = app, public`);
    await p.ok('commit');
    expect(await p.json('status', '--url', urlOf(p))).toMatchObject({
      exit: 2,
      error: { hint: expect.stringContaining('USAGE') },
    });
  });
});

describe.runIf(servers.mysql)('on MySQL', { tags: 'long' }, () => {
  test.each(['sql_select_limit = 0', 'sql_select_limit = 2', 'max_join_size = 1'])(
    'the history is read whole under %s',
    async (setting) => {
      const p = await project('mysql', tables('a', 'b', 'c'));
      p.configure({ connection: { initSql: `SET ${setting}` } });
      await p.ok('commit');
      expect(await p.states()).toEqual(['committed', 'committed', 'committed']);
    },
  );

  test("our settings do not reach the migration's own statements", async () => {
    const p = await project('mysql', {
      '1_a.sql':
        "SET sql_mode = 'NO_ZERO_DATE', sql_safe_updates = 1; CREATE TABLE a (m text, s int); INSERT INTO a VALUES (@@sql_mode, @@sql_safe_updates)",
    });
    await p.ok('commit');
    expect(await p.query('SELECT * FROM a')).toEqual([['NO_ZERO_DATE', 1]]);
  });

  test('a user who may read only some columns of the history gets an error', async () => {
    const { user, urlOf } = await login('mysql');
    const p = await project('mysql', { '1_a.sql': 'CREATE TABLE a (id int); CREATE TABLE b (,)' });
    await p.run('commit');
    await p.query(`GRANT SELECT (id, filename, committed_at) ON migrations TO ${user}`);
    expect(await p.json('status', '--url', urlOf(p))).toMatchObject({
      exit: 1,
      error: { message: expect.stringContaining('denied') },
    });
  });

  test('a temporary table cannot take the place of the history', async () => {
    const p = await project('mysql', { '1_a.sql': 'CREATE TEMPORARY TABLE migrations SELECT * FROM migrations' });
    expect(await p.json('commit')).toMatchObject({ exit: 3, error: { code: 'UNSAFE_MIGRATION' } });
  });

  test.runIf(has('mysql', 'roles'))('a migration that gives up its role is still recorded', async () => {
    const { user, urlOf } = await login('mysql');
    onTestFinished(() => query(servers.mysql, `DROP ROLE ${user}_role`));
    const p = await project('mysql', { ...tables('a'), '2_b.sql': 'INSERT INTO a VALUES (1); SET ROLE NONE' });
    await p.query(`CREATE ROLE ${user}_role; GRANT ALL ON ${p.name}.* TO ${user}_role; GRANT ${user}_role TO ${user}`);
    await query(urlOf({ url: p.url.replace(p.name, 'information_schema') }), `SET DEFAULT ROLE ${user}_role`);
    await p.ok('commit', '--url', urlOf(p));
    expect(await p.states()).toEqual(['committed', 'committed']);
  });

  test.runIf(findProgram('mariadbd'))(
    'a replica gets the history of migrations that switch the binary log off',
    async () => {
      const [primary, replica] = await Promise.all(
        [1, 2].map((id) => startMysql({ settings: [`server-id=${id}`, 'log-bin=log', 'binlog-format=ROW'] })),
      );
      onTestFinished(() => Promise.all([primary.stop(), replica.stop()]));
      await query(
        replica.url,
        `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${primary.port}, MASTER_USER = 'root'; START SLAVE`,
      );
      const off = (text) => `SET sql_log_bin = 0; ${text}`;
      const files = {
        '1_a.sql': sections('CREATE TABLE a (x int)', 'DROP TABLE a'),
        '2_b.sql': sections(
          off('ALTER TABLE a ADD INDEX ax (x); SET sql_log_bin = 1'),
          off('ALTER TABLE a DROP INDEX ax'),
        ),
        '3_c.sql': sections(
          `INSERT INTO a VALUES (1); ${off('INSERT INTO a VALUES (2)')}`,
          off('DELETE FROM a WHERE x = 2'),
        ),
        '4_d.ts': code(
          "await db.execute('SET sql_log_bin = 0'); await db.execute('INSERT INTO a VALUES (3)');",
          "export const down = 'SELECT 1';",
        ),
      };
      const p = await project('mysql', files, { server: primary.url });
      const history = `SELECT * FROM ${p.name}.migrations ORDER BY id`;
      for (const command of [['commit'], ['rollback', '3']]) {
        await p.ok(...command);
        const [[file, position]] = await p.query('SHOW MASTER STATUS');
        await until(
          async () => (await query(replica.url, `SELECT MASTER_POS_WAIT('${file}', ${position}, 1)`))[0][0] !== -1,
        );
        expect(
          await query(replica.url, "SELECT MASTER_POS_WAIT('log.000001', 4, 1) IS NOT NULL"),
          'it is still replicating',
        ).toEqual([[1]]);
        expect(await query(replica.url, history)).toEqual(await p.query(history));
        expect(await query(replica.url, `SELECT x FROM ${p.name}.a`)).toEqual([[1]]);
      }
    },
  );
});
