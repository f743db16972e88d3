import { describe, expect, test } from 'vitest';
import { engines, has, project, sections } from '../support/project.js';

const COUNTER = {
  sqlite: 'INTEGER PRIMARY KEY AUTOINCREMENT',
  postgres: 'serial PRIMARY KEY',
  mysql: 'int AUTO_INCREMENT PRIMARY KEY',
};
const NOTHING = sections('SELECT 1;', 'SELECT 1;');
const numbered = (migrations) =>
  Object.fromEntries(Object.entries(migrations).map(([name, text], i) => [`${i + 1}_${name}`, text]));
const byName = ({ migrations }) => Object.fromEntries(migrations.map((each) => [each.id.replace(/^\d+_/, ''), each]));
const results = (result) =>
  Object.fromEntries(Object.entries(byName(result)).map(([name, each]) => [name, each.result]));
const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);

describe.each(engines)('verify --rows on %s', (engine) => {
  const users = `CREATE TABLE users (id ${COUNTER[engine]}, email varchar(50) NOT NULL, nick varchar(20), note varchar(20), score int, role varchar(10) NOT NULL);
    CREATE TABLE posts (id ${COUNTER[engine]}, user_id int NOT NULL, title varchar(30), FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);`;
  const dropIndex = (name) => `DROP INDEX ${name}${engine === 'mysql' ? ' ON users' : ''};`;

  test('finds failures and losses, each with its row, and goes on after them', { tags: 'long' }, async () => {
    const p = await project(
      engine,
      numbered({
        'users.sql': sections(users, 'DROP TABLE posts; DROP TABLE users;'),
        'unique.sql': sections(
          'ALTER TABLE users ADD extra int;\nCREATE UNIQUE INDEX u ON users (email);',
          `${dropIndex('u')} ALTER TABLE users DROP extra;`,
        ),
        'drop.sql': sections('ALTER TABLE users DROP note;', 'ALTER TABLE users ADD note varchar(20);'),
        'seed.sql': sections(
          "INSERT INTO users (id, email, role) VALUES (1, 'root', 'admin');",
          'DELETE FROM users WHERE id = 1;',
        ),
        'reversible.sql': sections('UPDATE users SET score = score + 1;', 'UPDATE users SET score = score - 1;'),
        'nulls.sql': sections("UPDATE users SET nick = '' WHERE nick IS NULL;", 'SELECT 1;'),
        'guests.sql': sections("DELETE FROM users WHERE role = 'guest';", 'SELECT 1;'),
        'code.ts': `export const up = async (db) => { await db.execute('UPDATE posts SET title = upper(title)'); };
          export const down = async (db) => { await db.execute('UPDATE posts SET title = lower(title)'); };`,
        'breakpoint.sql': 'CREATE UNIQUE INDEX v ON users (nick);',
        'rename.sql': sections('ALTER TABLE posts RENAME TO articles;', 'ALTER TABLE articles RENAME TO posts;'),
      }),
    );
    const found = await p.json('verify', '--rows');
    expect([found.exit, results(found)]).toEqual([
      5,
      {
        users: 'ok',
        unique: 'up-failed-on-rows',
        drop: 'loses-rows',
        seed: 'ok',
        reversible: 'ok',
        nulls: 'loses-rows',
        guests: 'loses-rows',
        code: 'loses-rows',
        breakpoint: 'up-failed-on-rows',
        rename: 'ok',
      },
    ]);
    const { unique, drop, nulls, guests } = byName(found);
    expect(unique.rows.example).toMatchObject({
      table: 'users',
      row: { email: "'email-a'" },
      columns: ['id', 'email'],
    });
    expect(unique.error.line).toBe(3);
    expect(drop.rows.changes).toMatchObject([{ table: 'users', column: 'note' }]);
    expect(nulls.rows.changes[0].message).toBe("users.nick is '', was NULL");
    expect(guests.rows.changes.find(({ table }) => table === 'users').example.row.role).toBe("'guest'");
    // A shorter run starts with other rows, and comes to the same results.
    const shorter = await p.migrator().verify({ rows: true, limit: 4 });
    expect(results(shorter)).toEqual(results({ migrations: found.migrations.slice(-4) }));
    const plain = await p.migrator().verify();
    expect(plain.migrations.filter(({ result, rows }) => rows || !/ok|breakpoint/.test(result))).toEqual([]);
    expect(await p.allTables()).toEqual([]);
  });

  test('a mark accepts its own kind of finding, changes no checksum, and passes lint', { tags: 'long' }, async () => {
    const p = await project(
      engine,
      numbered({
        'users.sql': users,
        'loss.sql': sections('ALTER TABLE users DROP note;', 'ALTER TABLE users ADD note varchar(20);'),
        'failure.sql': sections(
          '-- migrate:allow fails-on-rows\nCREATE UNIQUE INDEX u ON users (email);',
          dropIndex('u'),
        ),
        'diff.sql': sections(
          '-- DATA LOSS: the values of users.score.\nALTER TABLE users DROP score;',
          'ALTER TABLE users ADD score int;',
        ),
        'module.ts': `export const allow = ['data-loss']; export const up = 'DELETE FROM posts'; export const down = 'SELECT 1';`,
        'other.sql': sections('-- migrate:allow data-loss\nCREATE UNIQUE INDEX v ON users (nick);', dropIndex('v')),
        'quoted.sql': sections("UPDATE users SET role = substr('x\n-- migrate:allow data-loss\n', 1, 1);", 'SELECT 1;'),
      }),
    );
    await p.migrator().commit();
    p.edit('2_loss.sql', 'ALTER', '-- migrate:allow data-loss, drop-column\nALTER');
    const found = await p.migrator().verify({ rows: true });
    expect(found.migrations.map(({ result, rows }) => [result, rows.allowed])).toEqual([
      ['breakpoint', undefined],
      ['ok', 'data-loss'],
      ['ok', 'fails-on-rows'],
      ['ok', 'data-loss'],
      ['ok', 'data-loss'],
      ['up-failed-on-rows', undefined],
      ['loses-rows', undefined],
    ]);
    expect(new Set(await p.states())).toEqual(new Set(['committed']));
    expect((await p.migrator().lint({ files: ['database/migrations/2_loss.sql'] })).findings).toEqual([]);
  });

  test('fills circles, checks, shared keys and tables that triggers write, and names what it cannot fill', {
    tags: 'long',
  }, async () => {
    const isLate = engine !== 'sqlite';
    const boss = 'FOREIGN KEY (boss) REFERENCES staff (id)';
    const trigger = {
      sqlite: "CREATE TRIGGER logs AFTER INSERT ON staff BEGIN INSERT INTO log (what) VALUES ('new'); END;",
      mysql: "CREATE TRIGGER logs AFTER INSERT ON staff FOR EACH ROW INSERT INTO log (what) VALUES ('new');",
      postgres: `CREATE FUNCTION logs() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO log (what) VALUES ('new'); RETURN NEW; END $$;
        CREATE TRIGGER logs AFTER INSERT ON staff FOR EACH ROW EXECUTE FUNCTION logs();`,
    }[engine];
    const tables = ['shops', 'staff', 'log', 'bookings', 'items', 'settings'];
    const p = await project(
      engine,
      numbered({
        'schema.sql': `CREATE TABLE shops (id int PRIMARY KEY, boss int NOT NULL UNIQUE${isLate ? '' : `, ${boss}`});
          CREATE TABLE staff (id int PRIMARY KEY, shop int NOT NULL, mentor int NOT NULL, UNIQUE (shop, id),
            FOREIGN KEY (shop) REFERENCES shops (id), FOREIGN KEY (mentor) REFERENCES staff (id));
          ${isLate ? `ALTER TABLE shops ADD ${boss};` : ''}
          CREATE TABLE log (id ${COUNTER[engine]}, what varchar(10));
          CREATE TABLE bookings (shop int NOT NULL, id int NOT NULL, ends date NOT NULL, starts date NOT NULL,
            state varchar(9) NOT NULL CHECK (state IN ('open', 'paid')), stars int NOT NULL CHECK (stars BETWEEN 1 AND 5),
            code varchar(20) NOT NULL UNIQUE CHECK (length(code) = 6), mail varchar(40) NOT NULL CHECK (mail LIKE '%@%.%'),
            card int, cash int, CHECK ((card IS NULL) <> (cash IS NULL)), CHECK (starts < ends), PRIMARY KEY (shop, id));
          CREATE TABLE items (shop int NOT NULL, booking int NOT NULL, clerk int NOT NULL, total int,
            FOREIGN KEY (shop, clerk) REFERENCES staff (shop, id));
          CREATE TABLE settings (id int PRIMARY KEY CHECK (id = 1), theme varchar(5));
          INSERT INTO settings VALUES (1, 'dark');
          CREATE TABLE never (a int NOT NULL CHECK (a <> a));
          ${trigger}`,
        'keep.sql': NOTHING,
        'empty.sql': sections(
          `UPDATE settings SET theme = 'x'; ${tables
            .slice(2, 5)
            .map((name) => `DELETE FROM ${name};`)
            .join('')}`,
          'SELECT 1;',
        ),
        'never.sql': sections('DELETE FROM never;', 'SELECT 1;'),
      }),
    );
    const { keep, empty, never } = byName(await p.migrator().verify({ rows: true }));
    expect([keep.result, keep.rows.unproven]).toEqual(['ok', []]);
    expect(empty.rows.changes.map(({ table }) => table)).toEqual(['bookings', 'items', 'log', 'settings']);
    if (!has(engine, 'checks')) return;
    expect(warnings(p)).toEqual([expect.stringContaining('No sample row was found for never')]);
    expect(never.rows.unproven).toEqual(['never']);
    expect((await p.run('verify', '1', '--rows')).stdout).toContain('0 ok, 1 not proven on rows');
  });

  test.runIf(engine !== 'sqlite')(
    'names the value that a narrower type or a cast cannot take',
    { tags: 'long' },
    async () => {
      const retype = (column, type, using = '') =>
        engine === 'mysql'
          ? `ALTER TABLE t MODIFY ${column} ${type};`
          : `ALTER TABLE t ALTER ${column} TYPE ${type} ${using};`;
      const required = (is) =>
        engine === 'mysql'
          ? retype('c', `int ${is ? 'NOT' : ''} NULL`)
          : `ALTER TABLE t ALTER c ${is ? 'SET' : 'DROP'} NOT NULL;`;
      const p = await project(
        engine,
        numbered({
          't.sql': 'CREATE TABLE t (id int PRIMARY KEY, a varchar(30), b varchar(9), c int, d decimal(8,3), e bigint);',
          'shorter.sql': sections(retype('a', 'varchar(29)'), retype('a', 'varchar(30)')),
          'cast.sql': sections(retype('b', 'int', 'USING b::int'), retype('b', 'varchar(9)')),
          'required.sql': sections(required(true), required(false)),
          'rounded.sql': sections(retype('d', 'decimal(8,1)'), retype('d', 'decimal(8,3)')),
          'smaller.sql': sections(retype('e', 'int'), retype('e', 'bigint')),
          'wider.sql': sections(retype('e', 'bigint'), retype('e', 'int')),
        }),
      );
      const { migrations } = await p.migrator().verify({ rows: true, limit: 6 });
      expect(migrations.map(({ result, rows: { example } }) => [result, example?.row[example.columns.at(-1)]])).toEqual(
        [
          ['up-failed-on-rows', expect.stringMatching(/^'\w{30}'$/)],
          ['up-failed-on-rows', "'b-a'"],
          ['up-failed-on-rows', 'NULL'],
          ['loses-rows', expect.stringMatching(/\.123$/)],
          ['up-failed-on-rows', '5000000011'],
          ['ok', undefined],
        ],
      );
    },
  );

  test('finds what only a mix of NULLs, a falling order, a seeded parent or a sought value shows', {
    tags: 'long',
  }, async () => {
    const lost = (up) => sections(up, 'SELECT 1;');
    const p = await project(
      engine,
      numbered({
        'schema.sql': `CREATE TABLE kinds (id int PRIMARY KEY, name varchar(9)); INSERT INTO kinds VALUES (1, 'admin'), (2, 'guest');
          CREATE TABLE t (id int PRIMARY KEY, a int, b int, state varchar(20) NOT NULL, live boolean NOT NULL, kind int NOT NULL,
            FOREIGN KEY (kind) REFERENCES kinds (id) ON DELETE CASCADE);
          CREATE TABLE one (id int NOT NULL PRIMARY KEY, secret varchar(9), CHECK (id = 1)); INSERT INTO one VALUES (1, NULL);`,
        'mix.sql': lost('DELETE FROM t WHERE a IS NOT NULL AND b IS NULL;'),
        'order.sql': lost('DELETE FROM t WHERE a > b;'),
        'seeded.sql': sections("DELETE FROM kinds WHERE name = 'guest';", "INSERT INTO kinds VALUES (2, 'guest');"),
        'both.sql': lost("DELETE FROM t WHERE state = 'closed' AND NOT live;"),
        'like.sql': lost("DELETE FROM t WHERE state LIKE '%@test.com';"),
        'case.sql': lost("UPDATE t SET state = CASE state WHEN 'trial' THEN 'free' ELSE state END;"),
        'code.ts': `export const up = async (db) => { await db.execute("DELETE FROM t WHERE state = 'old'"); }; export const down = 'SELECT 1';`,
        'comment.sql': lost('-- DATA LOSS must not happen\nDELETE FROM t;'),
        'empty.sql': sections('ALTER TABLE one DROP secret;', 'ALTER TABLE one ADD secret varchar(9);'),
      }),
    );
    const { schema: _, empty, ...others } = byName(await p.migrator().verify({ rows: true }));
    expect(Object.keys(others).filter((name) => others[name].result !== 'loses-rows')).toEqual([]);
    if (has(engine, 'checks')) expect(empty.rows.unproven).toEqual(['one.secret']);
  });

  test('a down that fails only on rows is a failed down', async () => {
    const unique = 'CREATE UNIQUE INDEX u ON users (role);';
    const p = await project(engine, {
      '1_users.sql': `${users} ${unique}`,
      '2_same.sql': sections(`${dropIndex('u')} UPDATE users SET role = 'one';`, unique),
    });
    const { code, stdout } = await p.run('verify', '--rows');
    expect([code, stdout]).toEqual([
      5,
      expect.stringMatching(/its down fails\n.*On sample rows.*Sample row: users \(id = /s),
    ]);
  });
});

describe.runIf(engines.includes('postgres'))('verify --rows with what only PostgreSQL has', { tags: 'long' }, () => {
  test('fills domains, enums, arrays, partitions and rare types, and sees a counter that starts again', async () => {
    const p = await project(
      'postgres',
      numbered({
        'schema.sql': `CREATE TYPE mood AS ENUM ('a', 'b', 'c'); CREATE TYPE pair AS (a int, b text);
          CREATE DOMAIN sku AS varchar(12) NOT NULL CHECK (VALUE ~ '^[A-Z]{3}-\\d{4}$');
          CREATE TABLE kinds (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, s sku UNIQUE, m mood NOT NULL, ms mood[] NOT NULL,
            p pair NOT NULL, ip inet NOT NULL, r tstzrange NOT NULL, i interval NOT NULL, b bit(3) NOT NULL, g point NOT NULL,
            v tsvector NOT NULL, x money NOT NULL, j jsonb NOT NULL CHECK (jsonb_typeof(j) = 'array'), y bytea NOT NULL,
            twice int GENERATED ALWAYS AS (id * 2) STORED, EXCLUDE USING gist (r WITH &&));
          CREATE TABLE events (kind int NOT NULL REFERENCES kinds, at date NOT NULL, PRIMARY KEY (kind, at)) PARTITION BY RANGE (at);
          CREATE TABLE events_old PARTITION OF events FOR VALUES FROM ('2010-01-01') TO ('2011-01-01');
          CREATE TABLE events_rest PARTITION OF events DEFAULT;
          CREATE TABLE counted (id serial PRIMARY KEY);`,
        'keep.sql': NOTHING,
        'counter.sql': sections(
          'ALTER TABLE counted ALTER id DROP DEFAULT; DROP SEQUENCE counted_id_seq;',
          "CREATE SEQUENCE counted_id_seq AS int OWNED BY counted.id; ALTER TABLE counted ALTER id SET DEFAULT nextval('counted_id_seq');",
        ),
        'required.sql': sections('ALTER TABLE counted ADD n int NOT NULL;', 'ALTER TABLE counted DROP n;'),
      }),
    );
    const found = await p.migrator().verify({ rows: true });
    expect(warnings(p)).toEqual([]);
    expect(results(found)).toEqual({
      schema: 'breakpoint',
      keep: 'ok',
      counter: 'loses-rows',
      required: 'up-failed-on-rows',
    });
    expect(byName(found).counter.rows.changes[0].message).toMatch(/^the next id of counted.id is 1, and will collide/);
  });
});
