import { existsSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { query, uniqueName, withDatabaseName } from '../support/database.js';
import {
  engines,
  failureOf,
  ids,
  project,
  sections,
  serverEngines,
  servers,
  table,
  tables,
} from '../support/project.js';
import { withoutInstalledServers } from '../support/server-path.ts';

async function withConfig(engine, files, source) {
  const p = await project(engine, files);
  p.put({ 'migrate.config.ts': `const url = ${JSON.stringify(p.url)}; export default ${source}` });
  return Object.assign(p, { env: {} });
}

describe.each(engines)('on %s', (engine) => {
  test('a missing variable breaks only its own environment, and never leads to the default', async () => {
    const p = await withConfig(
      engine,
      tables('a'),
      '{ environments: { development: { connection: url }, staging: {}, production: { connection: process.env.UNSET } } }',
    );
    expect(await p.json('commit', '--env', 'production')).toMatchObject({
      exit: 2,
      error: { message: expect.stringMatching(/environment production.* is empty/) },
    });
    expect((await p.start(['commit'], { env: { MIGRATE_ENV: 'staging' } }).done).stderr).toContain(
      '"staging" has no connection',
    );
    expect((await p.run('status', '--env', 'prod')).stderr).toContain(
      'The environments are: development, staging, production.',
    );
    await p.ok('commit');
    await p.ok('generate', 'x', '--env', 'production');
    expect([await p.tables(), existsSync(`${p.root}/database/database.sqlite`)]).toEqual([['a'], false]);
  });

  test('a protected environment undoes nothing without --yes, also when reached by --url', async () => {
    const p = await withConfig(
      engine,
      tables('a', 'b'),
      '{ environments: { development: {}, production: { connection: url, protected: true } } }',
    );
    await p.ok('goto', '2', '--env', 'production');
    for (const command of ['rollback', 'redo', 'goto 1', 'repair 1 --as pending']) {
      expect(await p.json(...command.split(' '), '--env', 'production')).toMatchObject({
        exit: 3,
        error: { code: 'NOT_CONFIRMED' },
      });
    }
    expect((await p.run('rollback', '--url', p.url)).code).toBe(3);
    expect((await failureOf(p.migrator({ protected: true }).rollback())).code).toBe('NOT_CONFIRMED');
    await p.ok('rollback', '-d', '--env', 'production');
    await p.ok('rollback', '1', '--yes', '--env', 'production');
    expect(await p.tables()).toEqual(['a']);
  });

  test('goto leaves exactly the migrations up to its version, and keeps to breakpoints', async () => {
    const p = await project(engine, { '10_a.sql': table('a'), '30_c.sql': table('c'), '40_d.sql': table('d') });
    expect(ids(await p.json('goto', '30'))).toEqual(['10_a', '30_c']);
    p.write({ '20_b.sql': sections('CREATE TABLE b (id int)') });
    expect((await p.json('goto', '20_b')).migrations).toMatchObject([
      { id: '30_c', direction: 'down' },
      { id: '20_b', direction: 'up' },
    ]);
    expect((await p.ok('goto', '020')).stdout).toBe('Already there.\n');
    await p.migrator().goto(40);
    expect(await p.json('goto', '0', '-d')).toMatchObject({
      exit: 3,
      error: { code: 'BREAKPOINT', hint: expect.stringContaining('migrate goto 20_b') },
    });
    expect((await p.run('goto', '25')).code).toBe(2);
    await p.ok('goto', '0', '--force');
    expect(await p.tables()).toEqual(['b']);
  });

  test('--all runs every project, goes on after a failure, and exits with the lowest code', async () => {
    const p = await withConfig(
      engine,
      {},
      `{ connection: url, async projects() {
      const own = (name) => [name, { migrationsDir: name, migrationsTable: 'migrations_' + name }];
      return { ...Object.fromEntries(['one', 'bad', 'two'].map(own)), twin: own('one')[1] }; } }`,
    );
    p.put({ 'one/1_a.sql': table('a'), 'bad/1_x.sql': 'SELECT * FROM absent', 'two/1_b.sql': table('b') });
    expect(await p.json('commit', '--all', '--fail-fast', '--concurrency', '1')).toMatchObject({
      exit: 1,
      projects: [{ ok: true }, { error: { file: '1_x.sql' } }, { skipped: true }, { skipped: true }],
    });
    const { code, stdout } = await p.run('commit', '--all');
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(
        /^Project.*\none +ok +Nothing to commit.\nbad +failed +1_x.sql failed.*\ntwo +ok +Committed 1.*\ntwin +failed .*same history/,
      ),
    ]);
    expect(await p.json('status', '--check', '--all')).toMatchObject({
      exit: 2,
      projects: [{ ok: true }, { ok: false, result: { pending: 1 }, error: null }, { ok: true }, { ok: false }],
    });
    expect((await p.run('status', '--project', 'tow')).stderr).toContain('The projects are: one, bad, two, twin.');
    await p.ok('rollback', '--project', 'two');
    expect(await p.tables()).toEqual(['a']);
  });

  test('setup creates the history once, and leaves nothing else', async () => {
    const p = await project(engine);
    expect(await p.json('setup')).toMatchObject({ exit: 0, createdHistory: true });
    expect(await p.migrator().setup({ create: true })).toMatchObject({ createdDatabase: false, createdHistory: false });
    expect([await p.allTables(), await p.column('SELECT count(*) FROM migrations')]).toEqual([['migrations'], [0]]);
  });
});

