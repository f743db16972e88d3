// Kills `commit --online` at random moments, and compares what a rerun leaves with a plain run's result.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { baseTables, filling, numbers } from '../live/corpus.js';
import { startWriter } from '../live/writer.js';
import { comparableDump } from '../support/engine-dump.js';
import { createWorkspace } from '../support/workspace.js';

const ROWS = 5000;
const CHANGES = {
  postgres: `ALTER TABLE t ADD x int; CREATE INDEX ON t (n); ALTER TABLE t ADD UNIQUE (code), ALTER n SET NOT NULL;
    ALTER TABLE t ADD FOREIGN KEY (parent_id) REFERENCES parent; ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (id, n);
    DROP INDEX i; CREATE UNIQUE INDEX i ON other (id, n); ALTER TABLE other ADD CHECK (n >= 0); REINDEX TABLE other;`,
  mysql: `ALTER TABLE t ADD x int; CREATE INDEX j ON t (n); ALTER TABLE t MODIFY n bigint; ALTER TABLE t ADD UNIQUE (code);
    DROP INDEX i ON other;`,
};

async function withChange({ engine, server }, work) {
  const p = await createWorkspace(engine, server);
  try {
    await p.query(`${baseTables(engine)} ${filling(engine, ROWS)} CREATE UNIQUE INDEX i ON other (id);`);
    p.write({ '1_change.sql': CHANGES[engine] });
    p.configure({ largeTable: 10, ...(engine === 'mysql' && { online: { tool: 'pt-online-schema-change' } }) });
    await p.ok('setup');
    return await work(p);
  } finally {
    await p.dispose();
  }
}

/** Starts a run, and resolves once its migration has begun. */
async function begun(p) {
  const runner = p.start(['commit', '--online', '-v']);
  const running = new Promise((resolve) =>
    runner.child.stderr.on('data', () => runner.stderr.includes('running the') && resolve()),
  );
  await Promise.race([runner.done, running]);
  return runner;
}

/** A kill counts only if it found the run unfinished. */
export async function onlineKills(setup, wanted, random) {
  const expected = await withChange(setup, (p) => p.ok('commit').then(() => comparableDump(p)));
  let [counted, span] = [0, undefined];
  for (let round = 0; counted < wanted; round++) {
    assert.ok(round < wanted * 10 + 20, 'The runs keep ending before they can be killed.');
    await withChange(setup, async (p) => {
      const runner = await begun(p);
      const started = performance.now();
      // The first run is left alone, to learn how long one takes.
      if (span) await sleep(random() * span).then(() => runner.child.kill('SIGKILL'));
      const { signal, code, stderr } = await runner.done;
      span ??= performance.now() - started;
      assert.ok(signal === 'SIGKILL' || code === 0, stderr);
      if ((await p.ok('commit', '--online')).stdout.includes('✓')) counted++;
      assert.equal(await comparableDump(p), expected);
      assert.deepEqual(await p.query('SELECT count(*), count(DISTINCT code) FROM t'), [[ROWS, ROWS]]);
      if (setup.engine === 'postgres')
        assert.deepEqual(await p.column('SELECT 1 FROM pg_index WHERE NOT indisvalid'), []);
    });
  }
  return { kills: counted };
}

/** Each statement adds to what is there, so a batch that ran twice shows as well as one that was lost. */
const FILL = `ALTER TABLE t ADD filled int; UPDATE t SET filled = coalesce(filled, 0) + id; CREATE INDEX i ON t (filled);
-- migrate:batch
UPDATE t SET n = n + 1;`;

/** Kills runs of a fill, beside a writer, until one ends. A kill counts only if it left a statement half done. */
async function killUntilFilled(p, rows, wanted, random) {
  const progress = async () => (await p.column('SELECT progress FROM migrations'))[0] ?? null;
  const writer = await startWriter(
    p.url,
    (n) => `UPDATE t SET writes = writes + 1 WHERE id = ${((n * 7919) % rows) + 1}`,
    5,
  );
  let [counted, seen] = [0, undefined];
  try {
    for (let isDone = false; !isDone; ) {
      const before = await progress();
      const runner = p.start(['commit', '--online']);
      while (counted < wanted && runner.child.exitCode === null && (await progress()) === before) await sleep(5);
      if (counted < wanted) await sleep(random() * 100).then(() => runner.child.kill('SIGKILL'));
      const { signal, code, stderr } = await runner.done;
      assert.ok(signal === 'SIGKILL' || code === 0, stderr);
      isDone = code === 0;
      if ((await progress())?.includes('"position"')) counted++;
    }
  } finally {
    seen = await writer.stop();
  }
  const { writes, errors } = seen;
  const [[right, written]] = await p.query('SELECT count(*), sum(writes) FROM t WHERE filled = id AND n = 1');
  assert.deepEqual({ right, written: Number(written), errors }, { right: rows, written: writes, errors: [] });
  return counted;
}

export async function fillKills({ engine, server }, rows, wanted, random) {
  let kills = 0;
  for (let round = 0; kills < wanted; round++) {
    assert.ok(round < wanted + 5, 'The fills keep ending before they can be killed.');
    const p = await createWorkspace(engine, server);
    try {
      await p.query(`CREATE TABLE t (id int PRIMARY KEY, n int, writes int);
        INSERT INTO t SELECT i, 0, 0 FROM ${numbers(engine, rows)}`);
      p.write({ '1_fill.sql': FILL });
      p.configure({ largeTable: 10 });
      await p.ok('setup');
      kills += await killUntilFilled(p, rows, wanted - kills, random);
    } finally {
      await p.dispose();
    }
  }
  return { kills };
}
