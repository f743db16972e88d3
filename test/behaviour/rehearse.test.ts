import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { code, engines, project, serverEngines } from '../support/project.js';

const BLOCKING = {
  sqlite: 'CREATE INDEX i ON orders (total);',
  postgres: 'ALTER TABLE orders ALTER total TYPE bigint;',
  mysql: 'ALTER TABLE orders MODIFY total bigint;',
};

async function shop(engine, files) {
  const rows = Array.from({ length: 50 }, (_, i) => `(${i}, 1)`);
  const p = await project(engine, {
    '1_orders.sql': `CREATE TABLE orders (id int PRIMARY KEY, total int); INSERT INTO orders VALUES ${rows};`,
  });
  await p.migrator().commit();
  await p.query(engine === 'mysql' ? 'ANALYZE TABLE orders' : 'ANALYZE orders');
  p.write(files);
  return p;
}

describe.each(engines)('rehearse on %s', (engine) => {
  test("weighs what a statement does by the live table's size, and changes nothing", async () => {
    const p = await shop(engine, {
      '2_change.sql': `CREATE TABLE fresh (a int);\nCREATE INDEX f ON fresh (a);\n${BLOCKING[engine]}`,
    });
    const work = engine === 'sqlite' ? 'index' : 'rewrite';
    const statement = {
      id: '2_change',
      file: '2_change.sql',
      line: 3,
      table: 'orders',
      work,
      blocks: true,
      rows: 50,
      online: false,
    };
    expect(await p.json('rehearse')).toMatchObject({ exit: 0, statements: [statement] });
    const { code: exit, stdout } = await p.run('rehearse', '--large', '50');
    expect([exit, stdout]).toEqual([
      5,
      expect.stringMatching(/^✗ 2_change.sql, line 3: blocks .*writes on orders \(50 rows/),
    ]);
    p.edit('2_change.sql', BLOCKING[engine], `-- migrate:allow blocking\n${BLOCKING[engine]}`);
    expect([(await p.run('rehearse', '--large', '0')).code, (await p.json('lint')).findings]).toEqual([0, []]);
    expect([await p.tables(), await p.states()]).toEqual([['orders'], ['committed', 'pending']]);
  });

  test('watches code, and follows a table that was renamed', async () => {
    const p = await shop(engine, {
      '2_rename.sql': 'ALTER TABLE orders RENAME TO sales;',
      '3_code.js': code(`await db.execute(${JSON.stringify(BLOCKING[engine].replace('orders', 'sales'))});`),
    });
    const { statements } = await p.migrator({ largeTable: 10 }).rehearse();
    expect(statements.filter(({ fails }) => fails)).toMatchObject([{ id: '3_code', table: 'sales', rows: 50 }]);
  });
});

test('--since judges what a branch has added, also where it is committed', async () => {
  const p = await shop('sqlite', { '2_old.sql': 'CREATE INDEX old ON orders (id, total);' });
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], { cwd: p.root });
  for (const args of [
    ['init', '-q'],
    ['add', 'database'],
    ['commit', '-qm', 'Start'],
  ])
    git(...args);
  p.write({ '3_new.sql': BLOCKING.sqlite });
  await p.ok('commit');
  expect(await p.json('rehearse', '--since', 'HEAD', '--large', '0')).toMatchObject({
    exit: 5,
    statements: [{ id: '3_new' }],
  });
});

describe.each(serverEngines)('rehearse on %s', (engine) => {
  test('calls unknown what it cannot see, and does not wait for a locked table', async () => {
    const hidden = {
      postgres: `DO $$ BEGIN IF EXISTS (SELECT FROM orders WHERE total = 7) THEN ${BLOCKING.postgres} END IF; END $$;`,
      mysql: `CREATE PROCEDURE widen() ${BLOCKING.mysql} CALL widen();`,
    };
    const p = await shop(engine, { '2_hidden.sql': hidden[engine] });
    await (await p.session()).query(engine === 'mysql' ? 'LOCK TABLES orders WRITE' : 'BEGIN; LOCK orders');
    expect(await p.json('rehearse', '--large', '0')).toMatchObject({
      exit: 0,
      statements: [{ work: 'unknown' }],
      stderr: expect.stringContaining('is not known to be safe'),
    });
  });
});

describe.runIf(engines.includes('postgres'))('rehearse and --online on PostgreSQL', () => {
  const engine = 'postgres';
  const level = 'ISOLATION LEVEL REPEATABLE READ';
  test.each([
    `BEGIN; SET TRANSACTION ${level};`,
    `BEGIN; SET LOCAL work_mem = '8MB'; SHOW work_mem; SET LOCAL transaction_isolation = 'serializable';`,
    `BEGIN; LOCK orders; SET CONSTRAINTS ALL DEFERRED; SET TRANSACTION ${level};`,
    `SELECT 1; COMMIT; BEGIN; SET TRANSACTION ${level};`,
    `SELECT 1; COMMIT; BEGIN ${level};`,
  ])('takes what commit takes: %s', async (start) => {
    const p = await shop(engine, { '2_change.sql': `${start}\n${BLOCKING.postgres}\nCOMMIT;` });
    const { statements } = await p.migrator().rehearse({ large: 0 });
    expect(statements.filter(({ blocks }) => blocks)).toMatchObject([{ line: 2, table: 'orders', work: 'rewrite' }]);
    await p.migrator().commit();
    expect(await p.states()).toEqual(['committed', 'committed']);
  });

  test.each([
    ['LOCK orders; INSERT INTO archive TABLE orders;', /scans orders while/],
    [
      'CREATE SCHEMA s; ALTER TABLE orders SET SCHEMA s; ALTER TABLE s.orders RENAME TO o; CREATE INDEX ON s.o (total);',
      /not clear which table o is/,
    ],
  ])('--online finds the large table in: %s', async (change, reason) => {
    const p = await shop(engine, { '2_change.sql': `CREATE TABLE archive (id int, total int); ${change}` });
    await expect(p.migrator().commit({ online: true, large: 10, dryRun: true })).rejects.toThrow(reason);
  });
});
