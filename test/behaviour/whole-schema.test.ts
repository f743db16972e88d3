// What `drift`, `verify` and `--diff` make of each kind of object and attribute, judged by the engine's own dump.
import { describe, expect, test } from 'vitest';
import { comparableDump } from '../support/engine-dump.js';
import { engines, failureOf, has, project, sections, servers } from '../support/project.js';

const BASE = {
  sqlite: 'CREATE TABLE t (s text DEFAULT "new", a int)',
  postgres: `CREATE TABLE p (id int PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY); CREATE TABLE t (id serial PRIMARY KEY, p int REFERENCES p, s text, tags text[]);
    CREATE INDEX i ON t (s); CREATE UNIQUE INDEX u ON t (id); CREATE VIEW v AS SELECT s FROM t; CREATE SCHEMA other;
    CREATE DOMAIN d AS int CONSTRAINT positive CHECK (VALUE > 0); CREATE TYPE pair AS (a int); CREATE TYPE mood AS ENUM ('ok');
    CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()`,
  mysql: `CREATE TABLE t (id int PRIMARY KEY, s varchar(9), KEY i (s)) PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (10));
    CREATE TABLE plain (id int PRIMARY KEY); CREATE EVENT e ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01' DO DELETE FROM t;
    CREATE EVENT soon ON SCHEDULE EVERY 1 HOUR DO DO 1`,
};

/** Each change, with a word that its difference must have. `--diff` can write all of them. */
const WRITABLE = {
  sqlite: [['DROP TABLE t; CREATE TABLE t (s text DEFAULT "NEW", a int)', 'NEW']],
  postgres: [
    ["COMMENT ON INDEX i IS 'x'", 'INDEX i'],
    ["COMMENT ON CONSTRAINT t_p_fkey ON t IS 'x'", 't_p_fkey'],
    ["COMMENT ON SCHEMA other IS 'x'", 'other'],
    ["COMMENT ON SCHEMA public IS 'x'", 'public'],
    ["COMMENT ON COLUMN v.s IS 'x'", 'v.s'],
    ["COMMENT ON SEQUENCE t_id_seq IS 'x'", 't_id_seq'],
    ['ALTER TABLE t DISABLE TRIGGER ALL', 'keys of t'],
    [
      'ALTER TABLE t ALTER s SET STORAGE EXTERNAL, ALTER s SET STATISTICS 500, ALTER s SET (n_distinct = 5)',
      'statistics target',
    ],
    ['ALTER TABLE t CLUSTER ON i, REPLICA IDENTITY USING INDEX u', 'replica identity'],
    ['ALTER INDEX p_pkey SET (fillfactor = 50)', 'fillfactor'],
    ["ALTER VIEW v ALTER s SET DEFAULT 'x'", 'default of v.s'],
    [
      'ALTER DOMAIN d SET DEFAULT 1; ALTER DOMAIN d SET NOT NULL; ALTER DOMAIN d DROP CONSTRAINT positive; ALTER DOMAIN d ADD CHECK (VALUE < 9) NOT VALID',
      'domain d',
    ],
    ['ALTER TYPE pair ADD ATTRIBUTE b text', 'pair'],
    ['ALTER TABLE t ALTER tags TYPE mood[] USING tags::mood[]', 'mood[]'],
    ['CREATE TABLE r (a int); CREATE DOMAIN of_row AS r', 'of_row'],
    ['ALTER SEQUENCE t_id_seq OWNED BY NONE', 't_id_seq'],
    ['ALTER SEQUENCE p_n_seq RENAME TO counter', 'counter'],
  ],
  mysql: [
    ['ALTER TABLE t ADD PARTITION (PARTITION b VALUES LESS THAN (20))', 'partitioning'],
    ['ALTER TABLE plain PARTITION BY HASH (id) PARTITIONS 2', 'plain'],
    ['ALTER TABLE t DROP KEY i; ALTER TABLE t ADD KEY i (s) USING BTREE', 'BTREE'],
    ["ALTER EVENT e ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01 03:00:00'", 'event e'],
    ["ALTER TABLE plain ADD s varchar(9) DEFAULT '👍'", '👍'],
  ],
};

