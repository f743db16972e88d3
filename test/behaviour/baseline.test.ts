// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are placeholders.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs/promises';
import path from 'node:path';
import Sqlite from 'better-sqlite3';
import mysql from 'mysql2';
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { loadKnex, loadKysely } from '../peers/index.js';
import { comparableDump } from '../support/engine-dump.js';
import { peerProgram } from '../support/peers.js';
import { engines, failureOf, has, ids, project, sections, servers, table, tables } from '../support/project.js';

const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
/** A view on MySQL remembers the collation of the connection that made it. */
const dumpOf = async (p) => (await comparableDump(p)).replace(/.*collation_connection.*/g, '');
const SHOP = `CREATE TABLE plans (id int PRIMARY KEY, title varchar(30) NOT NULL, price decimal(6,2));
  CREATE TABLE users (id int PRIMARY KEY, plan int, FOREIGN KEY (plan) REFERENCES plans (id));
  CREATE VIEW paying AS SELECT id FROM users WHERE plan > 1;
  INSERT INTO plans VALUES (1, 'it''s é; -- free', NULL), (2, 'pro', 9.5); INSERT INTO users VALUES (7, 2);`;

/** Each tool commits one migration that makes the table `pets`, and gives that file's name. */
const TOOLS = {
  async knex(p) {
    const file = '20240101120000_pets.js';
    p.write({
      [file]:
        "exports.up = (knex) => knex.schema.createTable('pets', (t) => { t.increments(); t.string('name').unique(); t.timestamps(true, true); }); exports.down = () => {};",
    });
    const client = { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[p.engine];
    const connection = p.engine === 'sqlite' ? { filename: p.url.slice(7) } : p.url;
    const db = (await loadKnex())({ client, connection, useNullAsDefault: true, migrations: { directory: p.dir } });
    await db.migrate.latest().finally(() => db.destroy());
    return file;
  },
  async Sequelize(p) {
    const file = '20240101120000-pets.js';
    p.write({
      [file]: `module.exports = { async up(queryInterface, Sequelize) { await queryInterface.createTable('pets', {
        id: { type: Sequelize.INTEGER, primaryKey: true, autoIncrement: true }, kind: Sequelize.ENUM('cat', 'dog'), createdAt: Sequelize.DATE }); } };`,
    });
    execFileSync(peerProgram('sequelize'), ['db:migrate', '--url', p.url, '--migrations-path', p.dir], { cwd: p.root });
    return file;
  },
  async Kysely(p) {
    const file = '001_pets.mjs';
    p.write({
      [file]:
        "export async function up(db) { await db.schema.createTable('pets').addColumn('id', 'integer', (c) => c.primaryKey()).execute(); }",
    });
    const k = await loadKysely();
    const dialect = {
      sqlite: () => new k.SqliteDialect({ database: new Sqlite(p.url.slice(7)) }),
      postgres: () => new k.PostgresDialect({ pool: new pg.Pool({ connectionString: p.url }) }),
      mysql: () => new k.MysqlDialect({ pool: mysql.createPool(p.url) }),
    }[p.engine]();
    const db = new k.Kysely({ dialect });
    const { error } = await new k.Migrator({
      db,
      provider: new k.FileMigrationProvider({ fs, path, migrationFolder: p.dir }),
    }).migrateToLatest();
    await db.destroy();
    expect(error).toBeUndefined();
    return file;
  },
};

describe.each(engines)('baseline on %s', (engine) => {
  test('writes a live schema, records it there, and is compared and recorded on the next database', async () => {
    const [p, staging, fresh] = [await project(engine), await project(engine), await project(engine)];
    await p.query(SHOP);
    await staging.query(`${SHOP} ALTER TABLE users ADD extra int;`);
    expect((await p.migrator().baseline({ dryRun: true })).sql).toContain('CREATE TABLE');
    expect(await p.allTables()).not.toContain('migrations');
    const { exit, file, written, recorded } = await p.json('baseline', '--rows', 'plans');
    expect([exit, written, recorded, await p.column('SELECT id FROM users')]).toEqual([0, true, true, [7]]);
    expect((await p.migrator().baseline()).recorded).toBe(false);
    expect((await failureOf(p.migrator().rollback())).code).toBe('BREAKPOINT');

    const elsewhere = (other) => other.migrator({ migrationsDir: p.dir });
    await elsewhere(fresh).commit();
    expect(await fresh.query('SELECT * FROM plans ORDER BY id')).toEqual(
      await p.query('SELECT * FROM plans ORDER BY id'),
    );
    expect(await fresh.column('SELECT id FROM users')).toEqual([]);
    if (engine === 'sqlite' || (servers.clients && has(engine, 'dump')))
      expect(await dumpOf(fresh)).toBe(await dumpOf(p));

    expect(await staging.json('commit', '--dir', p.dir)).toMatchObject({
      exit: 3,
      error: { hint: expect.stringContaining('migrate baseline') },
    });
    expect(await staging.json('baseline', '--dir', p.dir)).toMatchObject({
      exit: 5,
      recorded: false,
      differences: [{ object: 'users.extra' }],
    });
    await staging.query('ALTER TABLE users DROP extra');
    expect(await elsewhere(staging).baseline()).toMatchObject({ file, written: false, recorded: true });
    expect(ids(await elsewhere(staging).commit())).toEqual([]);
  });

  // Sequelize reaches SQLite through a driver that is not installed here.
  test.each(
    Object.keys(TOOLS).filter((tool) => has(engine, 'usualDriver') && (tool !== 'Sequelize' || engine !== 'sqlite')),
  )('takes over from %s', async (tool) => {
    const [p, fresh] = [await project(engine), await project(engine)];
    const old = await TOOLS[tool](p);
    if (tool !== 'knex')
      expect(await failureOf(p.migrator().adopt())).toMatchObject({
        message: expect.stringContaining(tool),
        hint: expect.stringContaining('migrate baseline'),
      });
    expect((await p.migrator().baseline()).covers).toEqual([old.replace(/\.\w+$/, '')]);
    p.write({ [old]: 'throw new Error("It was loaded.");' });
    const { file } = await p.migrator().generate('Add toys', { format: 'sql' });
    p.write({ [file]: table('toys') });
    expect((await p.migrator().commit()).migrations).toMatchObject([{ file }]);
    expect((await p.migrator().verify()).migrations.map(({ result }) => result)).toEqual(['breakpoint', 'ok']);
    expect((await p.migrator().drift()).differences).toEqual([]);
    await fresh.migrator({ migrationsDir: p.dir }).commit();
    expect([await fresh.tables(), warnings(p)]).toEqual([['pets', 'toys'], []]);
  });

  test('a first commit that would drop a table with rows warns before it runs', async () => {
    const p = await project(engine, {
      '1_dump.sql': 'DROP TABLE IF EXISTS kept; DROP TABLE IF EXISTS bare; CREATE TABLE kept (a int);',
    });
    await p.query('CREATE TABLE kept (a int); CREATE TABLE bare (a int); INSERT INTO kept VALUES (1)');
    const asked = [];
    const confirm = ({ endangered }) => asked.push(...endangered) === 0;
    expect((await failureOf(p.migrator().commit({ confirm }))).code).toBe('NOT_CONFIRMED');
    expect([asked, await p.column('SELECT a FROM kept')]).toEqual([['kept'], [1]]);
    expect(await p.run('commit', '--quiet')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('tables that have rows: kept.'),
    });
  });
});

