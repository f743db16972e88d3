import { describe, expect, test } from 'vitest';
import { code, project, sections, serverEngines } from '../support/project.js';

const warningsOf = (p) => p.events.filter(({ type }) => type === 'warning');
const placesOf = (p) => warningsOf(p).map(({ file, line }) => `${file}:${line}`);

describe.each(serverEngines)("%s's warnings", (engine) => {
  test('that something already exists is said only under --verbose', async () => {
    const script = sections('CREATE TABLE IF NOT EXISTS t (a int);\nDROP TABLE IF EXISTS absent;');
    const p = await project(engine, { '1_a.sql': script });
    await p.query('CREATE TABLE t (a int)');
    expect((await p.ok('commit')).stderr).not.toMatch(/exist|absent/);
    p.write({ '2_b.sql': script });
    const { stderr } = await p.ok('commit', '--verbose');
    expect(stderr).toMatch(/2_b\.sql, line 2: .*already exists/);
    expect(stderr).toMatch(/2_b\.sql, line 3: .*absent/);
    expect(stderr).not.toContain('warning:');
  });
});

describe.runIf(serverEngines.includes('postgres'))('on PostgreSQL', () => {
  test('each name that is shortened gets a warning with its line', async () => {
    const long = 'x'.repeat(63);
    const indexes = ['a', 'b'].map((name) => `CREATE UNIQUE INDEX IF NOT EXISTS ${long}_${name} ON t (${name});`);
    const p = await project('postgres', {
      '1_a.sql': sections(`CREATE TABLE t (a int, b int);\n${indexes.join('\n')}`),
    });
    const { stderr } = await p.ok('commit');
    expect(stderr.match(/warning: 1_a\.sql, line \d: identifier "x+_\w"/g)).toEqual([
      `warning: 1_a.sql, line 3: identifier "${long}_a"`,
      `warning: 1_a.sql, line 4: identifier "${long}_b"`,
    ]);
  });

  test('a warning has its place in a script and in code', async () => {
    const raise = "DO $$ BEGIN RAISE WARNING 'mind this'; END $$";
    const p = await project('postgres', {
      '1_a.sql': sections(`CREATE TABLE t (a int);\nCREATE TABLE u (a time(9));\n${raise};`),
      '2_b.js': code(`await db.execute('SELECT 1');\nawait db.execute("${raise}");`),
    });
    await p.migrator().commit();
    expect(placesOf(p)).toEqual(['1_a.sql:3', '1_a.sql:4', '2_b.js:4']);
  });
});

describe.runIf(serverEngines.includes('mysql'))('on MySQL, outside strict mode', () => {
  async function lenient(files, initSql = undefined) {
    const p = await project('mysql', files);
    await p.query(
      "CREATE TABLE t (id int PRIMARY KEY, s varchar(9)); INSERT INTO t VALUES (1, 'abcdefgh'), (2, 'abcdefg')",
    );
    await p.migrator({ connection: { url: p.url, sqlMode: '', initSql } }).commit();
    return p;
  }

  test('a change that cuts stored values says so once, with its line', async () => {
    const p = await lenient({ '1_a.sql': sections('CREATE TABLE u (a int);\nALTER TABLE t MODIFY s varchar(5);') });
    expect(warningsOf(p).map(({ message }) => message)).toEqual([
      "1_a.sql, line 3: Data truncated for column 's' at row 1 (and 1 more)",
    ]);
  });

  test('each column that loses something is named', async () => {
    const p = await lenient(
      {
        '1_a.sql': "CREATE TABLE u (s varchar(3), d decimal(4,1)); INSERT INTO u VALUES ('a', 1.26), ('too long', 1)",
      },
      'SET max_error_count = 64',
    );
    expect(warningsOf(p).map(({ message }) => /column '(\w)'/.exec(message)[1])).toEqual(['d', 's']);
  });

  test('each of several data statements has its own line, as has a query of code', async () => {
    const inserts = ["(3, 'far too long')", "(4, 'short')", "(5, 'far too long')"].map(
      (row) => `INSERT INTO t VALUES ${row};`,
    );
    const p = await lenient({
      '1_a.sql': sections(`${inserts.join('\n')}\nSET @a = 1;`),
      '2_b.js': code(
        "await db.insert('t', { id: 6, s: 'fine' });\nawait db.insert('t', { id: 7, s: 'far too long' });",
      ),
    });
    expect(placesOf(p)).toEqual(['1_a.sql:2', '1_a.sql:4', '2_b.js:4']);
  });

  test('ROW_COUNT() still tells of the statement before it', async () => {
    const insert = (id) => `INSERT INTO t VALUES (${id}, 'far too long'), (${id + 1}, 'x')`;
    const p = await lenient({
      '1_a.sql': sections(
        `${insert(10)};\nINSERT INTO t VALUES (20, ROW_COUNT());\n${insert(30)};\nSET @n = ROW_COUNT();\nINSERT INTO t VALUES (21, @n);`,
      ),
      '2_b.js': code(
        `await db.execute("${insert(40)}");\nawait db.insert('t', { id: 22, s: await db.value('SELECT ROW_COUNT()') });`,
      ),
    });
    expect(await p.column('SELECT s FROM t WHERE id BETWEEN 20 AND 22 ORDER BY id')).toEqual(['2', '2', '2']);
    expect(placesOf(p)).toEqual(['1_a.sql:2', '1_a.sql:4', '2_b.js:3']);
  });

  test('a script with very many warnings gives the first twenty, and says where the rest are', async () => {
    const inserts = Array.from({ length: 30 }, (_, i) => `INSERT INTO t VALUES (${i + 10}, 'far too long');`);
    const p = await lenient({ '1_a.sql': sections(inserts.join('\n')) });
    expect(warningsOf(p)).toHaveLength(21);
    expect(warningsOf(p).at(-1).message).toContain('--verbose');
    expect(p.events.filter(({ type }) => type === 'detail')).toHaveLength(10);
  });
});
