import { existsSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { engines, failureOf, project, servers, table, tables } from '../support/project.js';
import { freePort } from '../support/servers.js';

const yes = () => true;
const SERVER = `DATABASE_URL=postgres://app:hunter2@127.0.0.1:${await freePort()}/shop`;

afterEach(() => vi.unstubAllEnvs());

describe.runIf(servers.postgres)('disposable', () => {
  async function remote() {
    const p = await project('postgres', tables('a'));
    await p.migrator().commit();
    await p.query('INSERT INTO a VALUES (1)');
    // The name is not this machine's, and `hostaddr` leads to the test server without looking it up.
    const url = Object.assign(new URL(p.url), { hostname: 'db.invalid', search: 'hostaddr=127.0.0.1' }).href;
    return { p, url };
  }
  const beside = { connection: 'postgres://compose.invalid/app', disposable: true };

  test('does not follow --url, an environment or a project to another server', async () => {
    const { p, url } = await remote();
    for (const [settings, ...flags] of [
      [beside, '--url', url],
      [{ ...beside, connection: '' }, '--url', url],
      [{ ...beside, environments: { staging: { connection: url } } }, '--env', 'staging'],
      [{ ...beside, projects: { a: { connection: url } } }, '--project', 'a'],
    ]) {
      p.configure(settings);
      expect(await p.json('reset', '--yes', ...flags)).toMatchObject({ exit: 3, error: { code: 'NOT_DISPOSABLE' } });
    }
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test.each(['another database of that server', 'no connection'])('holds beside %s', async (kind) => {
    const { p, url } = await remote();
    const connection = Object.assign(new URL(url), { pathname: '/another' }).href;
    p.configure({ disposable: true, ...(kind !== 'no connection' && { connection }) });
    await p.ok('reset', '--yes', '--url', url);
    expect(await p.column('SELECT id FROM a')).toEqual([]);
  });
});

test.each(engines)('on %s, a NODE_ENV that names a protected environment stops reset and dev', async (engine) => {
  const p = await project(engine, tables('a'));
  const settings = { environments: { development: {}, test: {}, production: { protected: true } } };
  vi.stubEnv('NODE_ENV', 'production');
  await p.migrator(settings).commit();
  await p.query('INSERT INTO a VALUES (1)');
  for (const migrator of [p.migrator(settings), p.migrator({ projects: { app: settings } }, { project: 'app' })])
    for (const command of ['reset', 'dev'])
      expect(await failureOf(migrator[command]({ confirm: yes }))).toMatchObject({
        code: 'NOT_DISPOSABLE',
        message: expect.stringContaining('NODE_ENV'),
      });
  expect(await p.column('SELECT id FROM a')).toEqual([1]);
  expect(await p.migrator(settings).info()).not.toHaveProperty('protectedNodeEnv');
  await p.migrator(settings, { environment: 'development' }).dev({ confirm: yes });
  vi.stubEnv('MIGRATE_ENV', 'development');
  await p.migrator(settings).dev({ confirm: yes });
  vi.stubEnv('MIGRATE_ENV', undefined).stubEnv('NODE_ENV', 'test');
  await p.migrator(settings).reset({ confirm: yes });
  expect(await p.column('SELECT id FROM a')).toEqual([]);
});

describe('a DATABASE_URL in a file that is not read', () => {
  async function monorepo(files) {
    const p = await project('sqlite');
    p.env = {};
    p.put({ '.git/HEAD': '', 'app/package.json': '{}', 'app/database/migrations/1_a.sql': table('a'), ...files });
    const cwd = `${p.root}/app`;
    return { p, cwd, run: (...args) => p.start(args, { cwd }).done };
  }

  test.each(['app/.env.local', '.env', '.env.local'])('stops a command that names %s', async (file) => {
    const { p, cwd, run } = await monorepo({ [file]: SERVER });
    const { code, stderr } = await run('commit');
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(`${p.root}/${file} has`) });
    expect(stderr).not.toContain('hunter2');
    expect(existsSync(`${cwd}/database/database.sqlite`)).toBe(false);
  });

  test('stops neither a command without a database, nor a project that has the default file', async () => {
    const { run } = await monorepo({ '.env': SERVER });
    for (const command of ['lint --engine sqlite', 'commit --url sqlite:database/database.sqlite', 'generate b'])
      expect((await run(...command.split(' '))).code).toBe(0);
    expect(await run('status')).toMatchObject({ code: 0, stderr: expect.stringContaining('--dotenv ../.env') });
  });

  test('gets a warning if it is in the .env.local beside the .env that is used', async () => {
    const { run } = await monorepo({ 'app/.env': 'DATABASE_URL=sqlite:app.sqlite', 'app/.env.local': SERVER });
    expect(await run('commit')).toMatchObject({ code: 0, stderr: expect.stringContaining('--dotenv .env.local') });
  });

  test('does not count outside the repository', async () => {
    const { run } = await monorepo({ '.env': SERVER, 'app/.git/HEAD': '' });
    expect(await run('commit')).toMatchObject({ code: 0, stderr: expect.not.stringContaining('--dotenv') });
  });

  test('is read with --dotenv, which wins over .env but not over the environment', async () => {
    const { p, run } = await monorepo({ '.env.local': 'DATABASE_URL=sqlite:app.sqlite', 'app/.env': SERVER });
    expect((await run('commit', '--dotenv', '../.env.local')).code).toBe(0);
    expect(await p.tables()).toEqual(['a']);
    expect(await run('commit', '--dotenv', 'absent')).toMatchObject({ code: 2 });
    p.env = { DATABASE_URL: 'sqlite:other.sqlite' };
    expect(await run('info', '--dotenv', '../.env.local')).toMatchObject({
      stdout: expect.stringContaining('other.sqlite'),
      stderr: expect.stringContaining('is not used'),
    });
  });

  test.each(['app/.env', 'app/.env.local', 'app/.env.test', '.env'])('stops testDatabase() in %s', async (file) => {
    const { p, cwd } = await monorepo({ [file]: SERVER });
    vi.stubEnv('DATABASE_URL', undefined);
    const migrator = createMigrator({}, { cwd });
    expect((await failureOf(migrator.testDatabase())).message).toContain(`${p.root}/${file} has`);
    p.put({ [file]: 'DATABASE_URL=sqlite:app.sqlite' });
    const database = await migrator.testDatabase();
    await database.drop();
    expect(database.url).toMatch(/^sqlite:/);
  });

  test('testDatabase() warns of a config file that it does not read, and of an absent folder', async () => {
    const p = await project('sqlite');
    p.configure({ connection: SERVER });
    vi.stubEnv('DATABASE_URL', undefined);
    const said = [];
    const migrator = createMigrator({}, { cwd: p.root, onEvent: ({ message }) => said.push(message) });
    await (await migrator.testDatabase()).drop();
    expect(said.join()).toMatch(/does not read migrate.config.json.*has no migrations to run/);
  });
});