test('baseline refuses while a file that it would cover is pending in our history', async () => {
  const p = await project('sqlite', tables('a', 'b'));
  await p.migrator().commit({ limit: 1 });
  expect(await p.json('baseline')).toMatchObject({ exit: 3, error: { message: expect.stringContaining('2_b.sql') } });
});

test("baseline covers Rails's files, and later files keep their numbering", async () => {
  const p = await project('sqlite', { '20240101120000_create_pets.rb': 'class CreatePets; end' });
  await p.query(
    "CREATE TABLE pets (id int); CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('20240101120000')",
  );
  expect((await failureOf(p.migrator().adopt())).message).toContain('Rails');
  expect((await p.migrator().baseline()).file).toBe('20240101120000_baseline.sql');
  expect(await p.run('generate', 'Add toys')).toMatchObject({
    stdout: expect.stringMatching(/\d{14}_add_toys\.ts/),
    stderr: '',
  });
});

test("TypeORM's table points to another name for ours", async () => {
  const p = await project('sqlite');
  await p.query(
    'CREATE TABLE pets (id int); CREATE TABLE migrations (id integer PRIMARY KEY, timestamp bigint NOT NULL, name varchar NOT NULL)',
  );
  expect((await failureOf(p.migrator().adopt())).hint).toMatch(/TypeORM.*migrationsTable.*migrate baseline/);
  const { file } = await p.migrator({ migrationsTable: 'history' }).baseline();
  expect(p.read(file)).not.toContain('timestamp');
});

