import { describe, expect, test } from 'vitest';
import { engines, project, sections } from '../support/project.js';

const long = { tags: 'long' };
const TABLES = `CREATE TABLE users (id int NOT NULL PRIMARY KEY, phone varchar(20), nick varchar(20), role varchar(10) NOT NULL);
  CREATE TABLE teams (id int PRIMARY KEY, name varchar(20) NOT NULL);
  CREATE TABLE members (id int PRIMARY KEY, team int NOT NULL, FOREIGN KEY (team) REFERENCES teams (id) ON DELETE CASCADE);`;
const subject = ({ table, column }) => (column ? `${table}.${column}` : table);
const rebuild = (columns, values) =>
  `CREATE TABLE n (id int NOT NULL, phone varchar(20), nick varchar(20), role varchar(10) NOT NULL);
  INSERT INTO n (${columns}) SELECT ${values} FROM users; DROP TABLE users; ALTER TABLE n RENAME TO users;`;
const FORGETS_PHONE = rebuild('id, nick, role', 'id, nick, role');

async function verdictOn(engine, text, schema = TABLES) {
  const p = await project(engine, { '1_tables.sql': schema, '2_change.sql': text });
  const [verdict] = (await p.migrator().verify({ rows: true, limit: 1 })).migrations;
  return { ...verdict, p };
}

