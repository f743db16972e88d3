// A long history: onto an empty database, squashed, and as test databases.
import assert from 'node:assert/strict';
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createMigrator } from '../dist/index.js';
import { generatedHistory } from './generated-history.js';
import { inTurn, report, time } from './measure.js';
import { milepost } from './tools.js';
import { inNew, LONG_ROUNDS, trials } from './trials.js';

export const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));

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
