import { describe, expect, test } from 'vitest';
import { has, project, sections, serverEngines } from '../support/project.js';

/** Prints the schema that `sql` builds, replays that in another database, and gives both projects and the text. */
async function replayed(engine, sql, connection = {}) {
  const [first, second] = [await project(engine), await project(engine)];
  first.write({ '1_schema.sql': sections(sql) });
  const plain =
    engine === 'mysql' ? { sqlMode: 'STRICT_ALL_TABLES' } : { initSql: 'SET standard_conforming_strings = on' };
  await first.migrator({ connection: { url: first.url, ...plain } }).commit();
  const schemaOf = (p) => p.migrator({ connection: { url: p.url, ...connection } }).schema();
  const text = (await schemaOf(first)).toSql();
  second.write({ '1_schema.sql': sections(text) });
  await second.migrator({ connection: { url: second.url, ...connection } }).commit();
  expect((await schemaOf(second)).toSql()).toBe(text);
  return { first, second, text };
}

/** Generates the migration from one schema to another, which proves it, and commits it on the given rows. */
async function migrated(engine, from, to, rows = '') {
  const p = await project(engine, { '1_from.sql': sections(`${from};\n${rows}`) });
  await p.ok('commit');
  p.put({ 'database/schema.sql': `${to};` });
  await p.ok('generate', 'change', '--diff');
  await p.ok('commit');
  return p;
}

describe.runIf(serverEngines.includes('postgres'))("PostgreSQL's schema", () => {
  test("is printed alike whatever the connection's settings, and replays to the same values", async () => {
    const sql = String.raw`CREATE TABLE t (id int, d date DEFAULT '2026-01-02', z timestamptz DEFAULT '2026-01-02 10:00+00',
      i interval DEFAULT '-1 day +2 hours', f float8 DEFAULT '0.30000000000000004', b bytea DEFAULT 'hello', s text DEFAULT 'a\b' CHECK (s <> '\n'))`;
    const initSql = `SET DateStyle = 'SQL, DMY'; SET IntervalStyle = sql_standard; SET TimeZone = 'Asia/Kolkata'; SET extra_float_digits = -3;
      SET bytea_output = escape; SET standard_conforming_strings = off; SET quote_all_identifiers = on`;
    const { first, second, text } = await replayed('postgres', sql, { initSql });
    expect(text).toContain("DEFAULT '2026-01-02'::date");
    const defaults = 'INSERT INTO t DEFAULT VALUES RETURNING t::text';
    expect(await second.query(defaults)).toEqual(await first.query(defaults));
  });

  test('quotes the keywords of newer servers', async () => {
    const { text } = await replayed(
      'postgres',
      'CREATE TABLE "json_table" ("merge_action" int); CREATE FUNCTION "json_value"() RETURNS int AS $$SELECT 1$$ LANGUAGE sql',
    );
    expect(text).toContain('CREATE TABLE "json_table"');
  });

  test.runIf(has('postgres', 'unvalidatedNotNull'))(
    'tells a NOT NULL that is not validated from one that is',
    async () => {
      const unvalidated = 'CREATE TABLE t (a int); ALTER TABLE t ADD CONSTRAINT k NOT NULL a NOT VALID';
      expect((await replayed('postgres', unvalidated)).text).toContain('CONSTRAINT k NOT NULL a NOT VALID');
      const p = await migrated('postgres', unvalidated, 'CREATE TABLE t (a int NOT NULL)');
      await p.query('ALTER TABLE t ALTER a DROP NOT NULL; ALTER TABLE t ADD NOT NULL a NOT VALID');
      expect((await p.run('drift')).stdout).toContain('NOT VALID');
    },
  );

  test.runIf(has('postgres', 'temporalKeys'))("keeps a foreign key's period", async () => {
    const { text } = await replayed(
      'postgres',
      `CREATE TABLE p (id int4range, during daterange, PRIMARY KEY (id, during WITHOUT OVERLAPS));
      CREATE TABLE c (id int4range, during daterange, FOREIGN KEY (id, PERIOD during) REFERENCES p (id, PERIOD during))`,
    );
    expect(text).toContain('FOREIGN KEY (id, PERIOD during) REFERENCES p (id, PERIOD during)');
  });

  test.runIf(has('postgres', 'virtualColumns')).each(['GENERATED ALWAYS AS (a * 2) STORED', ''])(
    'a virtual column keeps its values when it becomes `int %s`',
    async (clause) => {
      const from = 'CREATE TABLE t (a int, b int GENERATED ALWAYS AS (a * 2) VIRTUAL)';
      const p = await migrated(
        'postgres',
        from,
        `CREATE TABLE t (a int, b int ${clause})`,
        'INSERT INTO t VALUES (4);',
      );
      expect(await p.column('SELECT b FROM t')).toEqual([8]);
    },
  );
});

