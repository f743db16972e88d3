import { describe, expect, onTestFinished, test } from 'vitest';
import { query, withDatabaseName } from '../support/database.js';
import { code, engines, failureOf, project, serverEngines, servers, until } from '../support/project.js';
import { startPgbouncer } from '../support/servers.js';

const retriesOf = (p) => p.events.flatMap(({ message }) => /(Early r|R)etry \d+ of \d+/.exec(message)?.[0] ?? []);
const WAITERS = {
  postgres: "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
  mysql: "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND state LIKE '%metadata lock'",
};

async function behindReader(engine, files) {
  const p = await project(engine, files);
  await p.query('CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE orders (id int); INSERT INTO users VALUES (1)');
  const application = await p.session();
  await application.query('BEGIN; SELECT * FROM users');
  return [p, application];
}

describe.each(serverEngines)('early tries on %s', { tags: 'long' }, (engine) => {
  // A script that names the setting counts as setting it, so a function reads it.
  const createReader =
    engine === 'mysql'
      ? 'CREATE FUNCTION wait_now() RETURNS int NO SQL RETURN @@lock_wait_timeout'
      : "CREATE FUNCTION wait_now() RETURNS text LANGUAGE sql AS $$ SELECT current_setting('lock_timeout') $$";
  const [brief, ordinary] = engine === 'mysql' ? ['1', '5'] : ['400ms', '5s'];
  const see = `CREATE TABLE seen AS SELECT wait_now() AS value`;
  const setOwn = engine === 'mysql' ? 'SET lock_wait_timeout = 5' : "SET lock_timeout = '5s'";
  const inCode = (exports) => ({ '1_a.js': code(`await db.execute(${JSON.stringify(see)})`, exports) });

  test.each([
    ['a script', { '1_a.sql': see }, {}, brief],
    ['a stepwise script', { '1_a.sql': `-- migrate:up transaction:false\n${see}` }, {}, brief],
    ['idempotent code', inCode('export const idempotent = true;'), {}, brief],
    ['other code', inCode(''), {}, ordinary],
    ['a script that sets its own', { '1_a.sql': `${see}; ${setOwn}` }, {}, ordinary],
    ['lockTimeout', { '1_a.sql': see }, { lockTimeout: '5s' }, ordinary],
    ['initSql', { '1_a.sql': see }, { connection: { initSql: setOwn } }, ordinary],
    ['no retries', { '1_a.sql': see }, { lockRetries: 0 }, ordinary],
  ])('the wait that the server sees: %s', async (_, files, settings, wanted) => {
    const p = await project(engine, files);
    await p.query(createReader);
    p.configure(settings);
    await p.ok('commit');
    expect((await p.column('SELECT value FROM seen')).map(String)).toEqual([wanted]);
  });

  test('the brief wait does not outlast its migration, even after a try has failed', async () => {
    const [p, application] = await behindReader(engine, {
      '1_a.sql': 'ALTER TABLE users ADD b int',
      '2_b.js': inCode('')['1_a.js'],
    });
    await p.query(createReader);
    const run = p.migrator().commit();
    await until(async () => (await p.column(WAITERS[engine])).length);
    // This write queues behind the migration, and gets through while the reader is still there.
    await p.query('INSERT INTO users (id) VALUES (2)');
    await until(() => retriesOf(p).length);
    await application.query('COMMIT');
    await run;
    expect([retriesOf(p)[0], (await p.column('SELECT value FROM seen')).map(String)]).toEqual([
      'Early retry 1 of 6',
      [ordinary],
    ]);
  });

  test('code cannot swallow the timeout of an early try', async () => {
    const body = "try { await db.execute('ALTER TABLE users ADD b int'); } catch {}";
    const guarded =
      engine === 'mysql'
        ? body
        : "await db.transaction(() => db.execute('ALTER TABLE users ADD b int')).catch(() => {});";
    const [p, application] = await behindReader(engine, {
      '1_a.js': code(guarded, 'export const idempotent = true; export const transaction = false;'),
    });
    const run = p.migrator().commit();
    await until(() => retriesOf(p).length);
    await application.query('COMMIT');
    await run;
    expect(await p.column('SELECT count(b) FROM users')).toEqual([0]);
  });

  test('all ordinary tries follow the early ones', { tags: 'long' }, async () => {
    const [p] = await behindReader(engine, { '1_a.sql': 'ALTER TABLE users ADD b int' });
    await failureOf(p.migrator({ lockRetries: 1 }).commit());
    expect([retriesOf(p), await p.states()]).toEqual([['Early retry 1 of 1', 'Retry 1 of 1'], ['pending']]);
  });

  test('a batch gives way to a row that the application holds', async () => {
    const [p, application] = await behindReader(engine, {});
    await application.query('COMMIT');
    await p.query('ALTER TABLE users ADD n int; INSERT INTO users VALUES (2, 0)');
    p.write({ '1_a.sql': '-- migrate:batch\nUPDATE users SET n = 7;' });
    await application.query('BEGIN; UPDATE users SET n = 1 WHERE id = 2');
    const run = p.migrator().commit({ online: true, large: 0 });
    await until(() => retriesOf(p).length);
    await application.query('COMMIT');
    await run;
    expect([retriesOf(p)[0], await p.column('SELECT n FROM users')]).toEqual(['Early retry 1 of 6', [7, 7]]);
  });
});

