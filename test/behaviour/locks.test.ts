import { describe, expect, test } from 'vitest';
import { query, withDatabaseName } from '../support/database.js';
import { code, engines, project, sections, serverEngines, servers, table, tables, until } from '../support/project.js';

/** Code that says it has started, and then waits until the file `go` exists. */
const PAUSE =
  "db.log('paused'); while (!(await import('node:fs')).existsSync('go')) await new Promise((resolve) => setTimeout(resolve, 20));";

async function paused(p, ...args) {
  const runner = p.start(args);
  await until(() => runner.stderr.includes('paused'));
  return runner;
}

async function waiter(p, ...args) {
  const runner = p.start(args);
  await until(() => runner.stderr.includes('Waiting for'));
  return runner;
}

const setups = [...engines.map((engine) => [engine, 'auto']), ...serverEngines.map((engine) => [engine, 'lease'])];

describe.each(setups)('runners on %s with lock: %s', (engine, lock) => {
  async function withPause(settings = {}) {
    const p = await project(engine, {
      ...tables('a'),
      '2_pause.ts': code(`${PAUSE} await db.execute('INSERT INTO a VALUES (1)');`),
      '3_c.sql': table('c'),
    });
    p.configure({ lock, leaseTime: '2s', ...settings });
    return p;
  }

  test('a waiter names the holder, and then does what is left', async () => {
    const p = await withPause();
    const first = await paused(p, 'commit', '2');
    const second = await waiter(p, 'commit');
    expect(second.stderr).toMatch(
      engine === 'mysql' && lock === 'auto' ? /connection \d+/ : new RegExp(String(first.child.pid)),
    );
    expect((await p.run('status')).code).toBe(0);
    p.put({ go: '' });
    expect([(await first.done).code, (await second.done).stdout]).toEqual([
      0,
      expect.stringContaining('Committed 1 migration as group 2'),
    ]);
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test("a waiter that gives up leaves the lock alone, and a dead runner's lock frees itself", async () => {
    const p = await withPause({ lockWait: 0 });
    const first = await paused(p, 'commit');
    for (const _ of [1, 2]) expect(await p.json('commit')).toMatchObject({ exit: 4, error: { code: 'LOCK_TIMEOUT' } });
    first.child.kill('SIGKILL');
    await first.done;
    p.put({ go: '' });
    p.configure({ lock, leaseTime: '2s' });
    await p.ok('commit');
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test('a rollback that waited while the history changed is refused', async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_b.ts': `export const up = 'SELECT 1'; export async function down(db) { ${PAUSE} }`,
    });
    p.configure({ lock });
    await p.migrator().commit();
    const first = await paused(p, 'rollback', '1');
    const second = await waiter(p, 'rollback', '1');
    p.put({ go: '' });
    expect([(await first.done).code, (await second.done).code, await p.tables()]).toEqual([0, 3, ['a']]);
  });

  if (lock !== 'lease') return;

  test('a runner that has lost its lease stops before its next write', async () => {
    const p = await withPause();
    const first = await paused(p, 'commit');
    first.child.kill('SIGSTOP');
    p.put({ go: '' });
    await p.ok('commit');
    first.child.kill('SIGCONT');
    expect(await first.done).toMatchObject({ code: 4, stderr: expect.stringContaining('taken over the lock') });
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test('the write itself fails once the lease has passed on, before any heartbeat notices', async () => {
    const p = await withPause({ leaseTime: '1h' });
    const first = await paused(p, 'commit');
    await p.query("UPDATE migrations_lock SET owner = 'another'");
    p.put({ go: '' });
    expect((await first.done).code).toBe(4);
    expect([await p.column('SELECT id FROM a'), await p.tables()]).toEqual([[], ['a']]);
  });
});

test.runIf(servers.mysql)('the lock holds while MySQL runners change connections between migrations', async () => {
  const files = Array.from({ length: 30 }, (_, i) => [`${i + 2}_m.sql`, `SET @n = ${i}; INSERT INTO a VALUES (@n)`]);
  const p = await project('mysql', { ...tables('a'), ...Object.fromEntries(files) });
  await Promise.all([1, 2, 3, 4].map(() => p.ok('commit')));
  expect(await p.query('SELECT count(*), count(DISTINCT id) FROM a')).toEqual([[30, 30]]);
});

test.runIf(servers.postgres)(
  'a waiter does not deadlock a concurrent index build, which outlasts lockTimeout',
  async () => {
    const p = await project('postgres', { '1_a.sql': 'CREATE INDEX CONCURRENTLY i ON t (n)' });
    p.configure({ lockTimeout: '50ms', lockRetries: 0 });
    const application = await p.session();
    await p.query('CREATE TABLE t (n int)');
    await application.query('BEGIN; INSERT INTO t VALUES (1)');
    const first = p.start(['commit']);
    await until(async () => (await p.column("SELECT 1 FROM pg_class WHERE relname = 'i'")).length);
    const second = await waiter(p, 'commit');
    await application.query('SELECT pg_sleep(1.2); COMMIT');
    expect([(await first.done).code, (await second.done).code]).toEqual([0, 0]);
    expect(await p.column("SELECT indisvalid FROM pg_index WHERE indexrelid = 'i'::regclass")).toEqual([true]);
  },
);

describe.runIf(servers.pgbouncer)('through PgBouncer in transaction mode', () => {
  test('settings hold for their own migration, and leak to no other client', async () => {
    const p = await project('postgres', {
      '1_a.sql': sections(
        'CREATE SCHEMA s; SET search_path = s; CREATE TABLE a (); CREATE TABLE b ()',
        '',
        'transaction:false',
      ),
      '2_b.sql': 'CREATE TABLE c ()',
    });
    const url = withDatabaseName(servers.pgbouncer, p.name);
    p.configure({ connection: { searchPath: 'tenant' } });
    await p.ok('commit', '--url', url);
    expect(
      await p.column(
        "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname IN ('s', 'tenant', 'public') ORDER BY 1",
      ),
    ).toEqual(['s.a', 's.b', 'tenant.c', 'tenant.migrations', 'tenant.migrations_lock']);
    for (const _ of [1, 2, 3, 4])
      expect(await query(url, "SELECT current_setting('search_path'), current_setting('lock_timeout')")).toEqual([
        ['"$user", public', '0'],
      ]);
  });

  test.each(['pooled', 'direct'])('a runner on the other route waits for a %s one', async (route) => {
    const p = await project('postgres', {
      ...tables('a'),
      '2_pause.ts': code(`${PAUSE} await db.execute('INSERT INTO a VALUES (1)');`),
    });
    const urls = [withDatabaseName(servers.pgbouncer, p.name), p.url];
    if (route === 'direct') urls.reverse();
    const first = await paused(p, 'commit', '--url', urls[0]);
    const second = await waiter(p, 'commit', '--url', urls[1]);
    p.put({ go: '' });
    expect([(await first.done).code, (await second.done).code, await p.column('SELECT id FROM a')]).toEqual([
      0,
      0,
      [1],
    ]);
  });
});
