// Whole histories: onto an empty database, with nothing pending, squashed, and as test databases.
import assert from 'node:assert/strict';
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createMigrator } from '../dist/index.js';
import { sections } from '../test/support/workspace.js';
import { generatedHistory } from './generated-history.js';
import { inTurn, report, time } from './measure.js';
import { dbmate, milepost } from './tools.js';
import { inNew, LONG_ROUNDS, QUICK_ROUNDS, ROUNDS, trials } from './trials.js';

const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));
const ownTables = async (database) => (await database.tables()).filter((name) => name !== 'schema_migrations');

/** Milepost reads `dir`, and dbmate the folder `sql`. */
async function compare(setup, folder, title, dir) {
  let tables;
  const trial = trials(folder, setup, async (database) => {
    tables ??= await ownTables(database);
    assert.deepEqual(await ownTables(database), tables);
  });
  const commands = { dbmate: (url) => dbmate(url, 'migrate'), commit: (url) => milepost(url, dir, 'commit') };
  const fresh = await inTurn(ROUNDS, { dbmate: trial(commands.dbmate), commit: trial(commands.commit) });
  const idle = await inNew(setup, (theirs) =>
    inNew(setup, async (ours) => {
      const again = {
        'dbmate, none pending': () => time(commands.dbmate(theirs.url), folder.root),
        'commit, none pending': () => time(commands.commit(ours.url), folder.root),
      };
      await inTurn(1, again);
      return inTurn(QUICK_ROUNDS, again);
    }),
  );
  report(
    `${setup.engine}: ${title}, ${tables.length} tables`,
    { ...fresh, ...idle },
    {
      commit: ['dbmate'],
      'commit, none pending': ['dbmate, none pending'],
    },
  );
}

/** A real history is measured on each engine that can run it. dbmate gets the same statements in its own format. */
async function real(setup, folder, dir) {
  const migrations = await inNew(setup, async (database) => {
    const planned = await database.json('commit', '--dry-run', '--dir', dir);
    return (await database.run('commit', '--dir', dir)).code === 0 ? planned.migrations : undefined;
  });
  if (!migrations?.length || migrations.some(({ code }) => code)) return;
  const files = migrations.map(({ statements }, i) => {
    const up = statements.map((text) => `${text};`).join('\n') || 'SELECT 1;';
    return [
      `${10_000 + i}_change.sql`,
      sections(up, '', /\bCONCURRENTLY\b|^VACUUM|^BEGIN;/im.test(up) ? 'transaction:false' : ''),
    ];
  });
  folder.put(inFolder('sql', Object.fromEntries(files)));
  await compare(setup, folder, `${dir}, ${migrations.length} migrations`, dir);
}

export async function history(setup, folder) {
  for (const dir of setup.histories) await inNew({ engine: 'sqlite' }, (own) => real(setup, own, dir));
  if (setup.histories.length > 0) return;
  folder.put(inFolder('sql', generatedHistory(setup.engine, 150)));
  await compare(setup, folder, '150 generated migrations', 'sql');
}

/** What spares a new database the long way through 400 migrations. */
export async function shortcuts(setup, folder) {
  folder.put(inFolder('sql', generatedHistory(setup.engine, 400)));
  // The last migration may drop a table, which `check` would end on with an error.
  folder.configure({ lint: { 'drop-table': 'warning', 'drop-column': 'warning', 'data-loss': 'warning' } });
  const results = await inNew(setup, async (database) => {
    const squashed = join(folder.root, 'squashed');
    cpSync(join(folder.root, 'sql'), squashed, { recursive: true });
    const once = await inTurn(1, {
      squash: () => time(milepost(database.url, 'squashed', 'squash'), folder.root),
      'verify 10': () => time(milepost(database.url, 'sql', 'verify', '10'), folder.root),
    });
    assert.equal(readdirSync(squashed).length, 401);
    const migrator = createMigrator({ connection: database.url, migrationsDir: 'sql' }, { cwd: folder.root });
    await (await migrator.testDatabase()).drop();
    let tables;
    const trial = trials(folder, setup, async (each) => {
      tables ??= await each.tables();
      assert.deepEqual(await each.tables(), tables);
    });
    const repeated = await inTurn(LONG_ROUNDS, {
      commit: trial((url) => milepost(url, 'sql', 'commit')),
      'commit, squashed': trial((url) => milepost(url, 'squashed', 'commit')),
      'verify --rows 1': () => time(milepost(database.url, 'sql', 'verify', '--rows', '1'), folder.root),
      'check 1': () => time(milepost(database.url, 'sql', 'check', '1'), folder.root),
      async 'testDatabase()'() {
        const started = performance.now();
        const copy = await migrator.testDatabase();
        const ms = performance.now() - started;
        const { migrations } = await createMigrator(
          { connection: copy.url, migrationsDir: 'sql' },
          { cwd: folder.root },
        ).status();
        assert.equal(migrations.filter(({ state }) => state === 'committed').length, 400);
        await copy.drop();
        return { ms };
      },
    });
    return { ...repeated, ...once };
  });
  report(`${setup.engine}: 400 generated migrations`, results, {
    'commit, squashed': ['commit'],
    'verify --rows 1': ['commit'],
    'check 1': ['commit'],
    'testDatabase()': ['commit', 'commit, squashed'],
  });
}