/** Objects that are only compared: how to make each, how to change it, and its name. */
const FINGERPRINTED = {
  sqlite: [],
  postgres: [
    ['CREATE STATISTICS st ON id, p FROM t', 'ALTER STATISTICS st SET STATISTICS 5', 'st'],
    [
      'CREATE TEXT SEARCH CONFIGURATION ts (COPY = simple)',
      'ALTER TEXT SEARCH CONFIGURATION ts DROP MAPPING FOR url',
      'ts',
    ],
    [
      'CREATE TEXT SEARCH DICTIONARY dict (TEMPLATE = simple)',
      'ALTER TEXT SEARCH DICTIONARY dict (STOPWORDS = english)',
      'dict',
    ],
    ['CREATE PUBLICATION pub FOR TABLE p', 'ALTER PUBLICATION pub ADD TABLE t', 'pub'],
    [
      'CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq)',
      'ALTER OPERATOR === (int, int) SET (RESTRICT = eqsel)',
      '===',
    ],
    ["CREATE COLLATION co (LOCALE = 'C')", "COMMENT ON COLLATION co IS 'x'", 'co'],
    [
      'CREATE TYPE span AS RANGE (SUBTYPE = int)',
      'DROP TYPE span; CREATE TYPE span AS RANGE (SUBTYPE = bigint)',
      'span',
    ],
    [
      'CREATE AGGREGATE top(int) (SFUNC = int4larger, STYPE = int, SORTOP = >)',
      'CREATE OR REPLACE AGGREGATE top(int) (SFUNC = int4smaller, STYPE = int, SORTOP = <)',
      'top',
    ],
    ['CREATE FOREIGN DATA WRAPPER w', "ALTER FOREIGN DATA WRAPPER w OPTIONS (password 'secret')", 'w'],
    [
      'CREATE OPERATOR FAMILY fam USING hash',
      'ALTER OPERATOR FAMILY fam USING hash ADD OPERATOR 1 = (int, int)',
      'fam',
    ],
    [
      'CREATE CAST (pair AS int) WITH INOUT',
      'DROP CAST (pair AS int); CREATE CAST (pair AS int) WITH INOUT AS IMPLICIT',
      'pair',
    ],
  ],
  mysql: has('mysql', 'sequences') ? [['CREATE SEQUENCE sq', 'ALTER SEQUENCE sq INCREMENT BY 2', 'sq']] : [],
};

const messagesOf = ({ differences }) => differences.map(({ message }) => message).join('\n');
const script = (...parts) => parts.flat().join(';\n');

