import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, sections, until } from '../support/project.js';

const SIZE = 60;
const numbers = (count) => Array.from({ length: count }, (_, i) => i + 1);
const KEY = { sqlite: 'integer PRIMARY KEY', postgres: 'serial PRIMARY KEY', mysql: 'int AUTO_INCREMENT PRIMARY KEY' };

/** Enough quick migrations to share commits on SQLite, and packets on MySQL. */
function quick(engine) {
  const up = (n) =>
    `CREATE TABLE t${n} (id ${KEY[engine]}, a int NOT NULL);\nCREATE INDEX i${n} ON t${n} (a);\nINSERT INTO t${n} (a) VALUES (${n});`;
  return Object.fromEntries(numbers(SIZE).map((n) => [`${n}_m.sql`, sections(up(n), `DROP TABLE t${n};`)]));
}

describe.each(engines)('a long run on %s', (engine) => {
  test('records and reports each migration as a short run does, and is rolled back', async () => {
    const p = await project(engine, quick(engine));
    const result = await p.migrator().commit();
    expect(ids(result)).toEqual(numbers(SIZE).map((n) => `${n}_m`));
    expect(
      p.events.filter(({ type }) => type === 'start' || type === 'finish').map(({ type, id }) => `${type} ${id}`),
    ).toEqual(ids(result).flatMap((id) => [`start ${id}`, `finish ${id}`]));
    const { migrations } = await p.migrator().status();
    expect(
      migrations.filter(({ state, group, durationMs }) => state === 'committed' && group === 1 && durationMs !== null),
    ).toHaveLength(SIZE);
    expect(result.migrations.every(({ durationMs }) => Number.isInteger(durationMs))).toBe(true);
    p.edit('7_m.sql', 'CREATE INDEX', 'create  index');
    p.edit('8_m.sql', '(8)', '(9)');
    expect((await p.states()).slice(6, 8)).toEqual(['committed', 'modified']);
    expect(ids(await p.migrator().rollback())).toEqual(ids(result).toReversed());
    expect(await p.tables()).toEqual([]);
  });

  test.each([
    [1, 'CREATE TABLE t37 (', 'CREATE TABLE t37 (,'],
    [2, 'ON t37 (a)', 'ON t37 (a,)'],
    [2, 'ON t37 (a)', 'ON t37 (absent)'],
    [3, '(a) VALUES (37)', '(absent) VALUES (37)'],
  ])(
    'keeps all that came before a failure at statement %i, and goes on there: %s → %s',
    async (statement, good, bad) => {
      const p = await project(engine, quick(engine));
      p.edit('37_m.sql', good, bad);
      const failure = await failureOf(p.migrator().commit());
      expect(failure.message).toContain(`37_m.sql failed at statement ${statement} of 3, line ${statement + 1}`);
      expect(ids(failure.result)).toHaveLength(36);
      const stays = engine === 'mysql' && statement > 1;
      const { migrations } = await p.migrator().status();
      expect(migrations.slice(35, 38).map(({ state }) => state)).toEqual([
        'committed',
        stays ? 'partial' : 'pending',
        'pending',
      ]);
      expect(migrations[36].progress).toEqual(
        stays ? { direction: 'up', done: statement - 1, total: 3, inDoubt: false } : undefined,
      );
      expect(await p.tables()).toHaveLength(stays ? 37 : 36);
      p.edit('37_m.sql', bad, good);
      expect(ids(await p.migrator().commit())).toHaveLength(SIZE - 36);
      for (const n of [36, 37, 38]) expect(await p.query(`SELECT id, a FROM t${n}`)).toEqual([[1, n]]);
    },
  );

  test.each([
    ['CREATE TABLE u (a int,)', 'int,)', 'int)'],
    ['INSERT INTO s (a) VALUES (NULL)', 'NULL)', '3)'],
  ])('gives rows the ids that a short run does, around the failure of %s', async (failing, bad, good) => {
    const rows = [];
    for (const limit of [undefined, 49]) {
      const up = `CREATE TABLE s (id ${KEY[engine]}, a int NOT NULL);\nINSERT INTO s (a) VALUES (1), (2);\n${failing};`;
      const p = await project(engine, { ...quick(engine), '3_m.sql': up });
      const { message } = await failureOf(p.migrator().commit({ limit }));
      p.edit('3_m.sql', `${failing};`, `${failing.replace(bad, good)};`);
      await p.migrator().commit({ limit: limit ? 1 : undefined });
      rows.push([message, await p.query('SELECT id, a FROM s ORDER BY id')]);
    }
    expect(rows[0]).toEqual(rows[1]);
  });

  test('has committed the quick migrations by the time that a slow one runs', async () => {
    const forever = {
      sqlite:
        'CREATE TABLE slow AS WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT count(*) FROM r',
      postgres: 'SELECT pg_sleep(100)',
      mysql: 'SELECT SLEEP(100)',
    };
    const p = await project(engine, { ...quick(engine), '61_slow.sql': forever[engine] });
    const runner = p.start(['commit', '-v']);
    await until(() => runner.stderr.includes('running the up of 61_slow'));
    runner.child.kill(engine === 'sqlite' ? 'SIGKILL' : 'SIGTERM');
    await runner.done;
    expect(await p.states()).toEqual([...Array(SIZE).fill('committed'), 'pending']);
  });

  test('stops when it is interrupted, with a result that matches the history', async () => {
    const p = await project(engine, {});
    for (const n of numbers(400))
      p.write({ [`${n}_m.sql`]: `CREATE TABLE t${n} (a int);\nINSERT INTO t${n} VALUES (1);` });
    const controller = new AbortController();
    const abort = () => controller.abort();
    // On a server, the signal comes while the next statements run. SQLite holds the thread.
    const onEvent = ({ type }) => type === 'finish' && (engine === 'sqlite' ? abort() : setTimeout(abort));
    const failure = await failureOf(p.migrator({}, { signal: controller.signal, onEvent }).commit());
    expect(failure.code).toBe('INTERRUPTED');
    const { migrations } = await p.migrator().status();
    expect(migrations.filter(({ state }) => state === 'committed').map(({ id }) => id)).toEqual(ids(failure.result));
    expect(migrations.filter(({ progress }) => progress?.inDoubt)).toEqual([]);
    const next = ids(failure.result).length + 1;
    await p.migrator().commit({ limit: 2 });
    expect(await p.column(`SELECT a FROM t${next}`)).toEqual([1]);
  });
});

