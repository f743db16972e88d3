import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import {
  code,
  engines,
  failureOf,
  has,
  ids,
  project,
  sections,
  serverEngines,
  servers,
  table,
  tables,
  until,
} from '../support/project.js';
import { withoutInstalledServers } from '../support/server-path.ts';
import { startMysql, startPostgres } from '../support/servers.js';

const CURRENT = {
  sqlite: 'SELECT file FROM pragma_database_list',
  postgres: 'SELECT current_database()',
  mysql: 'SELECT DATABASE()',
};
const DATABASES = {
  postgres: 'SELECT datname FROM pg_database',
  mysql: 'SELECT schema_name FROM information_schema.schemata UNION SELECT user FROM mysql.user',
};

describe.each(engines)('verify on %s', (engine) => {
  const on = engine === 'mysql' ? ' ON t' : '';

  test('judges each down alone, in words, and touches nothing real', async () => {
    const p = await project(engine, {
      '1_base.sql':
        "CREATE TABLE t (id int, userid int, type int, note varchar(9) DEFAULT 'x'); CREATE INDEX idx_x ON t (userid)",
      '2_wrong.sql': sections(
        `DROP INDEX idx_x${on}; CREATE INDEX idx_y ON t (id)`,
        `DROP INDEX idx_y${on}; CREATE INDEX idx_x ON t (type)`,
      ),
      '3_fails.sql': sections('CREATE TABLE u (id int)', 'DROP TABLE typo'),
      '4_leaves.sql': sections('ALTER TABLE u ADD a int', 'SELECT 1'),
      '5_order.sql': sections(
        'ALTER TABLE t DROP COLUMN type; ALTER TABLE t DROP COLUMN note',
        `alter table t add note VARCHAR( 9 ) default ${has(engine, 'expressionDefaults') ? "('x')" : "'x'"}; ALTER TABLE t ADD type int`,
      ),
      '6_rows.sql': sections('CREATE TABLE IF NOT EXISTS k (id int PRIMARY KEY)'),
      '7_again.sql': sections('INSERT INTO k VALUES (1)', 'SELECT 1'),
      '8_code.ts': `${code("await db.execute('ALTER TABLE u ADD b int')")} export const down = 'ALTER TABLE u DROP COLUMN b';`,
    });
    const { exit, migrations } = await p.json('verify');
    expect([exit, migrations.map(({ result }) => result)]).toEqual([
      5,
      ['breakpoint', 'differs', 'down-failed', 'differs', 'ok', 'breakpoint', 'up-failed', 'ok'],
    ]);
    expect(migrations[1].differences).toMatchObject([{ message: 'index idx_x on t is on (type), was on (userid)' }]);
    expect(migrations[3].differences).toMatchObject([{ kind: 'column', object: 'u.a', expected: null }]);
    expect((await p.ok('verify', '1')).stdout).toBe('✓ 8_code.ts\n1 migration: 1 ok, 0 breakpoints, 0 bad.\n');
    expect(await p.allTables()).toEqual([]);
  });

  test('stops at an up that fails', async () => {
    const p = await project(engine, { ...tables('a', 'b', 'c'), '2_b.sql': 'SELECT * FROM absent' });
    expect((await p.migrator().verify()).migrations).toMatchObject([
      { result: 'ok' },
      { result: 'up-failed', error: { line: 1 } },
    ]);
  });

  test('refuses what reaches outside, from SQL and from code', async () => {
    const p = await project(engine);
    const outside = {
      sqlite: [`ATTACH '${p.root}/other' AS o`],
      postgres: ['CREATE ROLE nobody_x', 'DO $$ BEGIN EXECUTE $x$ALTER DATABASE postgres SET a.b = 1$x$; END $$'],
      mysql: [`USE ${p.name}`, `DELETE FROM \`${p.name}\`.t`],
    }[engine];
    for (const statement of outside) {
      for (const [name, source] of [
        ['1_a.sql', statement],
        ['1_a.ts', code(`await db.execute(${JSON.stringify(statement)})`)],
      ]) {
        p.write({ [name]: source });
        expect(await failureOf(p.migrator().verify())).toMatchObject({
          code: 'UNSAFE_MIGRATION',
          message: expect.stringContaining('outside the scratch database'),
        });
        p.remove(name);
      }
    }
  });

  test('drops its scratch database, also after an interrupt', async () => {
    const p = await project(engine, {
      '1_a.ts': code(
        `console.log('in', await db.value('${CURRENT[engine]}')); await new Promise((resolve) => setTimeout(resolve, 6e5));`,
      ),
    });
    mkdirSync(`${p.root}/tmp`);
    const runner = p.start(['verify'], { env: { TMPDIR: `${p.root}/tmp` } });
    await until(() => runner.stdout.includes('\n'));
    const name = runner.stdout.trim().slice(3);
    const exists = async () =>
      engine === 'sqlite' ? existsSync(name) : (await p.column(DATABASES[engine])).includes(name);
    expect([name, await exists()]).toEqual([expect.stringContaining('milepost_scratch_'), true]);
    runner.child.kill('SIGINT');
    expect([(await runner.done).code, await exists(), readdirSync(`${p.root}/tmp`)]).toEqual([130, false, []]);
  });
});

