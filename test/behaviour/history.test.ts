import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { engines, failureOf, ids, project, serverEngines, servers, table, tables } from '../support/project.js';

const MIGRATTE = {
  sqlite: ['id INTEGER PRIMARY KEY AUTOINCREMENT, filename TEXT NOT NULL, committed_at DATETIME', '1772356500'],
  postgres: ['id serial PRIMARY KEY, filename varchar(255) NOT NULL, committed_at timestamp', "'2026-03-01 10:15:00'"],
  mysql: [
    'id int AUTO_INCREMENT PRIMARY KEY, filename varchar(255) CHARSET utf8mb3 NOT NULL, committed_at datetime',
    "'2026-03-01 10:15:00'",
  ],
};

describe.each(engines)('the history on %s', (engine) => {
  test('its table and columns can have any names', async () => {
    const p = await project(engine, { "1_it's `é` \\ 🙂.sql": table('a') });
    const migrator = p.migrator({
      migrationsTable: { name: 'my "log`', primaryKey: 'no', fileName: 'select', groupNo: 'batch', committedAt: 'At' },
    });
    await migrator.commit();
    const [{ committedAt, ...row }] = (await migrator.status()).migrations;
    expect(row).toMatchObject({ file: "1_it's `é` \\ 🙂.sql", state: 'committed', group: 1 });
    expect(Math.abs(Date.parse(committedAt) - Date.now())).toBeLessThan(600_000);
    await migrator.rollback();
    expect(await p.allTables()).toEqual(['my "log`']);
  });

  test('a table of another shape is refused untouched', async () => {
    const p = await project(engine, tables('a'));
    await p.query('CREATE TABLE migrations (id int, migration varchar(99), batch int)');
    for (const command of ['commit', 'status']) {
      expect(await p.json(command)).toMatchObject({
        exit: 3,
        error: { code: 'FOREIGN_TABLE', hint: expect.stringContaining('migrationsTable') },
      });
    }
    expect(await p.allTables()).toEqual(['migrations']);
    await p.ok('commit', '--table', 'ours');
  });

  test.each([
    'CREATE TABLE IF NOT EXISTS migrations (a int)',
    'DROP TABLE IF EXISTS x, MIGRATIONS',
    'ALTER TABLE a RENAME TO migrations',
  ])('%s is refused before anything runs', async (statement) => {
    const p = await project(engine, { ...tables('a'), '2_b.sql': statement });
    expect(await failureOf(p.migrator().commit())).toMatchObject({
      code: 'UNSAFE_MIGRATION',
      hint: expect.stringContaining('migrationsTable'),
    });
    expect(await p.allTables()).toEqual([]);
  });

  test("Migratte's table is read as it is, and gains our columns on the first write", async () => {
    const p = await project(engine, tables('a', 'b', 'c'));
    const [columns, time] = MIGRATTE[engine];
    await p.query(`CREATE TABLE migrations (${columns}); CREATE TABLE a (id int); CREATE TABLE b (id int);
      INSERT INTO migrations (filename, committed_at) VALUES ('1_a.php', ${time}), ('2_b.php', ${time}), ('3_c.php', NULL)`);
    const migrator = p.migrator({ timezone: 'Europe/Prague' });
    expect((await migrator.status()).migrations).toMatchObject([
      { state: 'committed', group: null, committedAt: '2026-03-01T09:15:00.000Z' },
      {},
      { state: 'pending' },
    ]);
    expect((await p.query('SELECT * FROM migrations'))[0]).toHaveLength(3);
    expect(ids(await migrator.commit())).toEqual(['3_c']);
    expect(Math.abs(Date.parse((await migrator.status()).migrations[2].committedAt) - Date.now())).toBeLessThan(
      600_000,
    );
    await migrator.rollback();
    expect(ids(await migrator.rollback())).toEqual(['2_b']);
  });
});

describe.each(serverEngines)('rights on %s', (engine) => {
  test('dropping the schema that holds the history is refused', async () => {
    const p = await project(engine);
    p.write({ '1_a.sql': engine === 'mysql' ? `DROP DATABASE IF EXISTS ${p.name}` : 'DROP SCHEMA public CASCADE' });
    expect(await p.json('commit')).toMatchObject({ exit: 3, error: { code: 'UNSAFE_MIGRATION' } });
  });

  test('a reader can see the status, and a denied history is not taken for an absent one', async () => {
    const user = uniqueName();
    onTestFinished(() => query(servers[engine], `DROP USER ${user}`));
    const p = await project(engine, tables('a', 'b'));
    await query(
      servers[engine],
      engine === 'mysql'
        ? `CREATE USER ${user} IDENTIFIED BY 'letmein'; GRANT SELECT ON ${p.name}.* TO ${user}`
        : `CREATE USER ${user} PASSWORD 'letmein'`,
    );
    const reader = p.migrator({ connection: { url: p.url, user, password: 'letmein' } });
    expect((await reader.status()).pending).toBe(2);
    await p.migrator().commit({ limit: 1 });
    if (engine === 'mysql') await p.query(`REVOKE SELECT ON ${p.name}.* FROM ${user}; GRANT SELECT ON a TO ${user}`);
    expect((await failureOf(reader.status())).message).toContain('denied');
    await p.query(`GRANT SELECT ON migrations TO ${user}`);
    expect(ids(await reader.commit({ dryRun: true }))).toEqual(['2_b']);
  });
});

test.runIf(servers.postgres)('a search path that has moved does not make the history seem empty', async () => {
  const p = await project('postgres', tables('a'));
  await p.migrator().commit();
  await p.query(`CREATE SCHEMA app; ALTER DATABASE ${p.name} SET search_path = app`);
  expect(await failureOf(p.migrator().commit())).toMatchObject({
    code: 'SETTINGS',
    hint: expect.stringContaining("schema: 'public'"),
  });
  await p.migrator({ connection: { url: p.url, searchPath: 'tenant, public' } }).commit();
  expect(await p.column('SELECT count(*) FROM tenant.migrations, tenant.a')).toEqual([0]);
});
