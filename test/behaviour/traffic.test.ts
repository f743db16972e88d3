import { spawnSync } from 'node:child_process';
import { existsSync, openSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, has, project, serverEngines, tables, until } from '../support/project.js';
import { LAUNCHER } from '../support/workspace.js';

const SLOW = {
  sqlite: 'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n',
  postgres: 'SELECT pg_sleep(600)',
  mysql: 'SELECT SLEEP(600)',
};
const SLEEPERS = {
  postgres: "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
  mysql: "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
};

/** Starts a commit whose second migration inserts a row and then runs for ever. */
async function stuck(engine) {
  const p = await project(engine, { ...tables('a'), '2_slow.sql': `INSERT INTO a VALUES (1);\n${SLOW[engine]}` });
  const runner = p.start(['commit', '-v']);
  await until(async () =>
    engine === 'sqlite' ? runner.stderr.includes('up of 2_slow') : (await p.column(SLEEPERS[engine])).length,
  );
  return [p, runner];
}

async function expectFinishedByRerun(p) {
  expect(await p.states()).toEqual(['committed', 'pending']);
  p.edit('2_slow.sql', SLOW[p.engine], '');
  await p.ok('commit');
  expect(await p.column('SELECT id FROM a')).toEqual([1]);
}

describe.each(engines)('disturbances on %s', (engine) => {
  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ])('%s cancels the statement and frees the lock', async (signal, exit) => {
    const [p, runner] = await stuck(engine);
    runner.child.kill(signal);
    // SQLite holds the thread, so there the signal itself ends the process; a shell shows the same code.
    expect(await runner.done).toMatchObject(
      engine === 'sqlite' ? { signal } : { code: exit, stderr: expect.stringContaining('2_slow.sql was interrupted') },
    );
    if (engine !== 'sqlite') expect(await p.column(SLEEPERS[engine])).toEqual([]);
    await expectFinishedByRerun(p);
  });

  test('a signal stops code that is waiting, and the JSON says so', async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_b.ts': code(
        "await db.execute('INSERT INTO a VALUES (1)'); db.log('paused'); await new Promise((resolve) => setTimeout(resolve, 6e5));",
      ),
    });
    const runner = p.start(['commit', '--json']);
    await until(() => runner.stderr.includes('paused'));
    runner.child.kill('SIGTERM');
    const { code: exit, stdout } = await runner.done;
    expect([exit, JSON.parse(stdout)]).toMatchObject([
      143,
      { migrations: [{ id: '1_a' }], error: { code: 'INTERRUPTED' } },
    ]);
    expect(await p.column('SELECT id FROM a')).toEqual([]);
  });

  test('a closed stdout pipe stops nothing and hides no failure', async () => {
    const p = await project(engine, { ...tables('a', 'b', 'c'), '4_bad.sql': 'SELECT * FROM absent' });
    const runner = p.start(['commit']);
    runner.child.stdout.destroy();
    expect([(await runner.done).code, await p.tables()]).toEqual([1, ['a', 'b', 'c']]);
  });

  test('a read-only database fails, and stays as it was', async () => {
    const p = await project(engine, tables('a', 'b'));
    await p.migrator().commit({ limit: 1 });
    const initSql = {
      sqlite: 'PRAGMA query_only = ON',
      postgres: 'SET default_transaction_read_only = on',
      mysql: 'SET SESSION TRANSACTION READ ONLY',
    }[engine];
    p.configure({ connection: { initSql } });
    expect(await p.run('commit')).toMatchObject({ code: 1, stderr: expect.stringMatching(/read.?only/i) });
    expect([await p.tables(), await p.states()]).toEqual([['a'], ['committed', 'pending']]);
  });

  test('logFile gets a line for each run and each failed statement', async () => {
    const p = await project(engine, { ...tables('a'), '2_b.sql': 'SELECT * FROM absent' });
    const migrator = p.migrator({ logFile: 'logs/migrate.jsonl' });
    await migrator.commit({ limit: 1 });
    await failureOf(migrator.commit());
    expect(
      readFileSync(`${p.root}/logs/migrate.jsonl`, 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { event: 'run', command: 'commit', ok: true, migrations: [{ id: '1_a' }] },
      { event: 'failed-statement', file: '2_b.sql', line: 1, sql: 'SELECT * FROM absent' },
      { event: 'run', ok: false, error: { code: 'MIGRATION_FAILED' } },
    ]);
  });
});

test('a full SQLite database fails its migration whole', async () => {
  const p = await project('sqlite', {
    ...tables('a'),
    '2_b.sql': 'INSERT INTO a VALUES (1); INSERT INTO a VALUES (zeroblob(1e6))',
  });
  p.configure({ connection: { initSql: 'PRAGMA max_page_count = 20' } });
  expect(await p.run('commit')).toMatchObject({ code: 1, stderr: expect.stringContaining('disk is full') });
  expect([await p.column('SELECT id FROM a'), await p.states()]).toEqual([[], ['committed', 'pending']]);
});

