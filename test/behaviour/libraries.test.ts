import { describe, expect, onTestFinished, test } from 'vitest';
import { engineDump } from '../support/engine-dump.js';
import { libraryProject, migration, OWN_MIGRATORS } from '../support/libraries.js';
import { code, engines, failureOf, ids, project, table, until } from '../support/project.js';

const PAIRS = Object.keys(OWN_MIGRATORS).flatMap((library) =>
  engines.filter((engine) => engine !== 'sqlite' || library.startsWith('k')).map((engine) => [library, engine]),
);
const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
const states = async (p) => (await p.ours().status()).migrations.map(({ state }) => state);

const SCHEMA = {
  knex: [
    `await knex.schema.createTable('pets', (t) => { t.increments(); t.string('name').unique(); t.integer('age'); });
     await knex.schema.alterTable('pets', (t) => { t.renameColumn('name', 'title'); t.dropColumn('age'); });
     await knex.transaction((trx) => trx('pets').insert({ title: 'kept' }));
     if (engine !== 'mysql') await knex.transaction(async (trx) => { await trx('pets').insert({ title: 'undone' }); throw new Error('no'); }).catch(() => {});`,
    `await knex.schema.dropTable('pets');`,
  ],
  kysely: [
    `await db.schema.createTable('pets').addColumn('title', 'varchar(20)', (c) => c.unique()).execute();
     await db.insertInto('pets').values({ title: 'kept' }).execute();
     if (!db.isTransaction) await db.transaction().execute(async (trx) => {
       await trx.insertInto('pets').values({ title: 'undone' }).execute(); throw new Error('no'); }).catch(() => {});`,
    `await db.schema.dropTable('pets').execute();`,
  ],
  sequelize: [
    `await queryInterface.sequelize.transaction(async (transaction) => {
       await queryInterface.createTable('pets', { name: Sequelize.STRING, kind: Sequelize.ENUM('cat', 'dog') }, { transaction });
       await queryInterface.renameColumn('pets', 'name', 'title', { transaction });
       await queryInterface.bulkInsert('pets', [{ title: 'kept' }], { transaction }); });
     await queryInterface.sequelize.transaction({ isolationLevel: 'SERIALIZABLE' }, async (transaction) => {
       await queryInterface.bulkInsert('pets', [{ title: 'undone' }], { transaction }); throw new Error('no'); }).catch(() => {});
     await q('SELECT * FROM absent').catch((error) => { if (error.name !== 'SequelizeDatabaseError') throw error; });`,
    `await queryInterface.dropTable('pets');`,
  ],
  typeorm: [
    `const { Table } = require('typeorm');
     await queryRunner.createTable(new Table({ name: 'pets', columns: [{ name: 'name', type: 'varchar', length: '20' }] }));
     await queryRunner.renameColumn('pets', 'name', 'title');
     await q("INSERT INTO pets VALUES ('kept')");
     if (engine === 'postgres') await queryRunner.manager.transaction(async () => {
       await q("INSERT INTO pets VALUES ('undone')"); throw new Error('no'); }).catch(() => {});`,
    `await queryRunner.dropTable('pets');`,
  ],
};

const COLUMNS = {
  postgres: 'a timestamptz, b timestamp, c bigint, d boolean, e jsonb, f bytea, g numeric(30, 2), h date, i int[]',
  mysql: 'a timestamp(3) NULL, b datetime(3), c bigint, d boolean, e json, f blob, g decimal(30, 2), h date, i text',
  sqlite: 'a datetime, b timestamp, c bigint, d boolean, e json, f blob, g text, h date, i text',
};

/** Writes each kind of value, and stores a description of what the code reads back. */
function valuesCode(library, engine) {
  // Kysely hands SQLite's driver what it is given, and that takes no date and no boolean.
  const [date, flag] = library + engine === 'kyselysqlite' ? ["'2024-03-01'", 1] : ['new Date(1709335800123)', true];
  return `await q('CREATE TABLE vals (${COLUMNS[engine]})');
    await q('CREATE TABLE seen (what text)');
    await q('INSERT INTO vals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', [${date}, ${date}, '9007199254740993', ${flag},
      '{"n": [1, null]}', Buffer.from([0, 255, 39]), 5, '2024-03-01', ${engine === 'postgres' ? '[1, 2]' : "'it\\'s \\\\ ?'"}]);
    await q('INSERT INTO seen VALUES (?)', [require('node:util').inspect({ ...(await q('SELECT * FROM vals'))[0] }, { depth: 9 })]);`;
}

