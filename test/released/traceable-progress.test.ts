// In a run of 50 or more quick migrations on MySQL, the release with format 1 sends many statements under one record, marked
// `traceable`. If the runner is killed and one of them then fails, only the catalogue tells how far the server got.
import { describe, expect, test } from 'vitest';
import { project, servers, until } from '../support/project.js';
import { commandOf, describeEachRelease } from './each-release.js';

const QUICK = Object.fromEntries(
  Array.from({ length: 50 }, (_, i) => [`${i + 1}_m.sql`, `CREATE TABLE t${i + 1} (a int);`]),
);
const STATEMENTS = [
  "CREATE TABLE u (`key` decimal(5, 2) COMMENT 'x', A int, PRIMARY KEY (`key`), KEY (a, `key`), CHECK (a > 0));",
  'CREATE INDEX by_a ON u (a);',
  'CREATE TABLE v (b int);',
  'INSERT INTO v VALUES (1);',
];
const withTypoIn = (number) => STATEMENTS.map((text, i) => (i + 1 === number ? text.replace(');', ',);') : text));

/** What the first three statements have made so far. */
async function made(p) {
  const tables = await p.tables();
  const indexes = await p.column(
    'SELECT index_name FROM information_schema.statistics WHERE table_schema = DATABASE()',
  );
  return ['u', 'by_a', 'v'].filter((name) => [...tables, ...indexes].includes(name));
}

/** Has today's build finish the run, and checks that every statement took effect once. */
async function expectToFinish(p) {
  await p.ok('commit');
  expect(await made(p)).toEqual(['u', 'by_a', 'v']);
  expect(await p.column('SELECT b FROM v')).toEqual([1]);
  expect(await p.tables()).toContain('t50');
  expect(await p.column('SELECT filename FROM migrations WHERE committed_at IS NULL')).toEqual([]);
}

function defineTests(release) {
  /** The release is killed while its packet waits, and the server then goes on to a statement that fails. */
  async function failedAfterKill(statements, { file = '6_m.sql', meanwhile = 'DO 1' } = {}) {
    const p = await project('mysql', { ...QUICK, [file]: statements.join('\n') });
    const released = commandOf(release, p);
    await released.exits(0, 'setup');
    // An uncommitted row with the same file name holds the packet back at that migration's first record.
    const other = await p.session();
    await other.query(`BEGIN; INSERT INTO migrations (filename) VALUES ('${file}')`);
    const runner = released.start(['commit']);
    const sessions = 'SELECT 1 FROM information_schema.processlist WHERE db = DATABASE()';
    await until(async () => (await p.column(`${sessions} AND info LIKE 'INSERT%''${file}%'`)).length > 0);
    await p.query(meanwhile);
    runner.child.kill('SIGKILL');
    await runner.done;
    await other.query('ROLLBACK');
    await until(async () => (await other.query(sessions)).length === 1);

    const unfinished = await p.query('SELECT filename, progress FROM migrations WHERE committed_at IS NULL');
    expect(unfinished.map(([name, progress]) => [name, JSON.parse(progress)])).toMatchObject([
      [file, { done: 0, running: 3, traceable: true }],
    ]);
    return p;
  }

  test.each([1, 2, 3])('finds out from the catalogue that statement %i failed after a kill', async (number) => {
    const p = await failedAfterKill(withTypoIn(number));
    expect(await made(p)).toEqual(['u', 'by_a'].slice(0, number - 1));
    expect((await p.json('commit', '--dry-run')).migrations[0].statements).toHaveLength(5 - number);
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: '6_m.sql', line: number } });
    p.edit('6_m.sql', ',)', ')');
    await expectToFinish(p);
  });

  test('does not take a table that someone else made meanwhile for its own', async () => {
    const p = await failedAfterKill(STATEMENTS, { meanwhile: 'CREATE TABLE v (b int, other text)' });
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: '6_m.sql', line: 3 } });
    expect(await p.query('SELECT b, other FROM v')).toEqual([]);
    await p.query('DROP TABLE v');
    await expectToFinish(p);
  });

  test('traces a repeatable migration too', async () => {
    const p = await failedAfterKill(withTypoIn(3), { file: 'R__r.sql' });
    expect(await made(p)).toEqual(['u', 'by_a']);
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: 'R__r.sql', line: 3 } });
    p.edit('R__r.sql', ',)', ')');
    await expectToFinish(p);
  });

  test('refuses to trace statements that were edited since they were sent', async () => {
    const p = await failedAfterKill(withTypoIn(2));
    p.edit('6_m.sql', ',)', ')');
    expect(await p.json('commit')).toMatchObject({
      exit: 3,
      error: { message: expect.stringContaining('edited somewhere in statements 1 to 3') },
    });
    expect(await made(p)).toEqual(['u']);
    await p.ok('repair', '6_m', '--resume-at', '2');
    await expectToFinish(p);
  });
}

describe.runIf(servers.mysql)('on mysql', () => {
  describeEachRelease('traceable progress left by', defineTests, { versions: ['format-1'] });
});
