import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { everything } from '../support/fixtures.js';
import { code, engines, failureOf, project, servers } from '../support/project.js';

const KEY = {
  sqlite: 'INTEGER PRIMARY KEY AUTOINCREMENT',
  postgres: 'serial PRIMARY KEY',
  mysql: 'int AUTO_INCREMENT PRIMARY KEY',
};

async function diffed(p, schema, ...flags) {
  p.put({ 'database/schema.sql': schema });
  return p.json('generate', 'change', '--diff', ...flags);
}

describe.each(engines)('generate --diff on %s', (engine) => {
  test('writes everything from nothing, and then finds no difference', async () => {
    const p = await project(engine);
    expect(await diffed(p, everything(engine))).toMatchObject({
      exit: 0,
      file: expect.stringMatching(/change.ts$/),
      dataLoss: [],
    });
    await p.ok('commit');
    expect(await diffed(p, (await p.ok('schema')).stdout)).toMatchObject({ exit: 0, id: null, file: null });
    await p.ok('rollback');
    expect([await p.tables(), readdirSync(p.dir).length]).toEqual([[], 1]);
  });

  test('renames keep the data, and their marks may stay', { tags: 'long' }, async () => {
    const schema = (
      table,
      column,
      marks = ['', ''],
    ) => `CREATE TABLE ${table} ( ${marks[0]}\n  id ${KEY[engine]},\n  ${column} varchar(9) UNIQUE, ${marks[1]}\n  n int\n);
      CREATE TABLE child (id int, FOREIGN KEY (id) REFERENCES ${table} (id)); CREATE VIEW v AS SELECT ${column} AS shown FROM ${table}`;
    const p = await project(engine, { '1_a.sql': schema('users', 'mail') });
    await p.migrator().commit();
    await p.query("INSERT INTO users (mail) VALUES ('a@b'); INSERT INTO child VALUES (1)");
    const unmarked = await diffed(p, schema('users', 'email'));
    expect(unmarked).toMatchObject({
      dataLoss: ['the values of users.mail'],
      stderr: expect.stringContaining('migrate:renamed-from mail'),
    });
    expect(p.read(unmarked.file)).toContain('-- DATA LOSS: the values of users.mail.');
    p.remove(unmarked.file);
    const wanted = schema('people', 'email', ['-- migrate:renamed-from users', '-- migrate:renamed-from mail']);
    expect(await diffed(p, wanted)).toMatchObject({ exit: 0, dataLoss: [] });
    await p.migrator().commit();
    expect([await p.query('SELECT email, shown FROM people, v, child'), (await diffed(p, wanted)).file]).toEqual([
      [['a@b', 'a@b']],
      null,
    ]);
    await p.migrator().rollback();
    expect(await p.column('SELECT mail FROM users')).toEqual(['a@b']);
  });

  test('initial rows go with the table that is created, also in a circle of keys', { tags: 'long' }, async () => {
    const old = 'CREATE TABLE old (id int); INSERT INTO old VALUES (1);';
    const p = await project(engine, { '1_a.up.sql': old });
    const circle =
      engine === 'sqlite'
        ? 'CREATE TABLE a (id int PRIMARY KEY, b int REFERENCES b (id)); CREATE TABLE b (id int PRIMARY KEY, a int REFERENCES a (id));'
        : 'CREATE TABLE a (id int PRIMARY KEY, b int); CREATE TABLE b (id int PRIMARY KEY, a int, FOREIGN KEY (a) REFERENCES a (id)); ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b (id);';
    expect((await diffed(p, `${old} ${circle} INSERT INTO a VALUES (1, NULL); INSERT INTO b VALUES (2, 1)`)).file).toBe(
      '2_change.up.sql',
    );
    await p.migrator().commit();
    expect(await p.query('SELECT old.id, b.id FROM old, b')).toEqual([[1, 2]]);
    await p.ok('rollback', '1');
  });

  test('a change to a table keeps its rows, children, indexes, triggers, views and counter', {
    tags: 'long',
  }, async () => {
    const trigger = {
      sqlite: 'CREATE TRIGGER t AFTER INSERT ON p BEGIN INSERT INTO c VALUES (NEW.id); END',
      mysql: 'CREATE TRIGGER t AFTER INSERT ON p FOR EACH ROW BEGIN INSERT INTO c VALUES (NEW.id); END',
      postgres:
        "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO c VALUES (NEW.id); RETURN NEW; END'; CREATE TRIGGER t AFTER INSERT ON p FOR EACH ROW EXECUTE FUNCTION f()",
    }[engine];
    const schema = (column) =>
      `CREATE TABLE p (id ${KEY[engine]}, n ${column}); CREATE TABLE c (id int, FOREIGN KEY (id) REFERENCES p (id) ON DELETE CASCADE); CREATE INDEX i ON p (n); CREATE VIEW v AS SELECT n FROM p; ${trigger}`;
    const p = await project(engine, { '1_a.sql': schema('int') });
    await p.migrator().commit();
    await p.query('INSERT INTO p (n) VALUES (7), (8); DELETE FROM p WHERE n = 8');
    expect(await diffed(p, schema('bigint NOT NULL DEFAULT 1'))).toMatchObject({
      exit: 0,
      dataLoss: [],
      stderr: expect.stringContaining('becomes NOT NULL'),
    });
    await p.migrator().commit();
    await p.query('INSERT INTO p (n) VALUES (9)');
    expect([await p.column('SELECT id FROM c ORDER BY id'), await p.column('SELECT n FROM v ORDER BY n')]).toEqual([
      [1, 3],
      [7, 9],
    ]);
  });

  test('verify --suggest-down proposes a down that works, or says why not', { tags: 'long' }, async () => {
    const p = await project(engine, {
      '1_a.sql': 'CREATE TABLE t (a int, b int, c varchar(9)); INSERT INTO t (a) VALUES (1)',
      '2_b.sql': `ALTER TABLE t ${engine === 'mysql' ? 'CHANGE a z int' : 'RENAME COLUMN a TO z'}; CREATE INDEX i ON t (z)`,
      '3_c.sql': 'UPDATE t SET b = 1',
      '4_d.sql': 'ALTER TABLE t DROP COLUMN b',
      '5_e.ts': code("await db.all('SELECT 1')"),
    });
    const { exit, migrations } = await p.json('verify', '--suggest-down');
    expect([exit, ...migrations.slice(2).map(({ suggestion }) => suggestion.declined)]).toEqual([
      0,
      'its UPDATE on line 1 changes data',
      'its ALTER on line 1 destroys data',
      expect.stringContaining('code'),
    ]);
    expect(migrations[1].suggestion.down).not.toContain('DATA LOSS');
    for (const { file, suggestion } of migrations.slice(0, 2))
      p.edit(file, /$/, `\n-- migrate:down\n${suggestion.down}`);
    expect((await p.migrator().verify()).migrations.slice(0, 2)).toMatchObject([{ result: 'ok' }, { result: 'ok' }]);
  });
});

