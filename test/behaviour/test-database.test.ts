import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { ingredientsOf } from '../../src/test-database/ingredients.js';
import { isLeftover, templateName, testName } from '../../src/test-database/names.js';
import { query } from '../support/database.js';
import { engines, project, until } from '../support/project.js';
import { launch, ROOT } from '../support/workspace.js';

const TRIGGER = {
  sqlite: 'CREATE TRIGGER noted AFTER INSERT ON a BEGIN INSERT INTO log VALUES (NEW.id); END;',
  mysql: 'CREATE TRIGGER noted AFTER INSERT ON a FOR EACH ROW INSERT INTO log VALUES (NEW.id);',
  postgres: `CREATE FUNCTION noted() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO log VALUES (NEW.id); RETURN NEW; END $$;
    CREATE TRIGGER noted AFTER INSERT ON a FOR EACH ROW EXECUTE FUNCTION noted();`,
};
const column = async (url, text) => (await query(url, text)).flat();

describe.each(engines)('testDatabase() on %s', (engine) => {
  async function setUp() {
    const id = {
      sqlite: 'INTEGER PRIMARY KEY AUTOINCREMENT',
      postgres: 'serial PRIMARY KEY',
      mysql: 'int AUTO_INCREMENT PRIMARY KEY',
    }[engine];
    const p = await project(engine, {
      '1_a.sql': `CREATE TABLE a (id ${id}, word varchar(20)); CREATE TABLE log (id int); CREATE VIEW words AS SELECT word FROM a; ${TRIGGER[engine]}`,
      '2_code.ts': `import { appendFileSync, existsSync } from 'node:fs'; import { word } from '../../word.mjs';
        export async function up(db) {
          appendFileSync(__dirname + '/../../builds', 'x');
          while (existsSync(__dirname + '/../../hold')) await new Promise((resolve) => setTimeout(resolve, 20));
          await db.table('a').insert({ word });
        }`,
    });
    p.put({
      'word.mjs': "export const word = 'first';",
      'seed.sql': "INSERT INTO a (word) VALUES ('seed');",
      builds: '',
    });
    const take = async () => {
      const database = await p.migrator({ seed: 'seed.sql' }).testDatabase();
      onTestFinished(database.drop);
      return database;
    };
    return { p, take, builds: () => readFileSync(join(p.root, 'builds')).length };
  }

  test('gives separate, migrated and seeded copies, and builds again only after a change', async () => {
    const { p, take, builds } = await setUp();
    const [one, two] = [await take(), await take()];
    await query(one.url, "INSERT INTO a (word) VALUES ('own')");
    expect(await column(one.url, 'SELECT id FROM log ORDER BY id')).toEqual([1, 2, 3]);
    expect([await column(two.url, 'SELECT word FROM words ORDER BY word'), builds()]).toEqual([['first', 'seed'], 1]);
    const { pending, migrations } = await createMigrator({ connection: two.url }, { cwd: p.root }).status();
    expect([pending, migrations.length, await p.allTables()]).toEqual([0, 2, []]);
    p.put({ 'word.mjs': "export const word = 'later';" });
    expect(await column((await take()).url, 'SELECT word FROM words ORDER BY word')).toEqual(['later', 'seed']);
    p.put({ 'seed.sql': 'SELECT 1;' });
    expect([await column((await take()).url, 'SELECT word FROM words'), builds()]).toEqual([['later'], 3]);
    await two[Symbol.asyncDispose]();
    if (engine === 'sqlite') expect(existsSync(two.url.slice(7))).toBe(false);
    else await expect(query(two.url, 'SELECT 1')).rejects.toThrow(/database/i);
    expect(await column(one.url, 'SELECT count(*) FROM a')).toEqual([3]);
  });

  test('of many processes one builds, and a killed builder leaves no template', async () => {
    const { p, builds } = await setUp();
    p.put({
      hold: '',
      'ask.mjs': `import { createMigrator } from ${JSON.stringify(join(ROOT, 'dist/index.js'))};
        import { query } from ${JSON.stringify(join(ROOT, 'test/support/database.js'))};
        const database = await createMigrator({ seed: 'seed.sql' }).testDatabase();
        console.log(String(await query(database.url, 'SELECT word FROM words ORDER BY word')));
        await database.drop();`,
    });
    const ask = () => launch(process.execPath, ['ask.mjs'], { cwd: p.root, env: p.env });
    const killed = ask();
    await until(() => builds() === 1);
    const others = [ask(), ask(), ask()];
    killed.child.kill('SIGKILL');
    await killed.done;
    rmSync(join(p.root, 'hold'));
    expect((await Promise.all(others.map(({ done }) => done))).map(({ stdout, stderr }) => stdout + stderr)).toEqual(
      Array(3).fill('first,seed\n'),
    );
    expect(builds()).toBe(2);
  });
});

test.runIf(engines.includes('postgres'))(
  "on PostgreSQL, a copy has the database's own settings, and the server's functions",
  async () => {
    const p = await project('postgres', {
      '1_a.sql': "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = 5000', current_database()); END $$;",
    });
    const database = await p.migrator().testDatabase();
    onTestFinished(database.drop);
    expect(await query(database.url, "SELECT current_setting('work_mem'), pg_cancel_backend(0)")).toEqual([
      ['5000kB', false],
    ]);
  },
);

test('only what is ours, old and out of use counts as a leftover', () => {
  const [day, now] = [86_400_000, Date.now()];
  const current = templateName('aaaaaaaa', '1');
  const ofEndedProcess = (time) => {
    const { pid } = process;
    Object.defineProperty(process, 'pid', { value: 2 ** 30 });
    const name = testName(time);
    Object.defineProperty(process, 'pid', { value: pid });
    return name;
  };
  const names = {
    current,
    superseded: templateName('aaaaaaaa', '2'),
    ofAnotherProject: templateName('bbbbbbbb', '1'),
    longUnused: templateName('bbbbbbbb', '1', now - 15 * day),
    recent: ofEndedProcess(now),
    abandoned: ofEndedProcess(now - 2 * day),
    stillHeld: testName(now - 2 * day),
    lookalike: ofEndedProcess(now - 2 * day).replace(/.{6}$/, '000000'),
  };
  expect(Object.keys(names).filter((key) => isLeftover(names[key], current))).toEqual([
    'superseded',
    'longUnused',
    'abandoned',
  ]);
});

test('the folders and variables that a seed reads count as its ingredients', async () => {
  const p = await project('sqlite', { '1_a.sql': 'SELECT 1;' });
  const seed =
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the text of a module.
    "import fs from 'fs'; const { SEED_X } = process.env; fs.readdirSync('data'); fs.readFileSync(`more/${n}.txt`);";
  p.put({ 'seed.mjs': seed, 'data/a.txt': '1', 'more/b.txt': '1' });
  const hash = async () =>
    JSON.stringify(
      ingredientsOf({ migrationsDir: p.dir, seed: join(p.root, 'seed.mjs'), cwd: p.root, connection: {} }),
    );
  const hashes = [await hash(), await hash()];
  onTestFinished(() => vi.unstubAllEnvs());
  for (const change of [
    () => p.put({ 'data/a.txt': '2' }),
    () => p.put({ 'more/b.txt': '2' }),
    () => vi.stubEnv('SEED_X', '1'),
  ]) {
    change();
    hashes.push(await hash());
  }
  expect(new Set(hashes).size).toBe(4);
});
