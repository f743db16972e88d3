import { existsSync, mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { query, withDatabaseName } from '../support/database.js';
import { code, failureOf, project, serverEngines, servers, tables } from '../support/project.js';
import { freePort } from '../support/servers.js';

async function bare() {
  return Object.assign(await project('sqlite', tables('a')), { env: {} });
}

test('flags beat the config, which beats DATABASE_URL, which beats .env', async () => {
  const p = await bare();
  const file = async (...flags) => (await p.json('info', ...flags)).connection.split('/').at(-1);
  p.put({ '.env': 'DATABASE_URL=sqlite:dotenv.db' });
  expect(await file()).toBe('dotenv.db');
  p.env = { DATABASE_URL: 'sqlite:variable.db' };
  expect(await file()).toBe('variable.db');
  p.configure({ connection: { driver: 'sqlite3', database: 'config.db' } });
  expect(await file()).toBe('config.db');
  expect((await p.ok('status')).stderr).toMatch(
    /DATABASE_URL names .*variable.db, but the connection in the config wins/,
  );
  expect(await file('--url', 'file:flag.db')).toBe('flag.db');
});

test.each([
  [
    'ts',
    "import { defineConfig } from 'milepost'; export default defineConfig({ connection: process.env.OWN_URL as string });",
  ],
  ['mjs', 'export default { connection: await Promise.resolve(process.env.OWN_URL) };'],
  ['cjs', 'module.exports = { connection: { url: process.env.OWN_URL } };'],
])(
  'a .%s config is found from a subfolder, sees its .env, and has paths relative to itself',
  async (extension, source) => {
    const p = await bare();
    p.put({ [`migrate.config.${extension}`]: source, '.env': 'OWN_URL=sqlite:app.sqlite' });
    mkdirSync(`${p.root}/src/deep`, { recursive: true });
    expect((await p.start(['commit'], { cwd: `${p.root}/src/deep` }).done).code).toBe(0);
    expect(await p.tables()).toEqual(['a']);
  },
);

test("the search for a config stops at the project's root", async () => {
  const p = await bare();
  p.put({ 'migrate.config.json': '{}', 'inner/package.json': '{}' });
  expect(JSON.parse((await p.start(['info', '--json'], { cwd: `${p.root}/inner` }).done).stdout).configFile).toBeNull();
});

test.each([
  [{ migrationDir: 'x' }, 'Did you mean "migrationsDir"?'],
  [{ connection: { driver: 'pgsql', hots: 'x' } }, 'Did you mean "host"?'],
  [{ connection: undefined }, 'is empty'],
  [{ connection: { url: '' } }, 'is empty'],
  [{ connection: { driver: 'mysqli', database: undefined } }, 'is empty'],
  [{ connection: 'mysql://localhost' }, 'names no database'],
  [{ connection: 'postgres://localhost:99999/x' }, 'port'],
  [{ connection: 'sqlite::memory:' }, 'in-memory'],
  [{ timezone: 'Mars/Olympus' }, 'not a time zone'],
  [{ lockWait: 10 }, 'with a unit'],
  [{ migrationsTable: { fileName: 'checksum' } }, 'another column'],
  [{ encoding: 'klingon' }, 'unknown'],
])('%j is refused', (settings, message) => {
  expect(() => createMigrator(settings)).toThrow(
    expect.objectContaining({ code: 'SETTINGS', message: expect.stringContaining(message) }),
  );
});

test('an empty DATABASE_URL is never a way to the default', async () => {
  const p = await bare();
  p.env = { DATABASE_URL: '' };
  expect(await p.json('commit')).toMatchObject({ exit: 2, error: { message: 'DATABASE_URL is empty.' } });
  expect(existsSync(`${p.root}/database/database.sqlite`)).toBe(false);
});

test.each([
  ['json', '{"connection": "postgres://a:hunter2@b/c" oops}'],
  ['ts', "export default { connection: { password: 'hunter2' oops } }"],
])('a broken .%s config does not show its password', async (extension, source) => {
  const p = await bare();
  p.put({ [`migrate.config.${extension}`]: source });
  const { code, stderr } = await p.run('status', '-v');
  expect([code, stderr]).toEqual([2, expect.not.stringContaining('hunter2')]);
});

test('init writes a config that works, and never overwrites one', async () => {
  const p = await bare();
  await p.ok('init', '--dir', "db/it's");
  expect((await p.json('generate', 'x')).path).toContain("/db/it's/");
  expect((await p.run('init')).code).toBe(2);
});

test('the library refuses options that it does not know, rather than do the default', async () => {
  const p = await project('sqlite', tables('a'));
  await expect(p.migrator().commit({ dryrun: true })).rejects.toMatchObject({
    code: 'USAGE',
    hint: 'Did you mean "dryRun"?',
  });
  await expect(p.migrator().commit(1)).rejects.toMatchObject({ code: 'USAGE' });
  expect(await p.allTables()).toEqual([]);
});

const closedPort = await freePort();
const cp1252 = (text) => Buffer.from(text, 'latin1');

test('a byte in .env that is not UTF-8 costs only the variable that holds it', async () => {
  const p = await bare();
  p.write({ '2_b.ts': code('db.log(JSON.stringify([process.env.SHOP, process.env.CITY]))') });
  const sound = Buffer.from('CITY=Łódź à\n');
  p.put({ '.env': Buffer.concat([cp1252('# café\nSHOP=café\nDATABASE_URL=sqlite:app.sqlite # é\n'), sound]) });
  const { stdout, stderr } = await p.ok('commit');
  expect(stderr).toMatch(/SHOP in .*\.env is not valid UTF-8, so it is left unset/);
  expect(stdout + stderr).toContain('[null,"Łódź à"]');
  expect(await p.tables()).toEqual(['a']);
});

test.each([
  ['DATABASE_URL', 'DATABASE_URL=sqlite:café.db'],
  ['DATABASE_URL', 'DATABASE_URL\xa0=sqlite:app.db'],
  ['PGPASSWORD', `DATABASE_URL=postgres://127.0.0.1:${closedPort}/x\nPGPASSWORD=café`],
  ['OWN_URL', 'OWN_URL=sqlite:café.db', "module.exports = { connection: process.env.OWN_URL ?? 'sqlite:other.db' };"],
])('such a byte in %s, which is used, is an error', async (name, dotenv, config = 'module.exports = {};') => {
  const p = await bare();
  p.put({ '.env': cp1252(dotenv), 'migrate.config.cjs': config });
  expect(await p.json('commit')).toMatchObject({ exit: 2, error: { message: expect.stringMatching(`^${name} in`) } });
});

const reference = (name) => `\${${name}}`;

test.each([
  `postgres://app@127.0.0.1:${closedPort}/${reference('DB_NAME')}`,
  `mysql://127.0.0.1:${reference('DB_NAME')}/x`,
  'sqlite:$DB_NAME.db',
])('a URL in .env that refers to a variable is told that .env is not expanded (%#)', async (url) => {
  const p = await bare();
  p.put({ '.env': `DB_NAME=shop\nDATABASE_URL=${url}` });
  expect(await p.json('setup', '--create')).toMatchObject({
    exit: 2,
    error: { message: expect.stringMatching(/DB_NAME}?, but \.env is not expanded/) },
  });
});

test.each(serverEngines)('on %s, no database is created under the name of a variable', async (engine) => {
  const migrator = createMigrator({ connection: withDatabaseName(servers[engine], reference('DB_NAME')) });
  for (const attempt of [() => migrator.info(), () => migrator.setup({ create: true })])
    expect((await failureOf(attempt())).hint).toContain('not expanded');
  const names = await query(servers[engine], engine === 'mysql' ? 'SHOW DATABASES' : 'SELECT datname FROM pg_database');
  expect(names.flat()).not.toContain(reference('DB_NAME'));
});

test.each(serverEngines)('on %s, ignoreParameters holds for DATABASE_URL and --url', async (engine) => {
  const p = await project(engine, tables('a'));
  p.env = { DATABASE_URL: `${p.url}?tenant=7` };
  expect((await p.json('info')).error).toMatchObject({
    hint: expect.stringContaining("ignoreParameters to ['tenant']"),
  });
  p.configure({ connection: { ignoreParameters: ['tenant'] } });
  await p.ok('commit');
  await p.ok('status', '--check', '--url', `${p.url}?tenant=8`);
});
