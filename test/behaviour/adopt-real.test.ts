// Databases that the real tools migrated half-way.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { loadDrizzle, loadKnex } from '../peers/index.js';
import { peerProgram } from '../support/peers.js';
import { engines, failureOf, has, ids, project, sections, servers } from '../support/project.js';

const knex = await loadKnex();
const up = (n) => `${n === 1 ? 'CREATE TABLE log (n int); ' : ''}INSERT INTO log VALUES (${n});`;
const log = (p) => p.column('SELECT n FROM log ORDER BY n');
const runTool = (p, name, ...args) =>
  execFileSync(peerProgram(name), args, {
    cwd: p.root,
    stdio: 'pipe',
    env: { ...process.env, DATABASE_URL: p.engine === 'postgres' ? `${p.url}?sslmode=disable` : p.url },
  });

/** Adopts, and finishes with the third migration. Gives what was adopted. */
async function adoptAndFinish(p, theirTable) {
  const theirs = await p.query(`SELECT * FROM ${theirTable}`);
  expect(await p.json('commit')).toMatchObject({
    exit: 3,
    error: { code: 'NEEDS_ADOPT', hint: expect.stringContaining('migrate adopt') },
  });
  expect((await p.migrator().adopt({ dryRun: true })).migrations).toHaveLength(2);
  expect(await p.allTables()).not.toContain('migrations');
  const adopted = await p.json('adopt');
  expect(adopted).toMatchObject({
    exit: 0,
    withoutFile: [],
    skipped: [],
    stderr: expect.not.stringContaining('warning'),
  });
  for (const { committedAt } of adopted.migrations)
    expect(Math.abs(Date.parse(committedAt) - Date.now())).toBeLessThan(600_000);
  expect(ids(await p.migrator().adopt())).toEqual([]);
  expect((await p.migrator().commit()).migrations).toHaveLength(1);
  expect([await log(p), await p.query(`SELECT * FROM ${theirTable}`)]).toEqual([[1, 2, 3], theirs]);
  await p.ok('status', '--check');
  return adopted;
}

describe.each(engines)('adopting on %s', (engine) => {
  test('from dbmate', async () => {
    const file = (n) => ({
      [`2026010${n}000000_m.sql`]: sections(up(n), `DELETE FROM log WHERE n = ${n};`).replace(/ \n/g, '\n'),
    });
    const p = await project(engine, { ...file(1), ...file(2) });
    const dbmate = () => runTool(p, 'dbmate', '-d', p.dir, '--no-dump-schema', 'migrate');
    dbmate();
    p.write(file(3));
    expect((await adoptAndFinish(p, 'schema_migrations')).migrations).toMatchObject([
      { group: 1, breakpoint: false },
      { group: 2 },
    ]);
    // What we undo stays undone, although dbmate's table still lists it.
    for (const _ of [1, 2]) {
      await p.migrator().rollback({ limit: 2 });
      expect(ids(await p.migrator().adopt())).toEqual([]);
      await p.migrator().commit();
    }
    expect(await log(p)).toEqual([1, 2, 3]);
    // Someone uses the old tool once more.
    p.write(file(4));
    p.rename('20260103000000_m.sql', '.aside');
    dbmate();
    expect((await failureOf(p.migrator().commit())).message).toContain('20260104000000_m.sql already ran');
  });

  test.runIf(has(engine, 'usualDriver'))('from knex, whose files are never loaded', async () => {
    const module = (n) => `require('node:fs').appendFileSync(__dirname + '/.loaded', '${n}'); exports.down = () => {};
      exports.up = async (k) => { ${n === 1 ? "await k.schema.createTable('log', (t) => t.integer('n'));" : ''} await k('log').insert({ n: ${n} }); };`;
    const p = await project(engine, { '20260101000000_m.js': module(1), '20260102000000_m.js': module(2) });
    const client = { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[engine];
    const theirs = knex({
      client,
      connection: engine === 'sqlite' ? { filename: p.url.slice(7) } : p.url,
      useNullAsDefault: true,
    });
    await theirs.migrate.latest({ directory: p.dir }).finally(() => theirs.destroy());
    p.write({ '20260103000000_m.sql': sections(up(3), 'SELECT 1'), '.loaded': '' });
    expect((await adoptAndFinish(p, 'knex_migrations')).migrations).toMatchObject([
      { group: 1, breakpoint: true },
      { group: 1 },
    ]);
    p.edit('20260102000000_m.js', /$/, '// edited');
    await p.ok('status', '--html');
    expect([(await p.json('rollback', '2')).error.code, p.read('.loaded')]).toEqual(['BREAKPOINT', '']);
    p.write({ '20260104000000_m.js': 'exports.up = function (knex) {};' });
    expect((await failureOf(p.migrator().commit())).message).toContain('is written for knex');
  });

  test.runIf(has(engine, 'usualDriver'))('from Drizzle', async () => {
    const journal = (n) =>
      JSON.stringify({
        entries: [1, 2, 3]
          .slice(0, n)
          .map((i) => ({ idx: i - 1, when: 1.7e12 + i, tag: `000${i}_m`, breakpoints: true })),
      });
    const file = (n) => ({ [`000${n}_m.sql`]: up(n).replace('; ', ';--> statement-breakpoint\n') });
    const p = await project(engine, { ...file(1), ...file(2), 'meta/_journal.json': journal(2) });
    const driver = { sqlite: 'better-sqlite3', postgres: 'node-postgres', mysql: 'mysql2' }[engine];
    const db = (await loadDrizzle(driver)).drizzle(p.url.replace('sqlite:', ''));
    await (await loadDrizzle(`${driver}/migrator`)).migrate(db, { migrationsFolder: p.dir });
    await (engine === 'sqlite' ? db.$client.close() : db.$client.end());
    p.write({ ...file(3), 'meta/_journal.json': journal(3) });
    expect(ids(await adoptAndFinish(p, `${engine === 'postgres' ? 'drizzle.' : ''}__drizzle_migrations`))).toEqual([
      '0001_m',
      '0002_m',
    ]);
  });
});

test.runIf(servers.postgres)('adopting from node-pg-migrate', async () => {
  const p = await project('postgres', {
    '1700000000001_m.sql': `-- Up Migration\n${up(1)}\n-- Down Migration\nDROP TABLE log;`,
    '1700000000002_m.mjs': `export const up = (pgm) => { pgm.sql('${up(2)}'); };`,
    '1700000000003_m.sql': `-- Up Migration\n${up(3)}`,
  });
  await p.query(`ALTER DATABASE ${p.name} SET timezone = 'Asia/Tokyo'`);
  runTool(p, 'node-pg-migrate', 'up', '2', '-m', p.dir);
  expect((await adoptAndFinish(p, 'pgmigrations')).migrations).toMatchObject([
    { breakpoint: false },
    { breakpoint: true },
  ]);
});