describe.runIf(serverEngines.includes('mysql'))("MySQL's schema", () => {
  test.each(['', 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'])(
    'replays to the same defaults and comments in the mode "%s"',
    async (sqlMode) => {
      const sql = String.raw`CREATE TABLE t (id int, a varbinary(4) DEFAULT X'00ff27', b binary(3) DEFAULT 'abc', c varbinary(2) DEFAULT '',
      d varchar(9) DEFAULT 'a\\b''c' COMMENT 'line\none \\ two', e varchar(9) DEFAULT 'ž😀?', f bit(3) DEFAULT b'101', g enum('x,y', 'a\\b') DEFAULT 'a\\b', h float DEFAULT 1.2345679);
      CREATE PROCEDURE p() COMMENT 'a\\b' SELECT 'c\\d'; CREATE VIEW v AS SELECT 'e\\f' AS s`;
      const { first, second } = await replayed('mysql', sql, { sqlMode });
      for (const p of [first, second]) await p.query('INSERT INTO t () VALUES ()');
      const same = [
        'SELECT HEX(a), HEX(b), HEX(c), HEX(d), HEX(e), HEX(f), HEX(g), h + 0e0, HEX(s) FROM t, v',
        "SELECT COLUMN_COMMENT FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND COLUMN_NAME = 'd'",
        'SELECT ROUTINE_COMMENT, SQL_MODE FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()',
      ];
      for (const text of same) expect(await second.query(text)).toEqual(await first.query(text));
    },
  );

  test('an emoji in a required default is printed, or else said to be in doubt', async () => {
    const { first, text } = await replayed('mysql', "CREATE TABLE t (a varchar(9) NOT NULL DEFAULT '😀')");
    const { notCovered } = await first.migrator().schema();
    expect([text.includes('😀'), notCovered.length]).toBeOneOf([
      [true, 0],
      [false, 1],
    ]);
  });

  test('keeps the clauses that it has no field for', async () => {
    const { text } = await replayed(
      'mysql',
      `CREATE TABLE m (a int, KEY sorted (a) USING BTREE, KEY hashed (a)) ENGINE=MEMORY MAX_ROWS=10;
      CREATE TABLE t (a int, PRIMARY KEY (a) COMMENT 'first'); CREATE ALGORITHM=TEMPTABLE VIEW v (b) AS SELECT a FROM t`,
    );
    for (const clause of ['`sorted` (`a`) USING BTREE', 'MAX_ROWS=10', "(`a`) COMMENT 'first'", 'ALGORITHM=TEMPTABLE'])
      expect(text).toContain(clause);
  });

  test('a routine made in the usual mode is printed without one', async () => {
    const sqlMode = 'ANSI_QUOTES';
    const { text } = await replayed('mysql', `SET sql_mode = '${sqlMode}'; CREATE PROCEDURE p() SELECT 1`, { sqlMode });
    expect(text).not.toContain('sql_mode');
  });
});