describe.each(serverEngines)('the scratch server on %s', (engine) => {
  test("is the target's own only if that is local", async () => {
    const p = await project(engine, tables('a'));
    withoutInstalledServers(p);
    // Refused before any connection is tried.
    expect(await failureOf(p.migrator({ connection: `${engine}://app@db.invalid/shop` }).verify())).toMatchObject({
      code: 'SETTINGS',
      hint: expect.stringContaining('--scratch'),
    });
    expect(ids(await p.migrator({ connection: { url: p.url, database: uniqueName() } }).verify())).toEqual(['1_a']);
  });

  test('without the right to create a database, it says what to grant', async () => {
    const user = uniqueName();
    onTestFinished(() => query(servers[engine], `DROP USER ${user}`));
    const p = await project(engine, tables('a'));
    withoutInstalledServers(p);
    await p.query(
      engine === 'mysql'
        ? `CREATE USER ${user} IDENTIFIED BY 'letmein'; GRANT ALL ON ${p.name}.* TO ${user}`
        : `CREATE USER ${user} PASSWORD 'letmein'`,
    );
    expect(
      (await failureOf(p.migrator({ connection: { url: p.url, user, password: 'letmein' } }).verify())).hint,
    ).toMatch(/CREATEDB|Grant ALL ON/);
  });

  test.runIf(findProgram(engine === 'mysql' ? 'mariadbd' : 'initdb'))(
    "another server gets the target's encoding and may do anything; another address of the same one may not",
    async () => {
      const other = await (engine === 'mysql' ? startMysql : startPostgres)();
      onTestFinished(() => other.stop());
      const encoding =
        engine === 'mysql' ? 'SELECT @@character_set_database' : "SELECT lower(current_setting('server_encoding'))";
      const p = await project(
        engine,
        {
          '1_a.ts': code(
            `await db.execute('CREATE USER replayed'); if (await db.value("${encoding}") !== 'latin1') throw new Error('encoding');`,
          ),
        },
        { server: other.url },
      );
      await p.query(
        `CREATE DATABASE old ${engine === 'mysql' ? 'CHARSET latin1' : "TEMPLATE template0 ENCODING 'LATIN1'"}`,
      );
      const connection = { url: p.url, database: 'old' };
      const socket = engine === 'mysql' ? `${other.folder}/socket` : other.folder;
      expect(
        (await failureOf(p.migrator({ connection, scratch: `${other.url}?socket=${socket}` }).verify())).code,
      ).toBe('UNSAFE_MIGRATION');
      onTestFinished(() => query(servers[engine], 'DROP USER IF EXISTS replayed'));
      expect((await p.migrator({ connection, scratch: servers[engine] }).verify()).migrations).toMatchObject([
        { result: 'breakpoint' },
      ]);
    },
  );
});

test.runIf(servers.mysql)('on a shared MySQL server, even a hidden statement cannot reach real data', async () => {
  const p = await project('mysql');
  await p.query('CREATE TABLE real_data (n int); INSERT INTO real_data VALUES (1)');
  p.write({
    '1_a.sql': table('a')
      .replace(';', '; CREATE DEFINER=`root`@`localhost` VIEW v AS SELECT 1;')
      .replace('DROP', 'DROP VIEW v; DROP'),
    '2_b.sql': `PREPARE s FROM 'DELETE FROM ${p.name}.real_data'; EXECUTE s`,
  });
  expect((await p.migrator().verify()).migrations).toMatchObject([
    { result: 'ok' },
    { result: 'up-failed', error: { message: expect.stringContaining('denied') } },
  ]);
  expect(await p.column('SELECT n FROM real_data')).toEqual([1]);
});