/** The schema and the rows, without any history. */
async function contents(p) {
  const all = await p.allTables();
  const history = all.filter((name) => /migration|SequelizeMeta/i.test(name));
  const rows = {};
  for (const name of all.filter((each) => !history.includes(each))) rows[name] = await p.query(`SELECT * FROM ${name}`);
  const blocks = (await engineDump(p))
    .replaceAll(p.name, '')
    .replace(/\n+/g, '\n')
    .split(p.engine === 'sqlite' ? '\n' : /;\n/);
  return {
    rows,
    schema: blocks.filter(
      (block) => !/migration|SequelizeMeta|@saved_cs|character_set_client|sqlite_sequence/i.test(block),
    ),
  };
}

function inZone(zone) {
  const before = process.env.TZ;
  process.env.TZ = zone;
  onTestFinished(() => {
    if (before === undefined) delete process.env.TZ;
    else process.env.TZ = before;
  });
}

describe.each(PAIRS)('%s on %s', { tags: 'long' }, (library, engine) => {
  const step = (...parts) => migration(library, engine, ...parts);

  test("leaves what the library's own migrator leaves, up and down, and takes its history over", async () => {
    inZone('Asia/Kolkata');
    const files = {
      ...step(1, valuesCode(library, engine), "await q('DROP TABLE vals'); await q('DROP TABLE seen');"),
      ...step(2, ...SCHEMA[library]),
    };
    const [p, theirs] = [await libraryProject(engine, library, files), await libraryProject(engine, library, files)];
    await p.ours().commit();
    await OWN_MIGRATORS[library](theirs, 'up');
    const after = await contents(p);
    expect(after).toEqual(await contents(theirs));
    expect(after.rows.seen[0][0]).toContain('<Buffer 00 ff 27>');
    expect(await p.column('SELECT title FROM pets')).toEqual(['kept']);
    expect(warnings(p)).toEqual([]);
    expect(await states(theirs)).toEqual(['committed', 'committed']);
    expect((await theirs.ours().drift()).differences).toEqual([]);

    await p.ours().rollback({ limit: 1 });
    await OWN_MIGRATORS[library](theirs, 'down');
    expect(await contents(p)).toEqual(await contents(theirs));
    expect(await p.tables()).toEqual(['seen', 'vals']);

    expect((await failureOf(theirs.ours().commit())).code).toBe('NEEDS_ADOPT');
    expect((await theirs.ours().adopt()).migrations).toMatchObject([{ id: '1700000000001-step', breakpoint: false }]);
    expect(ids(await theirs.ours().commit())).toEqual(['1700000000002-step']);
    expect(warnings(theirs).filter((message) => message.includes('Switch it off'))).toHaveLength(2);
  });

  test('a failure names its query, and the history says what stays', async () => {
    const p = await libraryProject(
      engine,
      library,
      step(1, "await q('CREATE TABLE a (id int)'); await q('SELECT * FROM absent');"),
    );
    const failure = await failureOf(p.ours().commit());
    expect(failure).toMatchObject({ code: 'MIGRATION_FAILED', excerpt: { lines: ['SELECT * FROM absent'] } });
    const isUndone = engine === 'postgres' ? library !== 'sequelize' : engine === 'sqlite' && library === 'knex';
    expect({ tables: await p.tables(), states: await states(p) }).toEqual(
      isUndone ? { tables: [], states: ['pending'] } : { tables: ['a'], states: ['partial'] },
    );
  });
});

describe.each(Object.keys(OWN_MIGRATORS))('%s', { tags: 'long' }, (library) => {
  test.runIf(engines.includes('postgres'))('generates files that sort last, and that run', async () => {
    const p = await libraryProject('postgres', library);
    const made = [];
    for (const format of ['ts', 'js', 'sql', 'js']) made.push((await p.ours().generate('2 pets', { format })).id);
    expect(ids(await p.ours().commit())).toEqual(made);
    expect(p.read(`${made[0]}.ts`)).toContain(`from '${library}'`);
  });
});