describe.each(serverEngines)('on a %s server', (engine) => {
  test('one folder serves many tenants, each set up from nothing', async () => {
    const names = [uniqueName(), uniqueName(), uniqueName()];
    onTestFinished(() => Promise.all(names.map((name) => query(servers[engine], `DROP DATABASE IF EXISTS ${name}`))));
    const p = await project(engine, tables('a', 'b'));
    p.configure({ projects: Object.fromEntries(names.map((database, i) => [`t${i}`, { connection: { database } }])) });
    expect(await p.json('setup', '--project', 't0')).toMatchObject({
      exit: 4,
      error: { hint: expect.stringContaining('--create') },
    });
    for (const command of ['setup --create', 'commit', 'goto 1', 'drift']) await p.ok(...command.split(' '), '--all');
    await query(withDatabaseName(p.url, names[1]), 'ALTER TABLE a ADD x int');
    expect(await p.json('drift', '--all')).toMatchObject({
      exit: 5,
      projects: [{ ok: true }, { ok: false }, { ok: true }],
    });
  });

  test('setup names the right that is missing', async () => {
    const user = uniqueName();
    onTestFinished(() => query(servers[engine], `DROP USER ${user}`));
    const p = await project(engine);
    await p.query(
      engine === 'mysql'
        ? `CREATE USER ${user} IDENTIFIED BY 'letmein'; GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON ${p.name}.* TO ${user}`
        : `REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE USER ${user} PASSWORD 'letmein'`,
    );
    expect(
      (await failureOf(p.migrator({ connection: { url: p.url, user, password: 'letmein' } }).setup())).message,
    ).toMatch(engine === 'mysql' ? 'cannot drop a table' : 'cannot create the history');
    expect(await p.tables()).toEqual([]);
  });

  test("no scratch database is made on a protected environment's server", async () => {
    const p = await project(engine, tables('a'));
    withoutInstalledServers(p);
    const environments = {
      development: { connection: { database: 'other' } },
      production: { connection: p.url, protected: true },
    };
    for (const environment of ['development', 'production']) {
      const migrator = createMigrator({ connection: p.url, environments }, { cwd: p.root, environment });
      expect((await failureOf(migrator.verify())).message).toContain('protected');
    }
  });
});

test("a project's own environments win, and a command that needs a project says so", async () => {
  const projects = {
    app: { migrationsDir: 'a', connection: 'sqlite:dev.db', environments: { test: { connection: 'sqlite:test.db' } } },
  };
  const { root } = await project('sqlite');
  const migrator = (options) => createMigrator({ projects }, { cwd: root, ...options });
  expect(await migrator({ project: 'app', environment: 'test' }).info()).toMatchObject({
    connection: `sqlite:${root}/test.db`,
    environment: 'test',
    project: 'app',
  });
  expect((await failureOf(migrator({}).generate('x'))).message).toContain('--project');
});

test.runIf(servers.postgres)(
  'tenant schemas share a few connections, and nothing that one sets reaches the next',
  async () => {
    const p = await project('postgres', {
      '1_a.sql':
        "CREATE TABLE seen AS SELECT pg_backend_pid() AS pid, current_setting('work_mem') AS memory; SET work_mem = '9MB'",
    });
    const names = ['a', 'b', 'c', 'd', 'e', 'f'];
    const migrator = p.migrator({
      projects: Object.fromEntries(names.map((searchPath) => [searchPath, { connection: { searchPath } }])),
    });
    await migrator.forEachProject((tenant) => tenant.commit(), { concurrency: 2 });
    const all = names.map((name) => `SELECT * FROM ${name}.seen`).join(' UNION ALL ');
    expect(await p.query(`SELECT count(DISTINCT pid) <= 2, bool_or(memory = '9MB') FROM (${all}) t`)).toEqual([
      [true, false],
    ]);
  },
);