describe.each(engines)('verify --rows judges an up by itself on %s', long, (engine) => {
  test.each([
    ['a rebuild that leaves out a column', FORGETS_PHONE, ['users.phone']],
    ['a rebuild that swaps', rebuild('id, phone, nick, role', 'id, nick, phone, role'), ['users.phone', 'users.nick']],
    ['a rebuild with an expression', rebuild('id, phone, nick, role', "id, coalesce(phone, ''), nick, role"), []],
    ['an update and a delete', "UPDATE users SET nick = 'x'; DELETE FROM users WHERE role = 'guest';", []],
    ['a loss beside a delete', `DELETE FROM users WHERE role = 'guest'; ${FORGETS_PHONE}`, ['users.phone']],
    ['a loss after an update', `UPDATE users SET phone = '' WHERE phone IS NULL; ${FORGETS_PHONE}`, ['users.phone']],
    ['a loss with a new type', FORGETS_PHONE.replace('phone varchar(20)', 'phone int'), ['users.phone']],
    ['a cascade', "DELETE FROM teams WHERE name <> 'kept';", ['members']],
    ['a delete that empties a table', 'DELETE FROM users WHERE id = id;', ['users']],
    [
      'a drop and a rename',
      'ALTER TABLE users DROP phone; ALTER TABLE users RENAME TO people; DROP TABLE members;',
      [],
    ],
    ['a marked loss', `-- migrate:allow data-loss users.phone\n${rebuild('id, role', 'id, role')}`, ['users.nick']],
  ])('%s', async (_, up, lost) => {
    const { result, rows } = await verdictOn(engine, up);
    expect({ result, lost: rows.warnings.map(subject) }).toEqual({ result: 'breakpoint', lost });
  });

  test('a warning keeps the exit code, and the summary says what was tried', async () => {
    const p = await project(engine, { '1_tables.sql': TABLES, '2_change.sql': FORGETS_PHONE });
    const { code, stdout } = await p.run('verify', '--rows');
    expect(code).toBe(0);
    expect(stdout).toMatch(/! 2_change.sql: its up loses data\n +users.phone is NULL, was /);
    expect(stdout).toContain('`-- migrate:allow data-loss users.phone`');
    expect(stdout).toContain('Tried on sample rows: 2 ups and 0 downs. 1 migration got a warning.');
  });

  test('with a down, the up gets the blame for its own loss', async () => {
    const p = await project(engine, {
      '1_tables.sql': TABLES.replace(' PRIMARY KEY', ''),
      '2_change.sql': sections(FORGETS_PHONE, 'SELECT 1;'),
    });
    const { code, stdout } = await p.run('verify', '--rows');
    expect([code, stdout]).toEqual([5, expect.stringContaining('✗ 2_change.sql: its up loses data\n')]);
  });

  test.each([
    ['data-loss users.phone', ['users.nick']],
    ['data-loss users.phone because nobody calls', ['users.nick']],
    ['data-loss users.phone, users.nick', []],
    ['data-loss users', []],
    ['data-loss since nobody reads these', []],
    ['data-loss userz', ['users.phone', 'users.nick']],
  ])('the mark `%s` leaves %j', async (mark, lost) => {
    const up = `-- migrate:allow ${mark}\nUPDATE users SET phone = NULL, nick = 'x';`;
    const { result, rows } = await verdictOn(engine, sections(up, 'SELECT 1;'));
    expect(result === 'ok' ? [] : rows.changes.map(subject)).toEqual(lost);
  });

  test('a marked migration that fails on every row is not proven', async () => {
    const up = '-- migrate:allow fails-on-rows\nUPDATE users SET role = NULL;';
    const { result, rows } = await verdictOn(engine, sections(up, 'SELECT 1;'));
    expect({ result, unproven: rows.unproven }).toEqual({ result: 'ok', unproven: ['users'] });
  });

  test('a mark for one failure does not accept another', async () => {
    const up =
      '-- migrate:allow fails-on-rows users.nick\nCREATE UNIQUE INDEX a ON users (nick); CREATE UNIQUE INDEX b ON teams (name);';
    const { result, rows } = await verdictOn(engine, up);
    expect({ result, mark: rows.mark }).toEqual({ result: 'up-failed-on-rows', mark: 'fails-on-rows teams.name' });
  });

  test('what a trigger does by design is a note', async () => {
    const audit = "INSERT INTO audit VALUES ('changed');";
    const triggers = {
      sqlite: `CREATE TRIGGER touch AFTER UPDATE OF n ON t BEGIN UPDATE t SET updated_at = CURRENT_TIMESTAMP WHERE id = NEW.id; ${audit} END;`,
      mysql: `ALTER TABLE t MODIFY updated_at timestamp NULL ON UPDATE CURRENT_TIMESTAMP; CREATE TRIGGER touch AFTER UPDATE ON t FOR EACH ROW ${audit}`,
      postgres: `CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.updated_at := now(); ${audit} RETURN NEW; END $$;
        CREATE TRIGGER touch BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION touch();`,
    }[engine];
    const { result, rows } = await verdictOn(
      engine,
      sections('UPDATE t SET n = -n;', 'UPDATE t SET n = -n;'),
      `CREATE TABLE t (id int PRIMARY KEY, n decimal(6,2), updated_at timestamp NULL); CREATE TABLE audit (what varchar(9)); ${triggers}`,
    );
    expect({ result, warnings: rows.warnings, notes: rows.notes.map(subject).sort() }).toEqual({
      result: 'ok',
      warnings: [],
      notes: ['audit', 't.updated_at'],
    });
  });

  test('a down that cannot take what its up allows is a warning', async () => {
    const unique = 'CREATE UNIQUE INDEX u ON users (role);';
    const p = await project(engine, {
      '1_tables.sql': TABLES + unique,
      '2_loosen.sql': sections(`DROP INDEX u${engine === 'mysql' ? ' ON users' : ''};`, unique),
      '3_next.sql': sections('ALTER TABLE users ADD a int;', 'ALTER TABLE users DROP a;'),
    });
    const seen = [];
    const { migrations } = await p.migrator().verify({ rows: true, onVerdict: (verdict) => seen.push(verdict) });
    expect(seen).toEqual(migrations);
    expect(migrations.map(({ result, rows }) => [result, ...rows.warnings.map(({ kind }) => kind)])).toEqual([
      ['breakpoint'],
      ['ok', 'down-fails-on-new-rows'],
      ['ok'],
    ]);
  });

  test.runIf(engine !== 'sqlite').each([
    ['written out', "'DELETE FROM users'"],
    ['put together', "concat('DELETE FROM us', 'ers')"],
  ])('dynamic SQL that is %s reaches its table', async (_, text) => {
    const up =
      engine === 'postgres'
        ? `DO $$ BEGIN EXECUTE ${text}; END $$;`
        : `SET @s = ${text}; PREPARE s FROM @s; EXECUTE s;`;
    expect((await verdictOn(engine, up)).rows.warnings.map(subject)).toEqual(['users']);
  });

  test.runIf(engine === 'postgres')('a table that is copied with its ids has a counter that is behind', async () => {
    const { rows } = await verdictOn(
      engine,
      'CREATE TABLE n (id serial PRIMARY KEY); INSERT INTO n SELECT id FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t;',
      'CREATE TABLE t (id serial PRIMARY KEY);',
    );
    expect(rows.warnings).toMatchObject([{ kind: 'up-loses-data', message: expect.stringContaining('will collide') }]);
  });
});