describe.runIf(engines.includes('postgres'))('early tries and deadlocks on PostgreSQL', () => {
  test.each([{}, { atomic: true }])('the application is not the victim (%j)', async (options) => {
    const [p, application] = await behindReader('postgres', {
      '1_a.sql': 'ALTER TABLE orders ADD a int; ALTER TABLE users ADD b int',
    });
    const run = p.migrator().commit(options);
    await until(async () => (await p.column(WAITERS.postgres)).length);
    await application.query('SELECT pg_sleep(1.1); SELECT * FROM orders; COMMIT');
    await run;
    expect(await p.states()).toEqual(['committed']);
  });

  test('a holder that yields only to a waiter of deadlock_timeout is still outlasted', async () => {
    const [p, application] = await behindReader('postgres', { '1_a.sql': 'ALTER TABLE users ADD b int' });
    const run = p.migrator({ lockRetries: 1 }).commit();
    const hasWaited = `${WAITERS.postgres} AND now() - query_start > current_setting('deadlock_timeout')::interval`;
    await until(async () => (await p.column(hasWaited)).length);
    await application.query('COMMIT');
    await run;
    expect([retriesOf(p), await p.states()]).toEqual([['Early retry 1 of 1'], ['committed']]);
  });

  test('a block with a handler and a deferred trigger keep their waits', async () => {
    const note = "INSERT INTO seen VALUES (current_setting('lock_timeout'))";
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE seen (value text); CREATE TABLE t (id int);
        DO $$ BEGIN ${note}; EXCEPTION WHEN others THEN NULL; END $$;
        DO $$ BEGIN ${note}; EXCEPTION WHEN lock_not_available THEN NULL; END $$;`.replaceAll(
        'lock_timeout',
        "lock_' || 'timeout",
      ),
      '2_b.sql': `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${note}; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER f AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION f();`,
      '3_c.sql': `INSERT INTO t VALUES (1); ${note}`,
    });
    await p.migrator().commit();
    expect(await p.column('SELECT value FROM seen')).toEqual(['0', '5s', '400ms', '5s']);
  });
});

test.runIf(servers.pgbouncer)('behind a pooler the wait is brief too, and is not left on its connections', async () => {
  const p = await project('postgres', {
    '1_a.sql': "CREATE TABLE seen AS SELECT current_setting('lock_' || 'timeout') AS value",
  });
  const pooler = await startPgbouncer(servers.postgres);
  onTestFinished(() => pooler.stop());
  const url = withDatabaseName(pooler.url, p.name);
  await p.migrator({ connection: url }).commit();
  expect([await p.column('SELECT value FROM seen'), await query(url, 'SHOW lock_timeout')]).toEqual([
    ['400ms'],
    [['0']],
  ]);
});