test.runIf(existsSync('/dev/full'))('output that cannot be written is a failure', async () => {
  const p = await project('sqlite');
  expect(
    spawnSync(process.execPath, [LAUNCHER, 'status', '--json'], {
      cwd: p.root,
      stdio: ['ignore', openSync('/dev/full', 'w'), 'ignore'],
    }).status,
  ).toBe(1);
});

describe.each(serverEngines)('live traffic on %s', (engine) => {
  async function behindTransaction(files, settings = {}) {
    const p = await project(engine, files);
    p.configure({ lockTimeout: '200ms', ...settings });
    const application = await p.session();
    await p.query('CREATE TABLE t (a int); CREATE TABLE log (n int)');
    await application.query('BEGIN; SELECT * FROM t');
    return [p, application];
  }

  test.each(['', '-- migrate:up transaction:false\n'])(
    'a schema change gives way and is retried, and nothing runs twice (%#)',
    async (marker) => {
      const [p, application] = await behindTransaction({
        '1_a.sql': `${marker}INSERT INTO log VALUES (1); ALTER TABLE t ADD b int; INSERT INTO log VALUES (2)`,
      });
      const runner = p.start(['commit']);
      await until(() => runner.stderr.includes('Retry 1 of 10'));
      expect(await p.column('SELECT count(*) FROM t')).toEqual([0]);
      await application.query('COMMIT');
      expect([(await runner.done).code, await p.column('SELECT n FROM log ORDER BY n')]).toEqual([0, [1, 2]]);
    },
  );

  test('a handler that catches everything does not get to swallow the timeout', async () => {
    const script =
      engine === 'mysql'
        ? 'CREATE PROCEDURE p() BEGIN DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN END; ALTER TABLE t ADD b int; END; CALL p()'
        : 'DO $$ BEGIN ALTER TABLE t ADD b int; EXCEPTION WHEN others THEN NULL; END $$';
    const [p, application] = await behindTransaction({ '1_a.sql': script });
    const runner = p.start(['commit', '-v']);
    await until(() => runner.stderr.includes('running the up'));
    await application.query(`${SLOW[engine].replace('600', '1.6')}; COMMIT`);
    expect([(await runner.done).code, await p.column('SELECT count(b) FROM t')]).toEqual([0, [0]]);
  });

  test.runIf(has(engine, 'blocks'))(
    'a body that commits and is then interrupted is in doubt, whatever its handlers say',
    async () => {
      const script =
        engine === 'mysql'
          ? 'BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN END; INSERT INTO a VALUES (1); COMMIT; DO SLEEP(600); END'
          : 'DO $$ BEGIN INSERT INTO a VALUES (1); COMMIT; PERFORM pg_sleep(600); END $$';
      const p = await project(engine, { ...tables('a'), '2_b.sql': script });
      const runner = p.start(['commit']);
      await until(async () => (await p.column(SLEEPERS[engine])).length);
      runner.child.kill('SIGINT');
      expect([
        (await runner.done).code,
        (await p.json('commit')).error.code,
        await p.column('SELECT id FROM a'),
      ]).toEqual([130, 'NEEDS_REPAIR', [1]]);
    },
  );

  test('retries run out', async () => {
    const [p] = await behindTransaction({ '1_a.sql': 'ALTER TABLE t ADD b int' }, { lockRetries: 1 });
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { hint: expect.stringContaining('lockTimeout') } });
    expect(await p.states()).toEqual(['pending']);
  });

  test('code is not run twice', async () => {
    const [p] = await behindTransaction({
      '1_a.ts': code("db.log('started'); await db.execute('ALTER TABLE t ADD b int')"),
    });
    const { code: exit, stderr } = await p.run('commit');
    expect([exit, stderr.match(/^started/gm)]).toEqual([1, ['started']]);
  });

  test.runIf(has(engine, 'timeoutOnEveryStatement'))('the server enforces statementTimeout', async () => {
    const p = await project(engine, {
      '1_a.sql': `CREATE TABLE t AS ${SLOW[engine]}::text AS n`.replace(engine === 'mysql' ? '::text' : '', ''),
    });
    expect((await failureOf(p.migrator({ statementTimeout: '300ms' }).commit())).message).toMatch(/statement.time/);
    expect([await p.tables(), await p.states()]).toEqual([[], ['pending']]);
  });

  test('a lost connection exits with 4, and the same command finishes', async () => {
    const [p, runner] = await stuck(engine);
    const [id] = await p.column(SLEEPERS[engine]);
    await p.query(engine === 'mysql' ? `KILL ${id}` : `SELECT pg_terminate_backend(${id})`);
    expect(await runner.done).toMatchObject({ code: 4, stderr: expect.stringContaining('lost its connection') });
    await expectFinishedByRerun(p);
  });

  test.runIf(has(engine, 'abandonsDeadClients'))(
    "a killed runner's long statement does not keep the lock",
    async () => {
      const [p, runner] = await stuck(engine);
      runner.child.kill('SIGKILL');
      await expectFinishedByRerun(p);
    },
  );
});
