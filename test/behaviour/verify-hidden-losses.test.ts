import { describe, expect, test } from 'vitest';
import { engines, failureOf, project, sections } from '../support/project.js';

const U = 'CREATE TABLE u (id int NOT NULL PRIMARY KEY, a varchar(20), b varchar(20));';
const child = (action = '') =>
  `CREATE TABLE p (id int PRIMARY KEY, u int NOT NULL, FOREIGN KEY (u) REFERENCES u (id) ${action});`;
const rebuild = (insert, key = '') =>
  `CREATE TABLE n (id int NOT NULL PRIMARY KEY, a varchar(20) ${key}, b varchar(20)); ${insert};
   DROP TABLE u; ALTER TABLE n RENAME TO u;`;
const lostIn = ({ rows }) => rows.warnings.map(({ table, column }) => (column ? `${table}.${column}` : table));

async function verified(engine, ups, samples) {
  const p = await project(engine, Object.fromEntries(ups.map((up, i) => [`${i + 1}_step.sql`, up])));
  const { migrations } = await p.migrator({ samples }).verify({ rows: true });
  return { ...migrations.at(-1), events: p.events };
}

describe.each(engines)('verify --rows on %s', { tags: 'long' }, (engine) => {
  const omitsB = rebuild('INSERT INTO n (id, a) SELECT id, a FROM u');
  const skipsDuplicates = rebuild(
    {
      sqlite: 'INSERT OR IGNORE INTO n SELECT * FROM u',
      mysql: 'INSERT IGNORE INTO n SELECT * FROM u',
      postgres: 'INSERT INTO n SELECT * FROM u ON CONFLICT DO NOTHING',
    }[engine],
    'UNIQUE',
  );
  const SPAM = "DELETE FROM u WHERE a = 'spam';";

  test.each([
    ['an update after a rebuild that leaves out its column', `${omitsB} UPDATE u SET b = 'x' WHERE b = 'y';`, ['u.b']],
    ['an update of every row after such a rebuild', `${omitsB} UPDATE u SET b = 'x';`, []],
    ['a delete before a copy that skips rows', `${SPAM} ${skipsDuplicates}`, ['u']],
    ['a delete after a copy that skips rows', `${skipsDuplicates} ${SPAM}`, ['u']],
    [
      'a delete of the rows that the copy would skip',
      `DELETE FROM u WHERE id NOT IN (SELECT id FROM (SELECT min(id) AS id FROM u GROUP BY lower(a)) k); ${skipsDuplicates}`,
      [],
    ],
    ['a delete of rows that an update has chosen', `UPDATE u SET a = 'spam' WHERE b IS NULL; ${SPAM}`, []],
    [
      'a swap inside coalesce',
      rebuild("INSERT INTO n SELECT id, coalesce(b, ''), coalesce(a, '') FROM u"),
      ['u.a', 'u.b'],
    ],
    ['a fallback to another column', rebuild('INSERT INTO n SELECT id, coalesce(a, b), coalesce(b, a) FROM u'), []],
  ])('judges %s', async (_, up, lost) => {
    expect(lostIn(await verified(engine, [U, up])).sort()).toEqual(lost);
  });

  test('gives children to the rows that a delete searches for', async () => {
    const grandchild = 'CREATE TABLE g (p int NOT NULL, FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE);';
    const schema = U + child('ON DELETE CASCADE') + grandchild;
    const cascade = await verified(engine, [schema, "UPDATE u SET b = 'x';", SPAM]);
    expect(lostIn(cascade).sort()).toEqual(['g', 'p']);
    expect((await verified(engine, [U + child(), "UPDATE u SET b = 'x';", SPAM])).result).toBe('up-failed-on-rows');
  });

  test('takes as asked for the rows that an earlier statement makes a delete match', async () => {
    const orphaning = child('ON DELETE SET NULL').replace('u int NOT NULL', 'u int');
    expect(lostIn(await verified(engine, [U + orphaning, `${SPAM} DELETE FROM p WHERE u IS NULL;`]))).toEqual([]);
    if (engine === 'mysql')
      expect(lostIn(await verified(engine, [U, 'SET @n = 7041; DELETE FROM u WHERE id = @n;']))).toEqual([]);
  });

  test('finds a second failure on a row whose first is accepted', async () => {
    const up = '-- migrate:allow fails-on-rows u.a\nCREATE UNIQUE INDEX x ON u (a); CREATE UNIQUE INDEX y ON u (b);';
    expect((await verified(engine, [U, up])).rows.mark).toBe('fails-on-rows u.b');
  });

  test('gives no samples to what one file adds and the next fills', async () => {
    const table = [
      'CREATE TABLE d (u int NOT NULL UNIQUE, FOREIGN KEY (u) REFERENCES u (id));',
      'INSERT INTO d SELECT id FROM u;',
    ];
    const column = ['ALTER TABLE u ADD n int;', sections('UPDATE u SET n = id;', 'UPDATE u SET n = NULL;')];
    expect(await verified(engine, [U, ...table])).toMatchObject({ result: 'breakpoint', rows: { unproven: [] } });
    expect(await verified(engine, [U, ...column])).toMatchObject({ result: 'ok', rows: { unproven: [] } });
    const later = await verified(engine, [U, table[0], 'CREATE TABLE other (a int);', table[1]]);
    expect(later.result).toBe('up-failed-on-rows');
    expect(later.rows.samples).toBeUndefined();
  });

  test('advises one unique column for an index on two', async () => {
    const ups = [
      'CREATE TABLE u (id int PRIMARY KEY, city varchar(20), street varchar(20));',
      'CREATE UNIQUE INDEX x ON u (city, street);',
    ];
    const [, column] = /^samples: \{ '(u\.\w+)': \{ unique: true \} \}$/.exec(
      (await verified(engine, ups)).rows.samples,
    );
    expect((await verified(engine, ups, { [column]: { unique: true } })).result).toBe('breakpoint');
  });

  test('advises and follows references', async () => {
    const addKey =
      engine === 'sqlite'
        ? 'CREATE TABLE n (id int PRIMARY KEY, owner int REFERENCES u (id)); INSERT INTO n SELECT * FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t;'
        : 'ALTER TABLE t ADD FOREIGN KEY (owner) REFERENCES u (id);';
    const ups = [`${U} CREATE TABLE t (id int PRIMARY KEY);`, 'ALTER TABLE t ADD owner int;', addKey];
    expect((await verified(engine, ups)).rows.samples).toBe("samples: { 't.owner': { references: 'u.id' } }");
    const followed = await verified(engine, ups, { 't.owner': { references: 'u.id' } });
    expect(followed).toMatchObject({ result: 'breakpoint', rows: { unproven: [] } });
  });

  test('follows everyParent', async () => {
    const up = 'CREATE TABLE n (p int NOT NULL); INSERT INTO n SELECT (SELECT min(id) FROM p WHERE p.u = u.id) FROM u;';
    const ups = [U + child(), "UPDATE u SET b = 'x';", up];
    expect((await verified(engine, ups)).result).toBe('up-failed-on-rows');
    expect((await verified(engine, ups, { 'p.u': { everyParent: true } })).result).toBe('breakpoint');
  });

  test.runIf(engine === 'postgres')('takes text that jsonb has respelt as unchanged', async () => {
    const retype = (using) =>
      sections(`ALTER TABLE u ALTER a TYPE jsonb USING ${using};`, 'ALTER TABLE u ALTER a TYPE varchar(20);');
    const samples = { 'u.a': ['{}', '{"b":1,"a":2}'] };
    expect((await verified(engine, [U, retype('a::jsonb')], samples)).result).toBe('ok');
    expect((await verified(engine, [U, retype("a::jsonb - 'b'")], samples)).result).toBe('loses-rows');
  });

  test.runIf(engine === 'postgres')('falls back to fresh rows when the carried ones are refused', async () => {
    const refuse = `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no update'; END $$;
      CREATE CONSTRAINT TRIGGER f AFTER UPDATE ON u INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION f();
      CREATE FUNCTION g() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN SET CONSTRAINTS ALL DEFERRED; RETURN NEW; END $$;
      CREATE TRIGGER g BEFORE UPDATE ON u FOR EACH ROW EXECUTE FUNCTION g();`;
    const { result, events } = await verified(engine, [
      U,
      `ALTER TABLE u ADD n int; ${refuse}`,
      'CREATE UNIQUE INDEX x ON u (n);',
    ]);
    expect(result).toBe('up-failed-on-rows');
    expect(events).toContainEqual(
      expect.objectContaining({ message: expect.stringContaining('judged on fresh rows') }),
    );
  });

  test.runIf(engine === 'sqlite')('names a wrong value of references', async () => {
    const { events } = await verified(engine, [U], { 'u.a': { references: 'u.di' } });
    expect(events).toContainEqual(
      expect.objectContaining({ message: expect.stringContaining('"u.di", which is no column') }),
    );
    const error = await failureOf(verified(engine, [U], { 'u.a': { references: 'u' } }));
    expect(error.message).toContain('must name a column as table.column');
  });
});