describe.each(engines)('verify --rows carries its rows through the run on %s', long, (engine) => {
  const T = 'CREATE TABLE t (id int NOT NULL PRIMARY KEY, qty int, note varchar(20));';
  const required = (column) =>
    ({
      sqlite: `CREATE TABLE n (a int NOT NULL); INSERT INTO n SELECT ${column} FROM t; DROP TABLE n;`,
      postgres: `ALTER TABLE t ALTER ${column} SET NOT NULL;`,
      mysql: `ALTER TABLE t MODIFY ${column} int NOT NULL;`,
    })[engine];
  const PASSES = 'breakpoint';
  const FAILS = 'up-failed-on-rows';

  async function resultsAfterFirst(...ups) {
    const p = await project(engine, Object.fromEntries([T, ...ups].map((up, i) => [`${i + 1}_step.sql`, up])));
    return (await p.migrator().verify({ rows: true })).migrations.slice(1).map(({ result }) => result);
  }

  test.each([
    ['a backfill lasts', ['UPDATE t SET qty = 0 WHERE qty IS NULL;', required('qty')], [PASSES, PASSES]],
    [
      'a backfill lasts through a rename and a migration of another table',
      [
        'UPDATE t SET qty = 0 WHERE qty IS NULL; ALTER TABLE t RENAME TO u;',
        'CREATE TABLE other (a int);',
        'ALTER TABLE u RENAME TO t;',
        required('qty'),
      ],
      [PASSES, PASSES, PASSES, PASSES],
    ],
    ['a column that is left unfilled has a NULL', ['ALTER TABLE t ADD a int;', required('a')], [PASSES, FAILS]],
    [
      'a column that is left unfilled has values',
      ['ALTER TABLE t ADD a int;', 'CREATE UNIQUE INDEX u ON t (a);'],
      [PASSES, FAILS],
    ],
    [
      'a column that is filled keeps its values',
      ['ALTER TABLE t ADD a int; UPDATE t SET a = id;', `CREATE UNIQUE INDEX u ON t (a); ${required('a')}`],
      [PASSES, PASSES],
    ],
    ['a default leaves no NULL', ['ALTER TABLE t ADD a int DEFAULT 1;', required('a')], [PASSES, PASSES]],
    [
      'a later table gets rows',
      [
        'UPDATE t SET qty = 1; CREATE TABLE c (t int NOT NULL, FOREIGN KEY (t) REFERENCES t (id));',
        'CREATE UNIQUE INDEX u ON c (t);',
      ],
      [PASSES, FAILS],
    ],
    [
      'a failure does not keep the next migrations from being judged',
      ['UPDATE t SET qty = 1;', 'CREATE UNIQUE INDEX u ON t (note);', 'ALTER TABLE t ADD a int;', required('a')],
      [PASSES, FAILS, PASSES, FAILS],
    ],
    [
      'a backfill outlasts a failure',
      ['UPDATE t SET qty = 1;', 'CREATE UNIQUE INDEX u ON t (note);', required('qty')],
      [PASSES, FAILS, PASSES],
    ],
  ])('%s', async (_, ups, expected) => {
    expect(await resultsAfterFirst(...ups)).toEqual(expected);
  });

  test.runIf(engine === 'postgres')('an old row breaks a constraint that was added as NOT VALID', async () => {
    const [add, validate] = ['ADD CONSTRAINT c CHECK (qty > 0) NOT VALID', 'VALIDATE CONSTRAINT c'].map(
      (action) => `ALTER TABLE t ${action};`,
    );
    expect(await resultsAfterFirst(add, validate)).toEqual([PASSES, FAILS]);
    expect(await resultsAfterFirst(add, 'UPDATE t SET qty = 1 WHERE qty <= 0;', validate)).toEqual([
      PASSES,
      PASSES,
      PASSES,
    ]);
  });

  test.runIf(engine === 'postgres').each([
    ['ALTER TABLE t ALTER doc TYPE jsonb USING doc::jsonb;', 'doc'],
    ['CREATE INDEX i ON t (body);', 'body'],
  ])('%s fails only on a rare value, which is a warning', async (up, column) => {
    const { result, rows } = await verdictOn(engine, up, 'CREATE TABLE t (id int PRIMARY KEY, doc json, body text);');
    expect({ result, warnings: rows.warnings }).toMatchObject({
      result: PASSES,
      warnings: [{ kind: 'up-fails-on-rare-value', example: { columns: ['id', column] } }],
    });
  });

  test('a failure names the line for samples, and an entry that matches nothing gets a warning', async () => {
    const { p, rows } = await verdictOn(engine, 'CREATE UNIQUE INDEX u ON t (note);', T);
    expect(rows.samples).toBe("samples: { 't.note': { unique: true } }");
    const samples = { 't.note': { unique: true }, 't.nose': { unique: true } };
    const { migrations } = await p.migrator({ samples }).verify({ rows: true, limit: 1 });
    expect(migrations[0].result).toBe(PASSES);
    expect(p.events.filter(({ type }) => type === 'warning')).toMatchObject([
      { message: expect.stringContaining('"t.nose" in samples matches no column') },
    ]);
  });
});