describe('the folder', () => {
  const creates = (name) =>
    `export async function up(db) { await db.schema.createTable('${name}').addColumn('id', 'integer').execute(); }`;

  test("has the library's names and order, beside helpers, SQL and modules that opt out", async () => {
    const p = await libraryProject('sqlite', 'kysely', {
      '20231219T205730722Z-init.ts': creates('a'),
      '20240101T000000000Z-sql.sql': table('b'),
      '20240102T000000000Z-own.ts': code(
        "await db.execute('CREATE TABLE c (id int)');",
        'export const library = false;',
      ),
      'first_steps.ts': creates('d'),
      'index.ts': 'throw new Error("It was loaded.");',
      'provider.ts': 'export class Provider { all = { up: () => {} } }',
    });
    p.rename('20240101T000000000Z-sql.sql', '20240101_sql.sql');
    expect(ids(await p.ours().commit())).toEqual([
      '20231219T205730722Z-init',
      '20240101_sql',
      '20240102T000000000Z-own',
      'first_steps',
    ]);
    expect({ tables: await p.tables(), warnings: warnings(p) }).toEqual({ tables: ['a', 'b', 'c', 'd'], warnings: [] });
  });

  test('a module that returns SQL is not recorded as run', async () => {
    const p = await libraryProject('sqlite', 'kysely', {
      '1_a.ts': "export const up = () => 'CREATE TABLE a (id int)';",
    });
    expect((await failureOf(p.ours().commit())).hint).toContain('library = false');
    expect(await states(p)).toEqual(['pending']);
  });

  test('a library that is absent, of another version or not for this engine is named', async () => {
    const p = await project('sqlite', { '1_a.js': 'exports.up = async (knex) => {};' });
    expect((await failureOf(p.migrator({ library: 'knex' }).commit())).hint).toContain('npm install knex');
    expect((await failureOf(p.migrator({ library: 'sequelize' }).commit())).hint).toContain('migrate baseline');
    p.put({ 'node_modules/knex/package.json': '{ "version": "2.5.1" }' });
    await p.migrator({ library: 'knex' }).commit({ dryRun: true });
    expect(warnings(p)).toEqual(['knex 2.5.1 is installed, and Milepost is tested with 3.x only.']);
  });

  test('init and check recognise the project', { tags: 'long' }, async () => {
    const p = await libraryProject('sqlite', 'kysely');
    p.put({
      'package.json': JSON.stringify({ dependencies: { kysely: '*', 'better-sqlite3': '*' } }),
      'migrations/1_a.ts': `import 'kysely';\n${creates('a')}\nexport async function down(db) { await db.selectFrom('a').selectAll().execute(); }`,
    });
    const checked = await p.run('check', '1');
    expect(checked.stderr + checked.stdout).toMatch(/Found Kysely's migrations in migrations[\s\S]*table a/);
    await p.ok('init');
    await p.ok('commit');
    expect(await p.tables()).toEqual(['a']);
  });
});

describe('knex on SQLite', { tags: 'long' }, () => {
  const step = (...parts) => migration('knex', 'sqlite', ...parts);
  const family = step(
    1,
    `await q('CREATE TABLE parents (id integer PRIMARY KEY, spare text)');
     await q('CREATE TABLE children (parent integer REFERENCES parents ON DELETE CASCADE)');
     await q('INSERT INTO parents (id) VALUES (1), (2)'); await q('INSERT INTO children VALUES (1), (2)');`,
  );

  test.each(['', 'module.exports.config = { transaction: false };'])(
    'a rebuild keeps child rows, and a delete cascades %s',
    async (config) => {
      const [[name, source]] = Object.entries(
        step(2, "await knex.schema.alterTable('parents', (t) => t.dropColumn('spare'));"),
      );
      const p = await libraryProject('sqlite', 'knex', {
        ...family,
        [name]: source + config,
        ...step(3, "await knex('parents').where({ id: 1 }).del();"),
      });
      await p.ours().commit();
      expect(await p.query('SELECT * FROM parents, children')).toEqual([[2, 2]]);
    },
  );

  test('a rebuild that the text does not show is refused, even if the code catches that', async () => {
    const hidden = "await knex.schema.alterTable('parents', (t) => t['drop' + 'Column']('spare')).catch(() => {});";
    const p = await libraryProject('sqlite', 'knex', { ...family, ...step(2, hidden) });
    expect((await failureOf(p.ours().commit())).hint).toContain('foreignKeys = false');
    expect(await p.column('SELECT * FROM children')).toEqual([1, 2]);
  });

  test("the library's options hold", async () => {
    const up = "await knex.schema.createTable('a', (t) => t.text('b')); await knex('a').insert({ b: 5 });";
    const options = { client: 'sqlite3', wrapIdentifier: (name, wrap) => wrap(`x_${name}`) };
    const p = await libraryProject('sqlite', 'knex', step(1, up), options);
    await p.ours().commit();
    expect(await p.column('SELECT x_b FROM x_a')).toEqual(['5']);
  });

  test('what was adopted as a breakpoint can be undone once the setting is there', async () => {
    const p = await libraryProject(
      'sqlite',
      'knex',
      step(1, "await q('CREATE TABLE a (id int)');", "await q('DROP TABLE a');"),
    );
    await OWN_MIGRATORS.knex(p, 'up');
    expect((await p.migrator({ ...p.settings, library: undefined }).adopt()).migrations).toMatchObject([
      { breakpoint: true },
    ]);
    expect((await p.ours().status()).migrations).toMatchObject([{ state: 'committed', breakpoint: false }]);
    await p.ours().rollback();
    expect(await p.tables()).not.toContain('a');
  });

  test('a replay has the scratch database in DATABASE_URL, and squash covers the files', async () => {
    const note = `require('node:fs').writeFileSync(__dirname + '/../url', require('node:child_process').execSync('printenv DATABASE_URL'));`;
    const p = await libraryProject('sqlite', 'knex', { ...family, ...step(2, note) });
    p.configure(p.settings);
    await p.run('verify');
    expect(p.read('../url')).toMatch(/^sqlite:.*milepost_scratch_/);
    await p.ok('commit');
    expect(p.read('../url').trim()).toBe(p.url);
    await p.ok('squash');
    const { id } = await p.ours().generate('More');
    expect(ids(await p.ours().commit())).toEqual([id]);
  });
});

describe.runIf(engines.includes('postgres'))('transactions on PostgreSQL', { tags: 'long' }, () => {
  const sequelize = (up) => libraryProject('postgres', 'sequelize', migration('sequelize', 'postgres', 1, up));

  test('a rollback that takes the work of another connection with it fails the migration', async () => {
    const p = await sequelize(`await q('CREATE TABLE a (id int)');
      await queryInterface.sequelize.transaction(async () => { await q('INSERT INTO a VALUES (1)'); throw new Error('no'); }).catch(() => {});`);
    expect((await failureOf(p.ours().commit())).message).toContain('one connection');
  });

  test('transactions that run at the same time all commit', async () => {
    const p = await sequelize(`await q('CREATE TABLE a (id int)');
      await Promise.all([1, 2, 3].map((id) => queryInterface.sequelize.transaction((transaction) =>
        queryInterface.bulkInsert('a', [{ id }], { transaction }))));`);
    await p.ours().commit();
    expect(await p.column('SELECT id FROM a ORDER BY id')).toEqual([1, 2, 3]);
  });

  test('a transaction that is left open is not committed', async () => {
    const p = await sequelize("await queryInterface.sequelize.transaction(); await q('CREATE TABLE a (id int)');");
    expect((await failureOf(p.ours().commit())).message).toContain('neither committed nor rolled back');
    expect({ tables: await p.tables(), states: await states(p) }).toEqual({ tables: [], states: ['pending'] });
  });

  test('the statements of one query stand or fall together', async () => {
    const p = await sequelize(
      "await q('CREATE TABLE a (id int); SELECT 1 / 0').catch(() => q('CREATE TABLE b (id int)'));",
    );
    await p.ours().commit();
    expect(await p.tables()).toEqual(['b']);
  });

  test('a failure before any write leaves the migration pending', async () => {
    const p = await sequelize("await q('SELECT * FROM absent');");
    await failureOf(p.ours().commit());
    expect(await states(p)).toEqual(['pending']);
  });

  test("check blames the migration's own file for the rows that it deletes", async () => {
    const p = await libraryProject('postgres', 'knex', {
      ...migration('knex', 'postgres', 1, "await q('CREATE TABLE a (id int)');", "await q('DROP TABLE a');"),
      ...migration('knex', 'postgres', 2, "await q('DELETE FROM a WHERE id <> ?', [-5]);"),
    });
    p.configure(p.settings);
    expect((await p.run('check', '1')).stdout).toMatch(/1700000000002-step\.js\S* error data-loss/);
  });

  test('testDatabase() runs the files once, and leaves DATABASE_URL as it was', async () => {
    const p = await sequelize(
      "await q('CREATE TABLE a (id int)'); require('node:fs').appendFileSync(__dirname + '/../runs', 'x');",
    );
    const before = process.env.DATABASE_URL;
    for (let i = 0; i < 2; i++) await (await p.ours().testDatabase()).drop();
    expect({ runs: p.read('../runs'), url: process.env.DATABASE_URL }).toEqual({ runs: 'x', url: before });
  });

  test('a kill after a write leaves the migration partial', async () => {
    const p = await sequelize(
      "await q('CREATE TABLE a (id int)'); await new Promise(() => setInterval(() => {}, 50));",
    );
    p.configure(p.settings);
    const running = p.start(['commit']);
    await until(async () => (await p.tables()).includes('a'));
    running.child.kill('SIGKILL');
    await running.done;
    expect(await states(p)).toEqual(['partial']);
  });

  test("code may step out of the migration's transaction", async () => {
    const up = `await q('CREATE TABLE a (id int)'); await queryRunner.commitTransaction();
      await q('CREATE INDEX CONCURRENTLY i ON a (id)'); await queryRunner.startTransaction(); await q('INSERT INTO a VALUES (1)');`;
    const p = await libraryProject('postgres', 'typeorm', migration('typeorm', 'postgres', 1, up));
    expect((await failureOf(p.ours().commit({ atomic: true }))).message).toContain('--atomic');
    await p.ours().commit();
    expect({ rows: await p.column('SELECT id FROM a'), states: await states(p) }).toEqual({
      rows: [1],
      states: ['committed'],
    });
  });

  test("TypeORM's order is that of its classes, and rehearse promises no online form for code", async () => {
    const step = (n, text) => Object.values(migration('typeorm', 'postgres', n, `await q('${text}');`))[0];
    const p = await libraryProject('postgres', 'typeorm', {
      'Tables.js': step(1, 'CREATE TABLE a AS SELECT generate_series(1, 50) AS id'),
      'Indexes.js': step(2, 'CREATE INDEX ON a (id)'),
    });
    expect(ids(await p.ours().commit({ limit: 1 }))).toEqual(['Tables']);
    expect((await p.ours().rehearse({ large: 0 })).statements).toMatchObject([
      { file: 'Indexes.js', fails: true, online: false },
    ]);
  });
});

describe("knex's configuration", { tags: 'long' }, () => {
  test.each(engines)('code reads the names of the client and the database on %s', async (engine) => {
    const up = `const { client, connection } = knex.client.config; await q('CREATE TABLE seen (client text, place text)');
      await knex('seen').insert({ client, place: connection.database ?? connection.filename });`;
    const p = await libraryProject(engine, 'knex', migration('knex', engine, 1, `${up} knex.client.config.client;`));
    await p.ours().commit();
    const client = { postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3' }[engine];
    expect(await p.query('SELECT * FROM seen')).toEqual([[client, engine === 'sqlite' ? p.url.slice(7) : p.name]]);
    expect(warnings(p)).toEqual([expect.stringContaining(`'${client}'`)]);
  });

  test.runIf(engines.includes('postgres'))("the client's name and pool.afterCreate hold", async () => {
    const afterCreate = (connection, done) => connection.query("SET timezone = 'Asia/Tokyo'", done);
    const up = `if (knex.client.config.client === 'postgresql') await q("CREATE TABLE a AS SELECT current_setting('timezone')");`;
    const options = { client: 'postgresql', pool: { afterCreate } };
    const p = await libraryProject('postgres', 'knex', migration('knex', 'postgres', 1, up), options);
    await p.ours().commit();
    expect({ a: await p.column('SELECT * FROM a'), warnings: warnings(p) }).toEqual({
      a: ['Asia/Tokyo'],
      warnings: [],
    });
  });

  const afterCreate = (connection, done) => connection.run('PRAGMA foreign_keys = ON', done);
  test.each([
    ['is named', { client: 'sqlite3' }, [1]],
    ['is installed', undefined, [1]],
    ['has the keys switched on', { client: 'sqlite3', pool: { afterCreate } }, []],
  ])('a delete cascades as under the sqlite3 driver, which %s', async (_, options, children) => {
    const up = `await q('CREATE TABLE parents (id integer PRIMARY KEY)');
      await q('CREATE TABLE children (parent integer REFERENCES parents ON DELETE CASCADE)');
      await q('INSERT INTO parents VALUES (1)'); await q('INSERT INTO children VALUES (1)');
      await knex('parents').del(); await knex('parents').insert({ id: 1 });`;
    const p = await libraryProject('sqlite', 'knex', migration('knex', 'sqlite', 1, up), options);
    if (!options) p.put({ 'node_modules/sqlite3/package.json': '{}' });
    await p.ours().commit();
    expect(await p.column('SELECT * FROM children')).toEqual(children);
  });
});

describe.runIf(engines.includes('postgres'))("a history that the library's options place", { tags: 'long' }, () => {
  const name = '1700000000001-step';
  const KNEX = `AS SELECT 1 AS id, '${name}.js' AS name, 1 AS batch, now() AS migration_time`;
  const TYPEORM = `AS SELECT 1 AS id, 1700000000001 AS timestamp, 'Step1700000000001' AS name`;
  test.each([
    ['knex', { searchPath: ['app', 'public'] }, `app.knex_migrations ${KNEX}`],
    ['knex', { migrations: { schemaName: 'app', tableName: 'done' } }, `app.done ${KNEX}`],
    ['kysely', { migrationTableSchema: 'app' }, `app.kysely_migration AS SELECT '${name}' AS name, '' AS timestamp`],
    ['sequelize', { migrationStorageTableSchema: 'app' }, `app."SequelizeMeta" AS SELECT '${name}.js' AS name`],
    ['typeorm', { schema: 'app', migrationsTableName: 'done' }, `app.done ${TYPEORM}`],
  ])('is not run again, and is no drift: %s %j', async (library, options, history) => {
    const p = await libraryProject('postgres', library, migration(library, 'postgres', 1, ''), options);
    await p.query(`CREATE SCHEMA app`);
    await p.query(`CREATE TABLE ${history}`);
    expect((await failureOf(p.ours().commit())).code).toBe('NEEDS_ADOPT');
    expect(ids(await p.ours().adopt())).toEqual([name]);
    expect((await p.ours().drift()).differences).toEqual([]);
  });
});

describe('no migration is passed over', { tags: 'long' }, () => {
  test('whose up is in another file, and whose name has no number', async () => {
    const p = await libraryProject('sqlite', 'knex', {
      'a.ts': "export * from '../a.cjs';",
      'b.cjs': "module.exports = require('../make.cjs')('b');",
      'c.ts': "import make from '../make.cjs';\nexport default make('c');",
      'helper.cjs': 'module.exports = function (knex) {};',
      'index.ts': "export * from './a.js';",
    });
    p.put({
      'database/make.cjs': "module.exports = (name) => ({ up: (knex) => knex.raw('CREATE TABLE ?? (id int)', name) });",
      'database/a.cjs': "exports.up = require('./make.cjs')('a').up;",
    });
    expect(ids(await p.ours().commit())).toEqual(['a', 'b', 'c']);
    expect(await p.tables()).toEqual(['a', 'b', 'c']);
  });

  test.runIf(engines.includes('postgres'))("whose up is a property of TypeORM's class", async () => {
    const source = (name) =>
      `exports.${name} = class ${name}1700000000001 { up = (runner) => runner.query('CREATE TABLE a ()') };`;
    const p = await libraryProject('postgres', 'typeorm', {
      'a.js': `exports.B = class B1700000000001 { up() {} };\n${source('A')}`,
    });
    expect((await failureOf(p.ours().commit())).message).toContain('several migration classes');
    p.put({ 'database/migrations/a.js': source('A') });
    await p.ours().commit();
    expect(await p.tables()).toEqual(['a']);
  });

  test('and our own modules that build their SQL with knex stay ours', async () => {
    const p = await libraryProject('sqlite', 'knex', {
      '1_a.js': `const knex = require('knex')({ client: 'pg' });
        exports.up = () => knex.schema.createTable('a', (t) => t.text('b')).toString();`,
    });
    p.put({ 'package.json': JSON.stringify({ dependencies: { knex: '*' } }) });
    await p.ok('init');
    await p.ok('commit');
    expect(await p.tables()).toEqual(['a']);
  });

  test.each(['migrations', 'database/migrations'])('by init and check, in %s', async (folder) => {
    const p = await libraryProject('sqlite', 'knex');
    p.put({
      'package.json': JSON.stringify({ dependencies: { knex: '*', 'better-sqlite3': '*' } }),
      [`${folder}/1_a.js`]: "exports.up = (db) => db.schema.createTable('a', (t) => t.text('b'));",
    });
    const checked = await p.run('check', '1');
    expect(checked.stderr + checked.stdout).toContain(`Found knex's migrations in ${folder}`);
    await p.ok('init');
    await p.ok('commit');
    expect(await p.tables()).toEqual(['a']);
  });
});