describe.runIf(engines.includes('mysql'))('a long run on mysql', () => {
  /** A run whose fifth migration has made its table, and waits for another session before it can insert a row. */
  async function blocked() {
    const p = await project('mysql', {
      ...quick('mysql'),
      '5_m.sql': 'CREATE TABLE c (p int);\nINSERT INTO c VALUES (wait_for_gate());',
    });
    await p.query(`CREATE TABLE gate (id int); INSERT INTO gate VALUES (1);
      CREATE FUNCTION wait_for_gate() RETURNS int READS SQL DATA RETURN (SELECT id FROM gate FOR UPDATE)`);
    const other = await p.session();
    await other.query('BEGIN; SELECT * FROM gate FOR UPDATE');
    const done = p.json('commit');
    const waiting = () =>
      p.column(
        "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info LIKE '%gate%'",
      );
    await until(
      async () =>
        (await p.tables()).includes('c') &&
        (await p.column('SELECT progress FROM migrations')).some((text) => text?.includes('"done":1,"total":2')) &&
        (await waiting()).length > 0,
    );
    return { p, done, id: (await waiting())[0], open: () => other.query('COMMIT') };
  }

  test.each([
    ['CONNECTION', 4],
    ['QUERY', 1],
  ])('that meets KILL %s in a data statement leaves nothing in doubt', async (what, exit) => {
    const { p, done, id, open } = await blocked();
    await p.query(`KILL ${what} ${id}`);
    expect(await done).toMatchObject({ exit, error: { file: '5_m.sql', line: 2 } });
    await open();
    await p.ok('commit');
    expect(await p.column('SELECT p FROM c')).toEqual([1]);
  });

  /** A run whose packet waits at the first record of a file. */
  async function heldBack(file, files = {}, before = 'DO 1') {
    const p = await project('mysql', { ...quick('mysql'), ...files });
    await p.migrator().setup();
    await p.query(before);
    const other = await p.session();
    await other.query(`BEGIN; INSERT INTO migrations (filename) VALUES ('${file}')`);
    const runner = p.start(['commit']);
    const waiting = `SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'INSERT%''${file}%'`;
    await until(async () => (await p.column(waiting)).length > 0);
    return { p, runner, release: () => other.query('ROLLBACK') };
  }

  /** The runner is killed, and the server then goes on to a migration that fails. */
  async function failedUnseen(text, { file = '6_m.sql', before = undefined, meanwhile = 'DO 1' } = {}) {
    const { p, runner, release } = await heldBack(file, { [file]: text }, before);
    await p.query(meanwhile);
    runner.child.kill('SIGKILL');
    await runner.done;
    await release();
    const others = 'SELECT 1 FROM information_schema.processlist WHERE db = DATABASE()';
    await until(async () => (await p.column(others)).length === 2);
    expect(await p.column('SELECT filename FROM migrations WHERE committed_at IS NULL')).toEqual([file]);
    return p;
  }

  const SIXTH = [
    "CREATE TABLE u (`key` decimal(5, 2) COMMENT 'x', A int, PRIMARY KEY (`key`), KEY (a, `key`), CHECK (a > 0));",
    'CREATE INDEX by_a ON u (a);',
    'CREATE TABLE v (b int);',
    'INSERT INTO v VALUES (1);',
  ];

  test.each([1, 2, 3])('finds out from the catalogue that statement %i failed after a kill', async (number) => {
    const p = await failedUnseen(
      SIXTH.map((text, i) => (i + 1 === number ? text.replace(');', ',);') : text)).join('\n'),
    );
    expect((await p.json('commit', '--dry-run')).migrations[0].statements).toHaveLength(5 - number);
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: '6_m.sql', line: number } });
    p.edit('6_m.sql', ',)', ')');
    await p.ok('commit');
    expect(await p.column('SELECT b FROM v')).toEqual([1]);
    expect(await p.query("SHOW INDEX FROM u WHERE Key_name = 'by_a'")).toHaveLength(1);
  });

  test.each([
    ['a table that was there before', SIXTH.join('\n'), 'CREATE TABLE v (other text)', 3],
    ['a table of an earlier migration', 'CREATE TABLE u (a int);\nCREATE TABLE t2 (b int);', undefined, 2],
    [
      'an index that came with its table',
      'CREATE TABLE u (a int UNIQUE, b int);\nCREATE INDEX a ON u (b);',
      undefined,
      2,
    ],
  ])('does not take %s for the work of a statement that failed after a kill', async (_, sixth, before, number) => {
    const { exit, error } = await (await failedUnseen(sixth, { before })).json('commit');
    expect([exit, error.message]).toEqual([3, expect.stringContaining(`whether statement ${number} of 6_m.sql`)]);
  });

  test('does not take a table that someone else made meanwhile for its own', async () => {
    const p = await failedUnseen(SIXTH.join('\n'), { meanwhile: 'CREATE TABLE v (b int, other text)' });
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: '6_m.sql', line: 3 } });
  });

  test('traces a repeatable migration too', async () => {
    const p = await failedUnseen(SIXTH.join('\n').replace('(b int)', '(b int,)'), { file: 'R__r.sql' });
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { file: 'R__r.sql', line: 3 } });
  });

  test('refuses to trace statements that were edited since they were sent', async () => {
    const p = await failedUnseen(SIXTH.join('\n').replace('ON u (a)', 'ON u (a,)'));
    p.edit('6_m.sql', ',)', ')');
    const { exit, error } = await p.json('commit');
    expect([exit, error.message]).toEqual([3, expect.stringContaining('edited somewhere in statements 1 to 3')]);
    await p.ok('repair', '6_m', '--resume-at', '2');
    await p.ok('commit');
    expect(await p.column('SELECT b FROM v')).toEqual([1]);
  });

  test('records when each migration ended, not when it was sent', async () => {
    const { p, runner, release } = await heldBack('5_m.sql');
    await sleep(300);
    await release();
    expect((await runner.done).code).toBe(0);
    const [, , , before, waited, after] = (await p.migrator().status()).migrations;
    expect(
      [before, waited, after]
        .map(({ committedAt }) => Date.parse(committedAt))
        .map((time, _, [first]) => time - first >= 299),
    ).toEqual([false, true, true]);
    expect(waited.durationMs).toBeGreaterThanOrEqual(300);
  });
});

