// Kills, races and server crashes, with real processes. Each scenario throws at the first wrong state, and gives counts
// of what it saw.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { query, withDatabaseName } from '../support/database.js';
import { createWorkspace, sections } from '../support/workspace.js';
import { assertBackfilled, BACKFILL, fillUsers } from './backfill.js';

export function seeded(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/**
 * No statement here can run twice or be skipped unnoticed: a repeated schema change fails, the down needs all that
 * the up made, and each insert leaves a row. Every fourth migration runs without a transaction. With
 * `prepares`, every third on MySQL changes its column through a variable and PREPARE, so that its session must end.
 */
function migration(engine, n, prepares) {
  const alter = (change) =>
    prepares && engine === 'mysql' && n % 3 === 0
      ? `SET @change = 'ALTER TABLE t${n} ${change}'; PREPARE p FROM @change; EXECUTE p; DEALLOCATE PREPARE p;`
      : `ALTER TABLE t${n} ${change};`;
  const stepwise = n % 4 === 0;
  const concurrently = stepwise && engine === 'postgres' ? 'CONCURRENTLY' : '';
  const log = (what) => `INSERT INTO log VALUES ('${what} ${n}');`;
  const up = [
    `CREATE TABLE t${n} (a int);`,
    log('up a'),
    `CREATE INDEX ${concurrently} i${n} ON t${n} (a);`,
    alter('ADD b int'),
    log('up b'),
  ];
  const down = [
    alter('DROP COLUMN b'),
    log('down a'),
    `DROP INDEX ${concurrently} i${n} ${engine === 'mysql' ? `ON t${n}` : ''};`,
    log('down b'),
    `DROP TABLE t${n};`,
  ];
  return sections(up.join('\n'), down.join('\n'), stepwise ? 'transaction:false' : '');
}

/** With `base`, the log table is committed as a group of its own, which a rollback that went too far would drop. */
async function withProject({ engine, server, size, prepares }, base, work) {
  const p = await createWorkspace(engine, server);
  try {
    p.write({ '0_log.sql': sections('CREATE TABLE log (what varchar(20));', 'DROP TABLE log;') });
    if (base) await p.ok('commit');
    for (let n = 1; n <= size; n++) p.write({ [`${n}_m.sql`]: migration(engine, n, prepares) });
    return await work(p);
  } finally {
    // A MySQL 5.7 that was killed during a schema change leaves files that keep it from dropping the database.
    await p.dispose().catch((error) => (error.code === 'ER_DB_DROP_RMDIR' ? undefined : Promise.reject(error)));
  }
}

async function assertRanOnce(p, direction, size) {
  const expected = Array.from({ length: size }, (_, i) => [
    `${direction} a ${i + 1}`,
    `${direction} b ${i + 1}`,
  ]).flat();
  assert.deepEqual((await p.column('SELECT what FROM log')).sort(), expected.sort());
  const applied = direction === 'up' ? size + 1 : 1;
  assert.equal((await p.tables()).length, applied);
  assert.deepEqual(
    await p.query('SELECT count(*), count(committed_at), count(progress), count(request) FROM migrations'),
    [[applied, applied, 0, 0]],
  );
  if (p.engine === 'postgres') assert.deepEqual(await p.column('SELECT 1 FROM pg_index WHERE NOT indisvalid'), []);
  await p.query('DELETE FROM log');
}

const finished = (runner) => runner.stdout.split('✓').length - 1;

/** Resolves at a random moment in the run: after some of its migrations, and some milliseconds more. */
async function randomMoment(runner, size, random) {
  const after = Math.floor(random() * (size - 1));
  const reached = () => (after === 0 ? runner.stderr.includes('running the') : finished(runner) >= after);
  await Promise.race([
    runner.done,
    new Promise((resolve) => {
      for (const stream of [runner.child.stdout, runner.child.stderr]) stream.on('data', () => reached() && resolve());
    }),
  ]);
  await sleep(random() * 15);
}

/** A kill counts only if it found the run unfinished. */
export function kills(setup, wanted, random) {
  const { size } = setup;
  return withProject({ ...setup, prepares: true }, true, async (p) => {
    let counted = 0;
    let finishedByRerun = 0;
    for (let round = 0; counted < wanted; round++) {
      assert.ok(round < wanted * 10 + 20, 'The runs keep ending before they can be killed.');
      const direction = round % 2 === 0 ? 'up' : 'down';
      const args = direction === 'up' ? ['commit'] : ['rollback', String(size)];
      const runner = p.start([...args, '-v']);
      await randomMoment(runner, size, random);
      if (finished(runner) < size - 1) runner.child.kill('SIGKILL');
      const { signal, code, stderr } = await runner.done;
      assert.ok(signal === 'SIGKILL' || code === 0, stderr);
      // A kill in the last migration may have come after the end, and then another rollback would be a new request.
      const mayHaveEnded = finished(runner) >= size - 1;
      if (mayHaveEnded && direction === 'down') await sleep(1000);
      if (!mayHaveEnded || direction === 'up' || (await p.column('SELECT 1 FROM migrations')).length > 1)
        if (finished(await p.ok(...args)) > 0 && !mayHaveEnded) finishedByRerun++;
      if (!mayHaveEnded) counted++;
      await assertRanOnce(p, direction, size);
    }
    return { kills: counted, finishedByRerun };
  });
}

/** Eight runners start at once on an empty database. `routes` are the servers that they connect through, in turn. */
export async function races(setup, rounds, routes = []) {
  const counts = { races: rounds, migrationsRun: 0, runnersThatWaited: 0 };
  for (let round = 0; round < rounds; round++) {
    await withProject({ ...setup, prepares: true }, false, async (p) => {
      const urls = routes.map((route) => withDatabaseName(route, p.name));
      // Each node of a cluster must have heard of the database.
      if (setup.engine === 'mysql')
        for (const route of routes) await query(route, 'SET wsrep_sync_wait = 15; SHOW DATABASES');
      const runners = await Promise.all(
        Array.from({ length: 8 }, (_, i) => p.ok('commit', '--url', urls[i % urls.length] ?? p.url)),
      );
      counts.migrationsRun += runners.reduce((sum, runner) => sum + finished(runner), 0);
      counts.runnersThatWaited += runners.filter(({ stderr }) => stderr.includes('Waiting for')).length;
      if (setup.engine === 'mysql' && routes.length > 0) await p.query('SET wsrep_sync_wait = 15; SELECT 1 FROM log');
      await assertRanOnce(p, 'up', setup.size);
    });
  }
  return counts;
}

/** Does what a user would: makes sure by hand that the statement in doubt has run. If it had, it now fails. */
async function settleDoubt(p, { code, message, file }, direction) {
  assert.equal(code, 'NEEDS_REPAIR', message);
  const number = Number(/whether statement (\d+)/.exec(message)[1]);
  const statement = p.read(file).split('\n')[number + (direction === 'up' ? 0 : 6)];
  assert.doesNotMatch(statement, /^INSERT/, 'Only a schema change can be in doubt.');
  await p.query(statement).catch(() => {});
  await p.ok('repair', file, '--resume-at', String(number + 1));
}

/** MySQL 5.7 keeps a table's definition in two places, and a crash during a schema change can leave them at odds. */
function reportsDamage(server) {
  return /InnoDB.*(internal data dictionary|different from the number of indexes)/.test(
    readFileSync(join(server.folder, 'log'), 'utf8'),
  );
}

/** The server dies under a run. The same command must finish it, or name the one statement that is in doubt. */
export function crashes(setup, rounds, random, server) {
  const { size } = setup;
  return withProject(setup, true, async (p) => {
    const counts = { finished: 0, inDoubt: 0, ranAfterRestart: 0 };
    for (let round = 0; counts.finished + counts.inDoubt < rounds; round++) {
      assert.ok(round < rounds * 10 + 20, 'The runs keep ending before the server dies.');
      const direction = round % 2 === 0 ? 'up' : 'down';
      const args = direction === 'up' ? ['commit'] : ['rollback', String(size)];
      const runner = p.start([...args, '-v']);
      await randomMoment(runner, size, random);
      await server.crash();
      const { code, stderr } = await runner.done;
      assert.ok(code === 0 || code === 4, stderr);
      await server.start();
      if (code !== 0 && (direction === 'up' || (await p.column('SELECT 1 FROM migrations')).length > 1)) {
        const { exit, error, migrations } = await p.json(...args);
        if (exit === 0) counts.ranAfterRestart += migrations.length;
        if (exit !== 0) {
          try {
            await settleDoubt(p, error, direction);
            counts.ranAfterRestart += finished(await p.ok(...args));
          } catch (failure) {
            if (!reportsDamage(server)) throw failure;
            // Nothing can finish on a broken table. The run must then stop, and the history must not call it complete.
            assert.notEqual((await p.run(...args)).code, 0);
            assert.notEqual((await p.run('status', '--check')).code, 0);
            return { ...counts, damagedByServer: true };
          }
        }
        counts[exit === 0 ? 'finished' : 'inDoubt']++;
      }
      await assertRanOnce(p, direction, size);
    }
    return counts;
  });
}

/** Kills a backfill at random rows, each time some milliseconds into the next batch. */
export async function backfillKills({ engine, server }, rows, wanted, random) {
  const p = await createWorkspace(engine, server);
  try {
    await fillUsers(p.url, rows);
    p.write({ '1_fill.js': BACKFILL });
    for (const row of Array.from({ length: wanted }, () => random() * rows * 0.9).sort((a, b) => a - b)) {
      const runner = p.start(['commit'], { env: { TELL: '1' } });
      const reached = (text) => Number(/reached (\d+)\./.exec(text)?.[1]) >= row;
      await Promise.race([
        runner.done,
        new Promise((resolve) => runner.child.stderr.on('data', (text) => reached(text) && resolve())),
      ]);
      await sleep(random() * 15);
      runner.child.kill('SIGKILL');
      const { signal, stderr } = await runner.done;
      assert.equal(signal, 'SIGKILL', stderr);
    }
    await p.ok('commit');
    await assertBackfilled(p.url, rows);
    return { kills: wanted, rows };
  } finally {
    await p.dispose();
  }
}
