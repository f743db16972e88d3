import { execFileSync } from 'node:child_process';
import { copyFileSync, renameSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { query, uniqueName } from '../support/database.js';
import { findProgram, mariadbArguments } from '../support/programs.js';
import { engines, failureOf, has, ids, project, servers, table, tables } from '../support/project.js';
import { startPostgres } from '../support/servers.js';
import { onTerminal } from '../support/terminal.js';

const yes = () => true;
const isMarked = async (p) => (await p.migrator().info()).markedProtected;
const refusals = async (p, settings = {}, options = {}) => [
  (await failureOf(p.migrator(settings).dev({ confirm: yes, ...options }))).code,
  (await failureOf(p.migrator(settings).reset({ confirm: yes, ...options }))).code,
];

function restore(from, to) {
  const run = (program, args, input) => execFileSync(findProgram(program), args, { input, stdio: 'pipe' });
  if (from.engine === 'sqlite') run('sqlite3', [to.url.slice(7)], run('sqlite3', [from.url.slice(7), '.dump']));
  if (from.engine === 'postgres') run('psql', [to.url], run('pg_dump', [from.url]));
  if (from.engine === 'mysql')
    run('mariadb', mariadbArguments(to.url), run('mariadb-dump', mariadbArguments(from.url)));
}

describe.each(engines)('the mark of protection on %s', (engine) => {
  test('is set by a real run with nothing pending, and stops dev and reset under any settings', async () => {
    const p = await project(engine, tables('a'));
    await p.migrator().commit();
    await p.query('INSERT INTO a VALUES (1)');
    await p.migrator({ protected: true }).commit({ dryRun: true });
    expect(await isMarked(p)).toBe(false);
    await p.migrator({ protected: true }).commit();
    expect(await isMarked(p)).toBe(true);
    const refused = ['NOT_DISPOSABLE', 'NOT_DISPOSABLE'];
    expect(await refusals(p, { disposable: true }, { force: true })).toEqual(refused);
    expect(await refusals(p, { migrationsTable: 'other' }, { force: true })).toEqual(refused);
    expect({ rows: await p.column('SELECT id FROM a'), states: await p.states() }).toEqual({
      rows: [1],
      states: ['committed'],
    });
    expect(ids(await p.migrator().rollback())).toEqual(['1_a']);
    expect(await isMarked(p)).toBe(true);
  });

  test('is set and removed by setup, which asks before it removes it', async () => {
    const p = await project(engine, tables('a'));
    expect(await p.json('setup', '--protect')).toMatchObject({ exit: 0, markedProtected: true });
    expect((await p.ok('info')).stdout).toMatch(/markedProtected\W+true/);
    expect(await p.json('setup', '--unprotect')).toMatchObject({ exit: 3, error: { code: 'NOT_CONFIRMED' } });
    expect((await failureOf(p.migrator().setup({ unprotect: true }))).code).toBe('NOT_CONFIRMED');
    expect(await p.json('setup', '--unprotect', '--yes')).toMatchObject({ exit: 0, markedProtected: false });
    expect(ids(await p.migrator().reset({ confirm: yes }))).toEqual(['1_a']);
  });

  test.runIf(servers.clients && has(engine, 'dump'))(
    'does not hold for a dump that is restored elsewhere',
    async () => {
      const [live, copy] = [await project(engine, tables('a')), await project(engine, tables('a'))];
      await live.migrator({ protected: true }).commit();
      restore(live, copy);
      expect({ states: await copy.states(), isMarked: await isMarked(copy) }).toEqual({
        states: ['committed'],
        isMarked: false,
      });
      expect(ids(await copy.migrator().reset({ confirm: yes }))).toEqual(['1_a']);
    },
  );

  test("dev and reset refuse another project's history, and go on with force", async () => {
    const p = await project(engine, tables('a', 'b'));
    await p.migrator().commit();
    p.put({ 'other/7_mine.sql': table('mine') });
    expect(await refusals(p, { migrationsDir: 'other' })).toEqual(['FOREIGN_TABLE', 'FOREIGN_TABLE']);
    expect(await p.tables()).toEqual(['a', 'b']);
    await p.ok('dev', '--dir', 'other', '--force', '--yes');
    expect(await p.tables()).toEqual(['mine']);
  });

  test("a first migration of the same name does not make another project's history ours", async () => {
    const p = await project(engine, tables('a', 'b', 'c'));
    await p.migrator().commit();
    p.put({ 'other/1_a.sql': table('mine'), 'edited/1_a.sql': 'CREATE TABLE a (other int);' });
    expect(await refusals(p, { migrationsDir: 'other' })).toEqual(['FOREIGN_TABLE', 'FOREIGN_TABLE']);
    expect(ids(await p.migrator({ migrationsDir: 'edited' }).reset({ confirm: yes }))).toEqual(['1_a']);
  });

  test("reset refuses another tool's database after a stray commit, but not a table of the project's own", async () => {
    const p = await project(engine, {
      '1_a.sql': 'CREATE TABLE schema_version (n int); INSERT INTO schema_version VALUES (1);',
    });
    await p.query('CREATE TABLE django_migrations (id int); INSERT INTO django_migrations VALUES (1)');
    await p.migrator().commit();
    expect((await failureOf(p.migrator().reset({ confirm: yes }))).message).toContain('"django_migrations"');
    await p.query('DROP TABLE django_migrations');
    expect(ids(await p.migrator().reset({ confirm: yes }))).toEqual(['1_a']);
  });

  test.each([
    ['django_migrations', 'id int, app varchar(20)', "1, 'auth'"],
    ['alembic_version', 'version_num varchar(32)', "'1975ea83b712'"],
    ['SequelizeMeta', 'name varchar(255)', "'20200101-users.js'"],
  ])('dev and reset refuse a database that has only the history %s', async (name, columns, values) => {
    const p = await project(engine, tables('a'));
    const quoted = engine === 'postgres' ? `"${name}"` : name;
    await p.query(`CREATE TABLE ${quoted} (${columns}); INSERT INTO ${quoted} VALUES (${values})`);
    expect(await refusals(p)).toEqual(['FOREIGN_TABLE', 'FOREIGN_TABLE']);
    await p.migrator().reset({ confirm: yes, force: true });
    expect(await p.tables()).toEqual(['a']);
  });
});

test('a SQLite file keeps its mark when it is moved or replaced in place, and a copy elsewhere has none', async () => {
  const p = await project('sqlite', tables('a'));
  await p.migrator({ protected: true }).commit();
  const [file, moved] = [p.url.slice(7), `${p.root}/moved.db`];
  const isMarkedAt = async (path) => (await p.migrator({ connection: `sqlite:${path}` }).info()).markedProtected;
  renameSync(file, moved);
  for (const path of [file, `${p.root}/copy.db`]) copyFileSync(moved, path);
  expect({
    moved: await isMarkedAt(moved),
    replaced: await isMarkedAt(file),
    copy: await isMarkedAt(`${p.root}/copy.db`),
  }).toEqual({ moved: true, replaced: true, copy: false });
});

test.runIf(engines.includes('postgres') && servers.clients && has('postgres', 'dump'))(
  'on PostgreSQL a dump that is restored under the same name on another server has no mark',
  async () => {
    const p = await project('postgres', tables('a'));
    await p.migrator({ protected: true }).commit();
    const other = await startPostgres();
    onTestFinished(() => other.stop());
    await query(other.url, `CREATE DATABASE ${p.name}`);
    const url = other.url.replace(/postgres$/, p.name);
    restore(p, { url });
    expect(await query(url, "SELECT count(*) FROM migrations WHERE filename LIKE '%protected'")).toEqual([[1]]);
    expect((await createMigrator({ connection: url }).info()).markedProtected).toBe(false);
  },
);

test.runIf(engines.includes('postgres'))('a user who may only read gets a warning in place of the mark', async () => {
  const user = uniqueName();
  onTestFinished(() => query(servers.postgres, `DROP ROLE ${user}`));
  const p = await project('postgres', tables('a'));
  await p.migrator().commit();
  await query(servers.postgres, `CREATE ROLE ${user} LOGIN PASSWORD 'x'`);
  await p.query(`GRANT SELECT ON migrations TO ${user}`);
  p.configure({ protected: true });
  const url = Object.assign(new URL(p.url), { username: user, password: 'x' }).href;
  expect(await p.run('commit', '--url', url)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('could not be marked as protected'),
  });
});

test.runIf(servers.clients).each(['rollback', 'redo', 'goto 0', 'repair 1_a --as pending'])(
  'on a marked database, `%s` asks in a terminal',
  async (command) => {
    const p = await project('sqlite', tables('a'));
    await p.migrator({ protected: true }).commit();
    expect(await onTerminal(p, command)).toMatchObject({ code: 3, question: expect.stringContaining('is protected') });
    expect(await onTerminal(p, command, { env: { CI: 'true' } })).toMatchObject({ code: 0, question: undefined });
  },
);