describe('a long run on sqlite', () => {
  test('ends at a signal while it waits for another writer', async () => {
    const p = await project('sqlite', quick('sqlite'));
    await p.migrator().commit({ limit: 1 });
    p.configure({ lockTimeout: 0 });
    await (await p.session()).query('BEGIN IMMEDIATE');
    const runner = p.start(['commit', '-v']);
    await until(() => runner.stderr.includes('running the up of 2_m'));
    runner.child.kill('SIGINT');
    expect((await runner.done).signal).toBe('SIGINT');
  });

  test.each(['0_keys.sql', '19_keys.sql'])(
    'fails a migration that breaks a deferred key from %s, although the next mends it',
    async (keys) => {
      const p = await project('sqlite', {
        ...quick('sqlite'),
        [keys]:
          'CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (p int REFERENCES p DEFERRABLE INITIALLY DEFERRED);',
        '20_m.sql': 'INSERT INTO c VALUES (1)',
        '21_m.sql': 'INSERT INTO p VALUES (1)',
      });
      expect((await failureOf(p.migrator().commit())).message).toContain('20_m.sql failed when it was to be committed');
      expect(await p.column('SELECT count(*) FROM migrations')).toEqual([20]);
    },
  );

  test('keeps the migrations before one that rolls the whole transaction back', async () => {
    const p = await project('sqlite', { ...quick('sqlite'), '20_m.sql': 'INSERT OR ROLLBACK INTO t1 VALUES (1, 1)' });
    expect((await failureOf(p.migrator().commit())).file).toBe('20_m.sql');
    expect([await p.column('SELECT count(*) FROM migrations'), await p.column('SELECT a FROM t19')]).toEqual([
      [19],
      [19],
    ]);
  });
});