describe.runIf(engines.includes('postgres'))('baseline on PostgreSQL', () => {
  test('names what it cannot reproduce, and the rights that it leaves out', async () => {
    const p = await project('postgres', { '.keep': '' });
    await p.query("CREATE TABLE t (a int); GRANT SELECT ON t TO PUBLIC; CREATE COLLATION plain (locale = 'C')");
    expect(await failureOf(p.migrator().baseline())).toMatchObject({
      code: 'NOT_EXPRESSIBLE',
      message: expect.stringContaining('collation plain'),
    });
    await p.migrator({ ignore: ['plain'] }).baseline();
    expect(warnings(p)).toEqual([expect.stringMatching(/grants and owners of t\. .*`rights: true`/)]);
  });

  test("leaves out the platform's objects", async () => {
    const p = await project('postgres', { '.keep': '' });
    const platform = 'CREATE SCHEMA auth; CREATE TABLE auth.users (id int PRIMARY KEY);';
    p.put({ 'platform.sql': platform });
    await p.query(
      `${platform} CREATE TABLE auth.sessions (a int); CREATE TABLE profiles (id int REFERENCES auth.users)`,
    );
    const { file } = await p.migrator({ scratchSetup: 'platform.sql' }).baseline();
    expect(p.read(file).match(/CREATE .*/g)).toEqual(['CREATE TABLE profiles (']);
  });
});