describe.runIf(servers.postgres)('generate --diff of PostgreSQL objects', { tags: 'long' }, () => {
  test('enums, sequences, counters and routines change in both directions', async () => {
    const schema = (
      labels,
      step,
      id,
      body,
      result,
    ) => `CREATE TYPE mood AS ENUM (${labels}); CREATE SEQUENCE s INCREMENT ${step};
      CREATE TABLE t (id ${id}, m mood DEFAULT 'ok' CHECK (m <> 'sad'), all_moods mood[]); CREATE VIEW v AS SELECT m FROM t;
      CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT ${body}'; CREATE FUNCTION g() RETURNS ${result} LANGUAGE sql AS 'SELECT 1'; CREATE VIEW w AS SELECT f(), g()`;
    const p = await project('postgres', { '1_a.sql': schema("'sad', 'ok'", 1, 'serial', 1, 'int') });
    await p.migrator().commit();
    await p.query("INSERT INTO t (all_moods) VALUES ('{sad}')");
    expect(
      (await diffed(p, schema("'new', 'sad', 'ok', 'last'", 5, 'bigint GENERATED ALWAYS AS IDENTITY', 2, 'bigint')))
        .exit,
    ).toBe(0);
    await p.migrator().commit();
    await p.query('INSERT INTO t DEFAULT VALUES');
    await p.migrator().rollback();
    expect(await p.query('SELECT id, m::text, all_moods::text FROM t ORDER BY id')).toEqual([
      [1, 'ok', '{sad}'],
      [2, 'ok', null],
    ]);
  });

  test.each([
    ['CREATE TABLE t (a int) PARTITION BY LIST (a)', 'table t is without partitionBy'],
    ['CREATE TABLE t (a int); CREATE TYPE r AS RANGE (subtype = int)', 'range type r is missing'],
    ['CREATE TABLE t (a int); UPDATE t SET a = 1', 'UPDATE has no place'],
  ])('%s cannot be expressed, and no file is written', async (schema, message) => {
    const p = await project('postgres', { '1_a.sql': 'CREATE TABLE t (a int)' });
    p.put({ 'database/schema.sql': schema });
    expect(await failureOf(p.migrator().generate('x', { diff: true }))).toMatchObject({
      code: 'NOT_EXPRESSIBLE',
      message: expect.stringContaining(message),
    });
    expect(readdirSync(p.dir)).toEqual(['1_a.sql']);
  });
});