describe.each(engines)('on %s', (engine) => {
  const changes = WRITABLE[engine].map(([sql]) => sql);
  const unnamed = (text) => WRITABLE[engine].map(([, word]) => word).filter((word) => !text.includes(word));

  test('each change is drift, and a down that leaves it is bad', async () => {
    const p = await project(engine, { '1_a.sql': BASE[engine] });
    await p.migrator().commit();
    expect(messagesOf(await p.migrator().drift())).toBe('');
    await p.query(script(changes));
    expect(unnamed(messagesOf(await p.migrator().drift()))).toEqual([]);
    p.write({ '2_b.sql': sections(script(changes), 'SELECT 1') });
    expect(unnamed(messagesOf((await p.migrator().verify({ limit: 1 })).migrations[0]))).toEqual([]);
  });

  test.runIf(servers.clients && has(engine, 'dump'))(
    '`--diff` writes each change both ways, and `schema` prints it',
    async () => {
      const [p, wanted, copy] = [
        await project(engine, { '1_a.sql': BASE[engine] }),
        await project(engine),
        await project(engine),
      ];
      wanted.write({ '1_a.sql': script(BASE[engine], changes) });
      for (const each of [p, wanted]) await each.migrator().commit();
      const [before, after] = [await comparableDump(p), await comparableDump(wanted)];
      p.put({ 'database/schema.sql': script(BASE[engine], changes) });
      await p.migrator().generate('change', { diff: true });
      await p.migrator().commit();
      expect(await comparableDump(p)).toBe(after);
      await p.migrator().rollback();
      expect(await comparableDump(p)).toBe(before);
      copy.write({ '1_a.sql': (await wanted.migrator().schema()).toSql() });
      await copy.migrator().commit();
      expect(await comparableDump(copy)).toBe(after);
    },
  );

  test.runIf(FINGERPRINTED[engine].length > 0)('an object that cannot be built is still compared', async () => {
    const [made, altered, names] = [0, 1, 2].map((i) => FINGERPRINTED[engine].map((entry) => entry[i]));
    const p = await project(engine, { '1_a.sql': script(BASE[engine], made) });
    await p.migrator().commit();
    expect(messagesOf(await p.migrator().drift())).toBe('');
    await p.query(script(altered));
    const { differences } = await p.migrator().drift();
    expect(differences).toHaveLength(names.length);
    expect(names.filter((name) => !differences.some(({ object }) => object.includes(name)))).toEqual([]);
    expect(JSON.stringify([differences, await p.migrator().schema()])).not.toContain('secret');
    expect((await p.migrator().schema()).notCovered).toHaveLength(names.length);
    p.put({ 'database/schema.sql': script(BASE[engine], made, altered) });
    expect(await failureOf(p.migrator().generate('x', { diff: true }))).toMatchObject({
      code: 'NOT_EXPRESSIBLE',
      message: expect.stringContaining(names[0]),
    });
  });

  test.runIf(engine !== 'sqlite')(
    'an event or operator that only the live database has is a warning, and a missing one is drift',
    async () => {
      const [create, drop] =
        engine === 'mysql'
          ? ['CREATE EVENT x ON SCHEDULE EVERY 1 DAY DO DO 1', 'DROP EVENT x']
          : ['CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq)', 'DROP OPERATOR === (int, int)'];
      const p = await project(engine, { '1_a.sql': create });
      await p.query(create);
      expect(messagesOf(await p.migrator().drift())).toBe('');
      expect(p.events.at(-1)).toMatchObject({
        type: 'warning',
        message: expect.stringContaining('Only the live database has'),
      });
      await p.migrator().commit({ mark: true });
      await p.query(drop);
      expect(messagesOf(await p.migrator().drift())).toContain('is missing');
    },
  );
});

test.runIf(servers.postgres)('a sequence that stops being part of a serial column keeps its count', async () => {
  const p = await project('postgres', { '1_a.sql': 'CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES' });
  p.put({
    'database/schema.sql':
      "CREATE SEQUENCE t_id_seq AS int; CREATE TABLE t (id int NOT NULL DEFAULT nextval('t_id_seq'));",
  });
  await p.migrator().generate('x', { diff: true });
  await p.migrator().commit();
  expect(await p.column('INSERT INTO t DEFAULT VALUES RETURNING id')).toEqual([2]);
});

test.runIf(has('postgres', 'unvalidatedNotNull'))(
  'a NOT NULL constraint keeps the name and the inheritance that it was given',
  async () => {
    const p = await project('postgres', { '1_a.sql': 'CREATE TABLE t (a int NOT NULL)' });
    p.put({ 'database/schema.sql': 'CREATE TABLE t (a int, CONSTRAINT given NOT NULL a NO INHERIT);' });
    await p.migrator().generate('x', { diff: true });
    await p.migrator().commit();
    expect(
      await p.query("SELECT conname::text, connoinherit FROM pg_constraint WHERE conrelid = 't'::regclass"),
    ).toEqual([['given', true]]);
  },
);

test.runIf(servers.postgres)(
  'a written trigger on the function of a repeatable migration runs on a new database',
  async () => {
    const routine = "CREATE OR REPLACE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';";
    const p = await project('postgres', { '1_a.sql': 'CREATE TABLE t (a int)', 'R__f.sql': routine });
    p.put({
      'database/schema.sql': `CREATE TABLE t (a int); ${routine} CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f();`,
    });
    await p.migrator().generate('x', { diff: true });
    await p.migrator().commit();
    expect(await p.column('SELECT tgname::text FROM pg_trigger')).toEqual(['g']);
  },
);

test.runIf(servers.mysql)(
  'an emoji that the server does not give back is refused, not written as a question mark',
  async () => {
    const p = await project('mysql');
    p.put({ 'database/schema.sql': "CREATE TABLE t (e enum('👍', 'no'));" });
    const written = await p
      .migrator()
      .generate('x', { diff: true })
      .then(
        ({ file }) => p.read(file),
        (error) => `${error.code} ${error.message}`,
      );
    expect(written).toContain('👍');
  },
);