describe.each(engines)('squash on %s', (engine) => {
  const id = {
    sqlite: 'INTEGER PRIMARY KEY AUTOINCREMENT',
    postgres: 'serial PRIMARY KEY',
    mysql: 'int AUTO_INCREMENT PRIMARY KEY',
  }[engine];
  const trigger = {
    sqlite: 'CREATE TRIGGER noted AFTER INSERT ON a BEGIN INSERT INTO b VALUES (NEW.id); END;',
    mysql: 'CREATE TRIGGER noted AFTER INSERT ON a FOR EACH ROW INSERT INTO b VALUES (NEW.id);',
    postgres: `CREATE FUNCTION noted() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO b VALUES (NEW.id); RETURN NEW; END $$;
      CREATE TRIGGER noted AFTER INSERT ON a FOR EACH ROW EXECUTE FUNCTION noted();`,
  }[engine];
  const FILES = {
    '10_a.sql': sections(`CREATE TABLE a (id ${id}, note varchar(40), at timestamp NULL);`, 'DROP TABLE a;'),
    '20_b.sql': sections(`CREATE TABLE b (id int); ${trigger}`, 'DROP TABLE b;'),
    '30_rows.ts': `export const up = async (db) => {
      await db.table('a').insert([{ note: 'a\\\\b\\r\\n🙂' }, { note: 'gone' }]);
      await db.execute("DELETE FROM a WHERE note = 'gone'"); await db.execute('UPDATE a SET at = CURRENT_TIMESTAMP'); };`,
    '40_c.sql': table('c'),
    'R__v.sql': 'DROP VIEW IF EXISTS v; CREATE VIEW v AS SELECT id FROM c;',
  };

  test('a new database runs the baseline alone, a full one is up to date, and one that is part-way goes on or is refused', async () => {
    const p = await project(engine, FILES);
    const [fresh, halfway, stranded] = [await project(engine), await project(engine), await project(engine)];
    const on = (other) => other.migrator({ migrationsDir: p.dir });
    await p.migrator().commit();
    for (const other of [halfway, stranded]) await on(other).commit({ limit: 1 });
    expect(await p.json('squash', '30')).toMatchObject({
      exit: 0,
      file: '30_baseline.sql',
      removable: ['10_a.sql', '20_b.sql', '30_rows.ts'],
      frozen: ['30_rows.ts', 'a.at'],
    });
    expect(ids(await on(halfway).commit())).toEqual(['20_b', '30_rows', '40_c', 'R__v']);
    for (const file of ['10_a.sql', '20_b.sql', '30_rows.ts']) p.remove(file);
    expect(ids(await on(fresh).commit())).toEqual(['30_baseline', '40_c', 'R__v']);
    for (const each of [p, fresh]) await each.query("INSERT INTO a (note) VALUES ('next')");
    for (const query of ['SELECT id, note FROM a ORDER BY id', 'SELECT id FROM b ORDER BY id'])
      expect(await fresh.query(query)).toEqual(await p.query(query));
    for (const each of [p, halfway, fresh]) {
      expect((await on(each).status()).migrations.map(({ state }) => state)).toEqual([
        'committed',
        'committed',
        'committed',
      ]);
      expect(ids(await on(each).commit({ strict: true }))).toEqual([]);
    }
    expect((await p.migrator().drift()).differences).toEqual([]);
    expect((await failureOf(p.migrator().rollback({ force: true }))).code).toBe('BREAKPOINT');
    expect(await failureOf(on(stranded).commit())).toMatchObject({
      code: 'MISSING',
      message: expect.stringContaining('20_b and 30_rows'),
    });

    // A migration that is merged late runs everywhere, and a second squash takes it in.
    p.write({ '25_late.sql': table('late') });
    for (const each of [p, fresh]) expect(ids(await on(each).commit())).toEqual(['25_late']);
    const { file, removable } = await p.migrator().squash();
    expect([file, removable]).toEqual(['40_baseline.sql', ['30_baseline.sql', '25_late.sql', '40_c.sql']]);
    for (const old of removable) p.remove(old);
    for (const each of [p, fresh]) expect(ids(await on(each).commit({ strict: true }))).toEqual([]);
    expect((await failureOf(on(halfway).commit())).message).toContain('25_late');
    expect((await p.migrator().squash()).file).toBeNull();
  });

  test("a placeholder's value is never written", async () => {
    const p = await project(engine, {
      '1_a.sql': "CREATE TABLE ${name} (a varchar(40) DEFAULT '${word}'); INSERT INTO ${name} VALUES ('is ${word}');",
    });
    const { file } = await p.migrator({ placeholders: { name: 'chosen', word: 'hunter2' } }).squash();
    expect(p.read(file)).not.toMatch(/chosen|hunter2/);
    await p.migrator({ placeholders: { name: 'other', word: 'x' } }).commit();
    expect(await p.column('SELECT a FROM other')).toEqual(['is x']);
    p.write({ '2_b.sql': "INSERT INTO ${name} VALUES (upper('${word}'));" });
    const error = await failureOf(p.migrator({ placeholders: { name: 'chosen', word: 'hunter2' } }).squash());
    expect([error.code, /hunter2/i.test(error.message)]).toEqual(['NOT_EXPRESSIBLE', false]);
  });
});

test.each([
  [{ '20240101000000_a/migration.sql': 'CREATE TABLE a (id int);' }, /^\d{14}_next\/migration\.sql$/],
  [{ '000001_a.up.sql': 'CREATE TABLE a (id int);', '000001_a.down.sql': 'DROP TABLE a;' }, /^000002_next\.up\.sql$/],
  [{ 'V1__a.sql': 'CREATE TABLE a (id int);' }, /^V2__next\.sql$/],
  [{ '20240101_000000-a.ts': "export const up = 'CREATE TABLE a (id int)';" }, /^\d{8}_\d{6}-next\.ts$/],
  [
    { '0000_a.sql': 'CREATE TABLE a (id int);', 'meta/_journal.json': '{"entries":[{"tag":"0000_a","when":1}]}' },
    /^0001_next\.sql$/,
  ],
])('after a squash of %j, a new file keeps the naming', async (files, name) => {
  const p = await project('sqlite', files);
  for (const file of (await p.migrator().squash()).removable) p.remove(file);
  expect(path.relative(p.dir, (await p.migrator().generate('next')).path)).toMatch(name);
  expect((await p.migrator().commit({ limit: 1 })).migrations[0].id).toMatch(/baseline$/);
  expect(await p.tables()).toEqual(['a']);
});

