import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, sections } from '../support/project.js';

const SIZE = 60;
const numbers = (count) => Array.from({ length: count }, (_, i) => i + 1);
const KEY = { sqlite: 'integer PRIMARY KEY', postgres: 'serial PRIMARY KEY', mysql: 'int AUTO_INCREMENT PRIMARY KEY' };

function smallMigrations(engine) {
  const up = (n) =>
    `CREATE TABLE t${n} (id ${KEY[engine]}, a int NOT NULL);\nCREATE INDEX i${n} ON t${n} (a);\nINSERT INTO t${n} (a) VALUES (${n});`;
  return Object.fromEntries(numbers(SIZE).map((n) => [`${n}_m.sql`, sections(up(n), `DROP TABLE t${n};`)]));
}

describe.each(engines)('a long run on %s', (engine) => {
  test('records and reports each migration, and is rolled back', async () => {
    const p = await project(engine, smallMigrations(engine));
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
      const p = await project(engine, smallMigrations(engine));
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

  test('announces a migration before it runs, so that an abort at the third leaves two applied', async () => {
    const p = await project(engine, smallMigrations(engine));
    const controller = new AbortController();
    const onEvent = ({ type, id }) => type === 'start' && id === '3_m' && controller.abort();
    const failure = await failureOf(p.migrator({}, { signal: controller.signal, onEvent }).commit());
    expect({ code: failure.code, ran: ids(failure.result), tables: await p.tables() }).toEqual({
      code: 'INTERRUPTED',
      ran: ['1_m', '2_m'],
      tables: ['t1', 't2'],
    });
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

test.runIf(engines.includes('mysql'))('a failed record on MySQL leaves the migration before it whole', async () => {
  const p = await project('mysql', smallMigrations('mysql'));
  await p.migrator().setup();
  await p.query(`CREATE TRIGGER refuse BEFORE INSERT ON migrations FOR EACH ROW
    IF NEW.filename = '6_m.sql' THEN SIGNAL SQLSTATE '23000'; END IF`);
  expect(ids((await failureOf(p.migrator().commit())).result)).toHaveLength(5);
  expect({ rows: await p.column('SELECT a FROM t5'), tables: (await p.tables()).length }).toEqual({
    rows: [5],
    tables: 5,
  });
});
