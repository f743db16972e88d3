// What is measured. Every run that changes a database gets a new one, and must leave the same tables and rows.
import assert from 'node:assert/strict';
import { assertBackfilled, BACKFILL, fillUsers } from '../test/faults/backfill.js';
import { INDEXES } from '../test/support/database.js';
import { createWorkspace, LAUNCHER } from '../test/support/workspace.js';
import { inTurn, report, time } from './measure.js';
import { bareBackfill, client, dbmate, knex, milepost, node, nodePgMigrate, watched } from './tools.js';
import { dump, migrations } from './work.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const QUICK_ROUNDS = 41;

async function inNew({ engine, server }, work) {
  const database = await createWorkspace(engine, server, 'milepost-bench-');
  try {
    return await work(database);
  } finally {
    await database.dispose();
  }
}

async function assertMigrated(database, count) {
  const numbered = (names, letter) => names.filter((name) => new RegExp(`^${letter}\\d+$`).test(name)).length;
  assert.equal(numbered(await database.allTables(), 't'), count);
  assert.equal(numbered(await database.column(INDEXES[database.engine]), 'i'), count);
  for (const n of [1, count >> 1, count]) assert.deepEqual(await database.query(`SELECT * FROM t${n}`), [[1, 'x']]);
}

/** Gives a function that makes a trial of a command: on a new database, between `before` and `check`. */
function trials({ root }, setup, check, before) {
  return (command) => () =>
    inNew(setup, async (database) => {
      await before?.(database);
      const result = await time(command(database.url), root);
      await check(database);
      return result;
    });
}

export async function start(_, folder) {
  const run = (command) => () => time(command, folder.root);
  let n = 0;
  const results = await inTurn(QUICK_ROUNDS, {
    'bare Node': run(node('-e', '')),
    '--help': run(node(LAUNCHER, '--help')),
    generate: () => time(node(LAUNCHER, 'generate', `Change ${++n}`), folder.root),
  });
  report('Start', results, { '--help': ['bare Node'], generate: ['bare Node'] });
}

export async function commit(setup, folder) {
  const { engine } = setup;
  folder.put(migrations(1000));
  const trial = trials(folder, setup, (database) => assertMigrated(database, 1000));
  const results = await inTurn(ROUNDS, {
    'own client': trial((url) => client(url, 'client.sql')),
    dbmate: trial((url) => dbmate(url, 'migrate')),
    knex: trial((url) => knex(url, 'migrate:latest')),
    'node-pg-migrate': engine === 'postgres' && trial(nodePgMigrate),
    commit: trial((url) => milepost(url, 'sql', 'commit')),
    'commit, TypeScript': trial((url) => milepost(url, 'ts', 'commit')),
    'commit --atomic': engine !== 'mysql' && trial((url) => milepost(url, 'sql', 'commit', '--atomic')),
  });
  report(`${engine}: 1,000 migrations`, results, {
    commit: ['dbmate', 'own client'],
    'commit, TypeScript': ['commit'],
    'commit --atomic': ['knex', 'node-pg-migrate'],
  });
}

export async function idle(setup, folder) {
  folder.put(migrations(1000));
  const run = (command) => () => time(command, folder.root);
  const results = await inNew(setup, ({ url }) =>
    inNew(setup, ({ url: forDbmate }) =>
      inNew(setup, async ({ url: forKnex }) => {
        const commits = {
          dbmate: run(dbmate(forDbmate, 'migrate')),
          knex: run(knex(forKnex, 'migrate:latest')),
          commit: run(milepost(url, 'sql', 'commit')),
        };
        await inTurn(1, commits);
        return inTurn(QUICK_ROUNDS, {
          ...commits,
          'status --check --quiet': run(milepost(url, 'sql', 'status', '--check', '--quiet')),
          'status --json': run(milepost(url, 'sql', 'status', '--json')),
          'knex list': run(knex(forKnex, 'migrate:list')),
          status: run(milepost(url, 'sql', 'status')),
        });
      }),
    ),
  );
  const peers = ['knex', 'dbmate'];
  report(`${setup.engine}: 1,000 migrations, none pending`, results, {
    commit: peers,
    'status --check --quiet': peers,
    'status --json': peers,
    status: ['knex list'],
  });
}

export async function many(setup, folder) {
  folder.put(migrations(10_000));
  let again;
  const trial = trials(folder, setup, async (database) => {
    await assertMigrated(database, 10_000);
    if (again || !(await database.allTables()).includes('migrations')) return;
    again = await inTurn(5, {
      'commit, none pending': () => time(milepost(database.url, 'sql', 'commit'), folder.root),
    });
  });
  const results = await inTurn(Math.min(ROUNDS, 3), {
    'own client': trial((url) => client(url, 'client.sql')),
    commit: trial((url) => milepost(url, 'sql', 'commit')),
  });
  report(`${setup.engine}: 10,000 migrations`, { ...results, ...again }, { commit: ['own client'] });
}

export async function data(setup, folder) {
  const { text, rows } = dump(100e6);
  folder.put({ 'dump/1_data.sql': text });
  const trial = trials(folder, setup, async (database) =>
    assert.deepEqual(await database.query("SELECT count(*) FROM t1 WHERE note LIKE 'It''s row %'"), [[rows]]),
  );
  const results = await inTurn(ROUNDS, {
    'own client': trial((url) => client(url, 'dump/1_data.sql')),
    commit: trial((url) => watched(milepost(url, 'dump', 'commit'))),
  });
  report(`${setup.engine}: a dump of 100 MB`, results, { commit: ['own client'] });
}

export async function backfill(setup, folder) {
  folder.put({ 'backfill/1_fill.js': BACKFILL });
  const trial = trials(
    folder,
    setup,
    ({ url }) => assertBackfilled(url, 1e6),
    ({ url }) => fillUsers(url, 1e6),
  );
  const results = await inTurn(ROUNDS, {
    'bare driver': trial((url) => watched(bareBackfill(url))),
    eachBatch: trial((url) => watched(milepost(url, 'backfill', 'commit'))),
  });
  report(`${setup.engine}: a backfill of 1,000,000 rows`, results, { eachBatch: ['bare driver'] });
}