test.runIf(engines.includes('postgres'))('squash keeps rights, and names what lies outside the schema', async () => {
  const p = await project('postgres', {
    '1_a.sql': `CREATE TABLE a (id int); GRANT SELECT ON a TO PUBLIC; CREATE MATERIALIZED VIEW m AS SELECT count(*) FROM a;
      INSERT INTO a VALUES (1); REFRESH MATERIALIZED VIEW m;
      DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = 4096', current_database()); END $$;`,
  });
  expect((await p.migrator().squash()).notCarried).toEqual(['ALTER DATABASE in 1_a.sql, line 3']);
  await p.migrator().commit();
  expect(await p.query("SELECT has_table_privilege('public', 'a', 'SELECT'), count FROM m")).toEqual([[true, 1]]);
});

test.each([
  ["CREATE TABLE u (h text); INSERT INTO u VALUES (hex(randomblob(4)) || upper('${word}'));", /\$\{word\}/],
  ["CREATE TABLE u (h text); INSERT INTO u SELECT 'p' WHERE '${word}' = 'prod';", /\$\{word\}/],
  ["CREATE VIRTUAL TABLE f USING fts5(a, content=''); INSERT INTO f (rowid, a) VALUES (3, 'hello');", /rows of f/],
])('squash refuses what its proof cannot see: %s', async (sql, message) => {
  const p = await project('sqlite', {
    '1_a.sql': "CREATE TABLE a (x); INSERT INTO a VALUES ('${plain}');",
    '2_b.sql': sql,
  });
  const error = await failureOf(p.migrator({ placeholders: { word: 'dev', plain: 'x' } }).squash());
  expect(error).toMatchObject({ code: 'NOT_EXPRESSIBLE', message: expect.stringMatching(message) });
  expect(`${error.message} ${error.hint}`).not.toMatch(/plain|1_a/);
});

test('squash keeps text that is not UTF-8, and a placeholder beside a frozen value', async () => {
  const p = await project('sqlite', {
    '1_a.sql': "CREATE TABLE a (x, y, z); INSERT INTO a VALUES (CAST(x'ff' AS text), '${word}', random());",
  });
  await p.migrator({ placeholders: { word: 'dev' } }).squash();
  await p.migrator({ placeholders: { word: 'prod' } }).commit();
  expect(await p.column('SELECT hex(x) || y FROM a')).toEqual(['FFprod']);
});

test('an edit to a covered migration gets a warning, before the squash or after it', async () => {
  const p = await project('sqlite', { '1_a.sql': 'CREATE TABLE a (x);', '2_b.sql': 'CREATE TABLE b (x);' });
  await p.migrator().commit();
  p.write({ '1_a.sql': 'CREATE TABLE a (x, y);' });
  await p.migrator().squash();
  p.write({ '2_b.sql': 'CREATE TABLE b (x, y);' });
  await p.migrator().status();
  expect(warnings(p)).toEqual([
    expect.stringMatching(/another text of 1_a/),
    expect.stringMatching(/^2_b.sql was edited/),
  ]);
  expect((await failureOf(p.migrator().goto('1'))).message).toMatch(/part of the baseline/);
});

test.runIf(engines.includes('postgres'))(
  "squash keeps a function in the platform's schema, and names a frozen user",
  async () => {
    const p = await project('postgres', {
      '1_a.sql':
        "CREATE FUNCTION auth.mine() RETURNS int LANGUAGE sql AS 'SELECT 1'; CREATE TABLE a AS SELECT current_user::text AS who;",
    });
    p.put({ 'platform.sql': 'CREATE SCHEMA auth;' });
    const { sql, frozen } = await p
      .migrator({ scratchSetup: 'platform.sql', ignore: ['auth.*'] })
      .squash(undefined, { dryRun: true });
    expect([sql, frozen]).toEqual([expect.stringContaining('auth.mine'), ['a.who']]);
  },
);
