// The commands that only read, on a database that another tool migrates.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { loadDrizzle, loadKnex } from '../peers/index.js';
import { peerProgram } from '../support/peers.js';
import { engines, failureOf, ids, project, servers, table, tables } from '../support/project.js';

const states = async (p) => (await p.migrator().status()).migrations.map(({ state }) => state);

/** The tool has made the table `a`, and has yet to run the migration that renames it. */
async function expectRead(p, tool, pending) {
  const before = await p.allTables();
  const migrator = p.migrator();
  expect(await states(p)).toEqual(['committed', 'pending']);
  expect(p.events).toContainEqual({ type: 'notice', message: expect.stringContaining(`${tool}'s table`) });
  expect((await migrator.status({ html: true })).pending).toBe(1);
  expect((await migrator.lint()).findings).toMatchObject([{ file: pending, rule: 'rename-table' }]);
  expect(await migrator.drift()).toEqual({ differences: [] });
  expect((await migrator.rehearse()).statements.map(({ file }) => file)).toEqual([pending]);
  expect(await p.allTables()).toEqual(before);
  await p.query('ALTER TABLE a ADD by_hand int');
  expect((await migrator.drift()).differences).toMatchObject([{ object: 'a.by_hand' }]);
}

describe.each(engines)('another tool in charge on %s', (engine) => {
  test('dbmate', { tags: 'long' }, async () => {
    const p = await project(engine, { '1_a.sql': table('a').replace(/ \n/g, '\n') });
    execFileSync(peerProgram('dbmate'), ['-d', p.dir, '--no-dump-schema', 'migrate'], {
      cwd: p.root,
      env: { ...process.env, DATABASE_URL: engine === 'postgres' ? `${p.url}?sslmode=disable` : p.url },
    });
    p.write({ '2_b.sql': 'ALTER TABLE a RENAME TO b;' });
    await expectRead(p, 'dbmate', '2_b.sql');
    await p.query("INSERT INTO schema_migrations VALUES ('3')");
    expect(await states(p)).toEqual(['committed', 'pending', 'missing']);
    expect((await failureOf(p.migrator().commit())).code).toBe('NEEDS_ADOPT');
  });

  test('Drizzle', { tags: 'long' }, async () => {
    const journal = (...tags) =>
      JSON.stringify({ entries: tags.map((tag, idx) => ({ idx, when: 1.7e12 + idx, tag })) });
    const p = await project(engine, {
      '0000_a.sql': 'CREATE TABLE a (id int);',
      'meta/_journal.json': journal('0000_a'),
    });
    const driver = { sqlite: 'better-sqlite3', postgres: 'node-postgres', mysql: 'mysql2' }[engine];
    const db = (await loadDrizzle(driver)).drizzle(p.url.replace('sqlite:', ''));
    await (await loadDrizzle(`${driver}/migrator`)).migrate(db, { migrationsFolder: p.dir });
    await (engine === 'sqlite' ? db.$client.close() : db.$client.end());
    p.write({ '0001_b.sql': 'ALTER TABLE a RENAME TO b;', 'meta/_journal.json': journal('0000_a', '0001_b') });
    await expectRead(p, 'drizzle', '0001_b.sql');
    p.edit('0000_a.sql', 'int', 'bigint');
    expect(await states(p)).toEqual(['modified', 'pending']);
  });

  test('knex, also while it is locked', async () => {
    const module =
      "exports.up = (knex) => knex.schema.createTable('a', (t) => t.integer('id')); exports.down = () => {};";
    const p = await project(engine, { '1_a.js': module });
    const theirs = (await loadKnex())({
      client: { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[engine],
      connection: engine === 'sqlite' ? { filename: p.url.slice(7) } : p.url,
      useNullAsDefault: true,
    });
    await theirs.migrate.latest({ directory: p.dir }).finally(() => theirs.destroy());
    p.write({ '2_b.sql': 'ALTER TABLE a RENAME TO b;' });
    expect(await states(p)).toEqual(['committed', 'pending']);
    expect((await p.migrator().lint()).findings).toMatchObject([{ file: '2_b.sql' }]);
    await p.query('UPDATE knex_migrations_lock SET is_locked = 1');
    expect((await failureOf(states(p))).code).toBe('NEEDS_REPAIR');
  });

  test('a dirty history stops each command, unless it is of other migrations', async () => {
    const p = await project(engine, tables('a', 'b'));
    await p.query('CREATE TABLE schema_migrations (version bigint, dirty boolean)');
    await p.query('INSERT INTO schema_migrations VALUES (2, true)');
    for (const command of ['status', 'lint', 'drift', 'rehearse'])
      expect((await failureOf(p.migrator()[command]())).message).toContain('dirty at version 2');
    await p.query('UPDATE schema_migrations SET version = 77');
    expect(await states(p)).toEqual(['pending', 'pending']);
  });
});

describe.runIf(servers.postgres)("Supabase's table", () => {
  async function withVersion(version) {
    const p = await project('postgres', tables('a', 'b'));
    await p.query(`CREATE SCHEMA supabase_migrations;
      CREATE TABLE supabase_migrations.schema_migrations (version text PRIMARY KEY, statements text[], name text);
      INSERT INTO supabase_migrations.schema_migrations VALUES ('${version}', '{}', 'a')`);
    return p;
  }

  test('is read and adopted where it matches the folder', async () => {
    const p = await withVersion('1');
    await p.query('CREATE TABLE a (id int)');
    expect(await states(p)).toEqual(['committed', 'pending']);
    expect(await p.migrator().drift()).toEqual({ differences: [] });
    expect((await failureOf(p.migrator().commit())).code).toBe('NEEDS_ADOPT');
    expect(await p.migrator().adopt()).toMatchObject({ tool: 'supabase', migrations: [{ id: '1_a' }] });
    expect(ids(await p.migrator().commit())).toEqual(['2_b']);
  });

  test.each(['commit', 'dev'])('changes nothing for %s where it does not', async (command) => {
    const p = await withVersion('20250101000000');
    expect(ids(await p.migrator()[command]())).toEqual(['1_a', '2_b']);
    expect(p.events.filter(({ type }) => type === 'warning')).toEqual([]);
  });
});
