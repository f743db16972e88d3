import { describe, expect, test } from 'vitest';
import { code, has, project, sections, serverEngines, tables, until } from '../support/project.js';

const STEAL = "UPDATE migrations_lock SET owner = 'another'";
const LEASE = { lock: 'lease', leaseTime: '1h' };

describe.each(serverEngines)('a runner on %s that has lost its lease', (engine) => {
  /** A statement that waits for as long as another session holds the gate. It holds no lock that the thief needs. */
  const WAIT = engine === 'mysql' ? "GET_LOCK(CONCAT(DATABASE(), '-gate'), 600)" : 'pg_advisory_xact_lock_shared(7)';
  const GATE = {
    mysql: {
      close: `SELECT ${WAIT}`,
      open: "SELECT RELEASE_LOCK(CONCAT(DATABASE(), '-gate'))",
      waiting: "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User lock'",
    },
    postgres: {
      close: 'SELECT pg_advisory_lock(7)',
      open: 'SELECT pg_advisory_unlock(7)',
      waiting: "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'",
    },
  }[engine];
  const INSERT = `SELECT ${WAIT}; INSERT INTO a VALUES (1)`;
  const stateOf = async (p) => ({
    history: await p.query('SELECT * FROM migrations ORDER BY id'),
    rows: await p.column('SELECT id FROM a'),
    tables: await p.tables(),
  });

  /** Takes the lease away while the command waits at the gate. After that it must store nothing. */
  async function expectFenced(p, args, theft = STEAL) {
    const gate = await p.session();
    await gate.query(GATE.close);
    const runner = p.start([...args, '--json']);
    await until(async () => (await p.column(GATE.waiting)).length > 0);
    await p.query(theft);
    const before = await stateOf(p);
    await gate.query(GATE.open);
    const { code: exit, stdout } = await runner.done;
    expect({ exit, code: JSON.parse(stdout).error?.code }).toEqual({ exit: 4, code: 'LOCK_LOST' });
    expect(await stateOf(p)).toEqual(before);
  }

  async function withLease(files, settings = {}) {
    const p = await project(engine, { ...tables('a'), ...files });
    p.configure({ ...LEASE, lockTimeout: 0, ...settings });
    await p.ok('commit', '1');
    return p;
  }

  const inBlock =
    engine === 'mysql' ? `BEGIN NOT ATOMIC COMMIT; DO ${WAIT}; END` : `DO $$ BEGIN COMMIT; PERFORM ${WAIT}; END $$`;
  test.each([
    ['a whole migration', sections(INSERT)],
    ['the progress after a statement', sections(INSERT, '', 'transaction:false')],
    [
      'the end of a stepwise migration',
      sections(`INSERT INTO a SELECT 1 FROM (SELECT ${WAIT}) w`, '', 'transaction:false'),
    ],
    ["a script's own transaction", `SELECT 1; BEGIN; ${INSERT}; COMMIT; BEGIN; INSERT INTO a VALUES (2); COMMIT`],
    [
      'the mark before a standalone statement',
      engine === 'mysql'
        ? `SET @w = (SELECT 1); DO ${WAIT}; CREATE TABLE b (id int)`
        : `SELECT set_config('work_mem', '9MB', false), ${WAIT}; CREATE INDEX CONCURRENTLY ON a (id)`,
    ],
    ...(has(engine, 'blocks')
      ? [['the record after a standalone statement', `${inBlock}; INSERT INTO a VALUES (1)`]]
      : []),
  ])('does not store %s', async (_, script) => {
    await expectFenced(await withLease({ '2_b.sql': script }), ['commit']);
  });

  const wait = `await db.all(${JSON.stringify(`SELECT ${WAIT}`)});`;
  test.each([
    ['a write without a transaction', `${wait} await db.execute('INSERT INTO a VALUES (1)');`],
    [
      'a transaction of its own',
      `await db.transaction(async () => { ${wait} await db.execute('INSERT INTO a VALUES (1)'); });`,
    ],
    [
      "a backfill's checkpoint",
      `await db.table('k').eachBatch({}, async () => { ${wait} await db.execute('INSERT INTO a VALUES (1)'); });`,
    ],
  ])('does not store, from code, %s', async (_, body) => {
    const p = await withLease({ '2_b.ts': code(body, 'export const transaction = false;') });
    await p.query('CREATE TABLE k (id int PRIMARY KEY); INSERT INTO k VALUES (1)');
    await expectFenced(p, ['commit']);
  });

  test.each([['rollback'], ['redo']])('does not store the down of a %s', async (command) => {
    const p = await withLease({ '2_b.sql': sections('SELECT 1', INSERT) });
    await p.ok('commit');
    await expectFenced(p, [command]);
  });

  test("does not store anything once the lease's row is gone", async () => {
    await expectFenced(await withLease({ '2_b.sql': INSERT }), ['commit'], 'DELETE FROM migrations_lock');
  });

  test.runIf(engine === 'postgres')('does not store an atomic run', async () => {
    await expectFenced(await withLease({ '2_b.sql': 'CREATE TABLE b ()', '3_c.sql': INSERT }), ['commit', '--atomic']);
  });

  test.runIf(engine === 'postgres')('is stopped under repeatable read too', async () => {
    const connection = { initSql: "SET default_transaction_isolation = 'repeatable read'" };
    await expectFenced(await withLease({ '2_b.sql': INSERT }, { connection }), ['commit']);
  });

  test.each([
    ['a mark', (migrator, confirm) => migrator.commit({ mark: true, confirm })],
    ['a repair', (migrator, confirm) => migrator.repair('1_a', { as: 'pending', confirm })],
    ["a rollback's selection", (migrator, confirm) => migrator.rollback({ confirm })],
  ])('does not store %s', async (_, command) => {
    const p = await withLease(tables('a', 'b'));
    const before = await stateOf(p);
    const failure = await command(p.migrator(LEASE), () => p.query(STEAL).then(() => true)).catch((error) => error);
    expect({ code: failure.code, state: await stateOf(p) }).toEqual({ code: 'LOCK_LOST', state: before });
  });

  test('does not store what it adopts', async () => {
    const p = await withLease({
      '2_b.mjs': `import { execFileSync } from 'node:child_process'; if (process.env.THIEF) execFileSync(process.execPath, ['--input-type=module', '-e', process.env.THIEF]); export const up = 'SELECT 1';`,
    });
    await p.query(
      "CREATE TABLE schema_migrations (version varchar(9)); INSERT INTO schema_migrations VALUES ('1'), ('2')",
    );
    // The module is loaded under the lock, which is the moment to take the lease away.
    const support = new URL('../support/database.js', import.meta.url).href;
    const THIEF = `await (await import('${support}')).query('${p.url}', ${JSON.stringify(STEAL)})`;
    expect((await p.start(['adopt'], { env: { THIEF } }).done).code).toBe(4);
    expect(await p.column('SELECT filename FROM migrations')).toEqual(['1_a.sql']);
  });
});

describe.each(serverEngines)('a lease on %s', (engine) => {
  test('is not lost to its own heartbeat under snapshot isolation', async () => {
    const isolated = {
      mysql: ['/*M!100618 SET innodb_snapshot_isolation = ON */', 'DO SLEEP(1)'],
      postgres: ["SET default_transaction_isolation = 'repeatable read'", 'SELECT pg_sleep(1)'],
    };
    const [initSql, sleep] = isolated[engine];
    const p = await project(engine, {
      ...tables('a'),
      '2_b.sql': `SELECT * FROM a; INSERT INTO a VALUES (1); ${sleep}`,
    });
    p.configure({ lock: 'lease', leaseTime: '2s', lockRetries: 0, connection: { initSql } });
    await p.ok('commit');
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });
});