test.each([
  ['c int,\n-- migrate:renamed-from a\nd int, b int', 'stands alone on its line'],
  ['b int, -- migrate:renamed-from a\na int, -- migrate:renamed-from b\nc int', 'swap their names'],
])('the marks in %j are refused', async (columns, message) => {
  const p = await project('sqlite', { '1_a.sql': 'CREATE TABLE t (a int, b int)' });
  expect((await diffed(p, `CREATE TABLE t (\n${columns}\n)`)).error.message).toContain(message);
});

test.each(engines.filter((engine) => engine !== 'sqlite'))(
  'a routine that is made again warns of its rights on %s',
  { tags: 'long' },
  async (engine) => {
    const routine = (type) =>
      `CREATE FUNCTION f() RETURNS ${type} ${engine === 'mysql' ? 'DETERMINISTIC RETURN 1' : "LANGUAGE sql AS 'SELECT 1'"}`;
    const p = await project(engine, { '1_a.sql': routine('int') });
    const { file, stderr } = await diffed(p, routine('bigint'));
    expect([stderr, p.read(file)]).toEqual(
      Array(2).fill(expect.stringContaining('Repeat any that were granted elsewhere')),
    );
  },
);

test('lint sees the column that a written rebuild leaves out', { tags: 'long' }, async () => {
  const p = await project('sqlite', { '1_a.sql': 'CREATE TABLE u (id integer PRIMARY KEY, fax text, age text)' });
  await p.ok('commit');
  await diffed(p, 'CREATE TABLE u (id integer PRIMARY KEY, age integer)');
  expect(await p.json('lint')).toMatchObject({
    exit: 5,
    findings: [{ rule: 'drop-column', message: expect.stringContaining('u.fax') }],
  });
});

test('a project with its own migrations is warned of a schema file that it shares', { tags: 'long' }, async () => {
  const p = await project('sqlite');
  p.configure({
    projects: { a: { migrationsDir: 'a' }, b: { migrationsDir: 'b', schemaFile: 'database/schema.sql' } },
  });
  const warns = async (name) =>
    (await diffed(p, 'CREATE TABLE t (a int)', '--project', name)).stderr.includes('own schemaFile');
  expect([await warns('a'), await warns('b')]).toEqual([true, false]);
});

test.runIf(servers.mysql).each([
  ["'a','new','b'", 0],
  ["'a','new'", 1],
])('an enum that becomes (%s) has %i warnings of loss', { tags: 'long' }, async (labels, losses) => {
  const p = await project('mysql', { '1_a.sql': "CREATE TABLE t (s enum('a','b'))" });
  expect((await diffed(p, `CREATE TABLE t (s enum(${labels}))`)).dataLoss).toHaveLength(losses);
});
