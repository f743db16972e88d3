// The same suite for all engines: only the spelling of a few column types differs.
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { code, engines, project, until } from '../support/project.js';

const TYPES = {
  sqlite: { KEY: 'INTEGER PRIMARY KEY', BYTES: 'blob', INSTANT: 'timestamp', WALL: 'datetime' },
  postgres: { KEY: 'serial PRIMARY KEY', BYTES: 'bytea', INSTANT: 'timestamptz', WALL: 'timestamp' },
  mysql: { KEY: 'int AUTO_INCREMENT PRIMARY KEY', BYTES: 'blob', INSTANT: 'timestamp(6) NULL', WALL: 'datetime(6)' },
};
const BLOG = `CREATE TABLE users (id {KEY}, name varchar(20) UNIQUE, boss_id int, age int DEFAULT 7, FOREIGN KEY (boss_id) REFERENCES users (id));
  CREATE TABLE posts (id {KEY}, author_id int, editor_id int, FOREIGN KEY (author_id) REFERENCES users (id), FOREIGN KEY (editor_id) REFERENCES users (id));
  CREATE TABLE tags (name varchar(9) PRIMARY KEY);
  CREATE TABLE post_tags (post_id int, tag varchar(9), note text, PRIMARY KEY (post_id, tag), FOREIGN KEY (post_id) REFERENCES posts (id), FOREIGN KEY (tag) REFERENCES tags (name));
  INSERT INTO users (name, boss_id, age) VALUES ('ann', NULL, 30), ('b_b', 1, NULL), ('bob', 1, 41);
  INSERT INTO posts (author_id, editor_id) VALUES (1, 3), (1, NULL); INSERT INTO tags VALUES ('x'), ('y'); INSERT INTO post_tags VALUES (1, 'x', NULL), (1, 'y', NULL), (2, 'y', NULL)`;

describe.each(engines)('db on %s', (engine) => {
  const spelled = (text) => text.replace(/\{(\w+)\}/g, (_, name) => TYPES[engine][name]);

  /** Runs a function of this test as a code migration. */
  async function migrating(schema, work, exports = '') {
    const key = `work${Math.random()}`;
    globalThis[key] = work;
    const p = await project(engine, {
      '1_schema.sql': spelled(schema),
      '2_code.js': code(`await globalThis['${key}'](db)`, exports),
    });
    await p.migrator().commit();
    return p;
  }
  const names = (rows) => rows.map(({ name }) => name);

  test('values come out as they went in, in any host zone', async () => {
    const p = await project(engine, {
      '1_a.sql': spelled(
        'CREATE TABLE v (id int, ok boolean, big bigint, price decimal(30, 10), f double precision, b {BYTES}, j json, at {INSTANT}, wall {WALL}, day date, s text)',
      ),
      '2_b.js': code(`const { sql } = db, { deepStrictEqual: same } = require('node:assert');
        const row = { id: 1, ok: true, big: 2n ** 63n - 1n, price: db.engine === 'sqlite' ? 0.5 : '12345678901234567890.0123456789', f: 0.1, b: Buffer.from([0, 39, 92, 255]),
          j: { a: [1, 2n ** 60n, 'é"\\\\'], n: null }, at: new Date('2026-03-29T01:30:00.123Z'), day: '2026-03-01', s: '5' };
        await db.insert('v', { ...row, s: 5, wall: sql.dateTime('2026-09-27 02:30:00.123456') });
        const { wall, ...read } = await db.one('SELECT * FROM v');
        same([{ ...read }, wall.toISOString()], [row, '2026-09-27T02:30:00.123Z']);
        same(await db.value(sql\`SELECT count(*) FROM v WHERE wall = \${wall} AND at = \${row.at} AND big = \${row.big} AND ok = \${true} AND b = \${row.b}\`), 1);`),
    });
    p.configure({
      connection: {
        initSql: { sqlite: 'SELECT 1', postgres: "SET timezone = 'Asia/Kolkata'", mysql: "SET time_zone = '+05:30'" }[
          engine
        ],
      },
    });
    expect(await p.start(['commit'], { env: { TZ: 'Pacific/Auckland' } }).done).toMatchObject({ code: 0 });
  });

  test('fragments nest, quote names, and take text literally', () =>
    migrating(BLOG, async (db) => {
      const { sql } = db;
      const some = sql`SELECT name FROM ${sql.id('users')} WHERE id IN (${sql.list([2, 3])})`;
      expect(names(await db.all(sql`${some} AND name LIKE ${sql.like('_')}`))).toEqual(['b_b']);
      expect(await db.value(sql`SELECT count(*) FROM (${some}) t WHERE name <> '?'`)).toBe(2);
      await expect(db.all(sql`SELECT '${1}'`)).rejects.toThrow('inside quotes');
      expect(() => sql`${undefined}`).toThrow('undefined');
    }));

  test.each(['', 'export const transaction = false;'])(
    'transactions nest, and an inner failure leaves the outer one usable (%#)',
    async (exports) => {
      const add = (db, name) => db.insert('users', { name });
      const p = await migrating(
        BLOG,
        (db) =>
          db.transaction(
            async () => {
              await add(db, 'outer');
              await expect(
                db.transaction(async (inner) => {
                  await add(inner, 'inner');
                  await add(inner, 'ann');
                }),
              ).rejects.toThrow();
              await Promise.allSettled(['p', 'ann', 'q'].map((name) => db.transaction(() => add(db, name))));
            },
            { isolation: 'serializable' },
          ),
        exports,
      );
      expect(await p.column('SELECT name FROM users WHERE id > 3 ORDER BY id')).toEqual(['outer', 'p', 'q']);
    },
  );

  test('insert takes more than one statement can, all or none', () =>
    migrating(
      'CREATE TABLE t (id int PRIMARY KEY, s text, n int DEFAULT 7)',
      async (db) => {
        const many = Array.from({ length: 40_000 }, (_, id) => ({ id, s: id < 400 ? 'é'.repeat(30_000) : '' }));
        await expect(db.insert('t', [...many.slice(20_000), { id: 39_999 }])).rejects.toThrow();
        await db.insert('t', [...many, { n: 1, id: -1 }]);
        await db.insert('t', []);
        expect(await db.table('t').aggregate({ sum: 'n' })).toEqual([{ count: 40_001, sum: 280_001 }]);
      },
      'export const transaction = false;',
    ));

  test('insert ignores or updates on the conflict that is meant, and on no other', () =>
    migrating(BLOG, async (db) => {
      await db.insert(
        'users',
        [
          { id: 1, name: 'new', age: 1 },
          { id: 9, name: 'ann', age: 1 },
          { id: 8, name: 'eve', age: 1 },
        ],
        { onConflict: 'ignore' },
      );
      const onConflict = { key: ['name'], update: ['age'] };
      await db.insert(
        'users',
        [
          { id: 20, name: 'bob', age: 2 },
          { id: 21, name: 'kim', age: 3 },
          { id: 22, name: 'kim', age: 4 },
        ],
        { onConflict },
      );
      const failing = (...args) => expect(db.transaction(() => db.insert(...args))).rejects;
      await failing('users', { id: 1, name: 'other', age: 5 }, { onConflict }).toThrow(/unique/i);
      await failing('users', { age: 5 }, { onConflict: { key: ['age'] } }).toThrow('no unique key on (age)');
      await failing('posts', { author_id: 99 }, { onConflict: 'ignore' }).toThrow(/foreign key/i);
      expect((await db.all('SELECT id, age FROM users ORDER BY id')).map(Object.values)).toEqual([
        [1, 30],
        [2, null],
        [3, 2],
        [8, 1],
        [21, 4],
      ]);
    }));

  test('a table finds by key and by criteria, orders and aggregates', () =>
    migrating(BLOG, async (db) => {
      const users = db.table('users');
      const found = async (...args) => names(await users.find(...args));
      expect([await users.get(3), await users.get(99)]).toEqual([
        { id: 3, name: 'bob', boss_id: 1, age: 41 },
        undefined,
      ]);
      expect(await db.table('post_tags').get({ tag: 'y', post_id: 2 })).toEqual(
        await db.table('post_tags').get([2, 'y']),
      );
      expect(await found({ age: null })).toEqual(['b_b']);
      expect(await found({ age: { gt: 1, lte: 30 }, boss_id: { in: [null, 5] } })).toEqual(['ann']);
      expect(await found({ OR: [{ age: { between: [40, 50] } }, { name: { like: 'b\\_%' } }] })).toEqual([
        'b_b',
        'bob',
      ]);
      expect(await found({ AND: [db.sql`id = 1 OR id = 2`, { id: { notIn: [1, null] } }] })).toEqual(['b_b']);
      expect([await found({ id: { in: [] } }), await found({ OR: [] })]).toEqual([[], []]);
      expect([await found({}, { orderBy: 'age' }), await found({}, { orderBy: { age: 'desc' }, offset: 1 })]).toEqual([
        ['ann', 'bob', 'b_b'],
        ['bob', 'ann'],
      ]);
      expect(await users.aggregate({ groupBy: 'boss_id', sum: 'age', avg: 'id', min: 'id', max: 'age' })).toEqual([
        { boss_id: 1, count: 2, sum: 41, avg: 2.5, min: 2, max: 41 },
        { boss_id: null, count: 1, sum: 30, avg: 1, min: 1, max: 30 },
      ]);
      await expect(users.find({ nmae: 'x' })).rejects.toMatchObject({ hint: 'Did you mean "name"?' });
      await expect(users.delete({ id: undefined })).rejects.toThrow('undefined');
      await expect(users.delete()).rejects.toThrow('For all rows');
    }));

  test('a table writes, follows the schema, and saves only what changed', () =>
    migrating(BLOG, async (db) => {
      const users = db.table('users');
      expect(await users.insert({ name: 'dan' })).toEqual({ id: 4, name: 'dan', boss_id: null, age: 7 });
      await db.execute('ALTER TABLE users ADD extra json');
      const all = await users.find();
      expect(await users.update({ id: { lt: 3 } }, { age: db.sql`id * 10` })).toBe(2);
      for (const user of all.slice(0, 3)) Object.assign(user, { name: `${user.name}!`, extra: [user.id] });
      await expect(
        db.transaction(async () => {
          await users.save(all);
          throw new Error('undo');
        }),
      ).rejects.toThrow('undo');
      expect([await users.save(all), await users.save(all)]).toEqual([3, 0]);
      all[0].extra.push('in place');
      all[3].id = 40;
      await users.save(all);
      expect((await users.find()).map(({ id, name, age, extra }) => [id, name, age, extra])).toEqual([
        [1, 'ann!', 10, [1, 'in place']],
        [2, 'b_b!', 20, [2]],
        [3, 'bob!', 41, [3]],
        [40, 'dan', 7, null],
      ]);
      await expect(users.save(Object.assign(all[0], { nmae: 1 }))).rejects.toThrow('no property "nmae"');
      await expect(users.save({ ...all[1] })).rejects.toThrow('not copies');
      expect(await users.delete({ id: 40 })).toBe(1);
    }));

  test('related rows come through the foreign keys', () =>
    migrating(BLOG, async (db) => {
      const [posts, users] = [db.table('posts'), db.table('users', { camelCase: true })];
      expect(await posts.find({}, { with: { editor: { table: users, by: 'editor_id' }, tags: 'tags' } })).toMatchObject(
        [
          { editor: { name: 'bob', bossId: 1 }, tags: [{ name: 'x' }, { name: 'y' }] },
          { editor: null, tags: [{ name: 'y' }] },
        ],
      );
      const family = {
        boss: 'users',
        staff: { table: 'users', many: true },
        written: { table: 'posts', by: 'author_id' },
      };
      expect(await users.get(1, { with: family })).toMatchObject({
        boss: null,
        staff: [{ id: 2 }, { id: 3 }],
        written: [{ id: 1 }, { id: 2 }],
      });
      await expect(posts.find({}, { with: ['users'] })).rejects.toThrow("{ by: 'editor_id', many: false }");
    }));

  test('options map names, nest, convert, hook and validate', async () => {
    const p = await migrating(
      'CREATE TABLE c (id {KEY}, usr_mail text, home_zip_code text, home_city text, tags text, is_vip int, seen text, cents int, edits int DEFAULT 0)',
      async (db) => {
        const options = {
          camelCase: true,
          columns: { email: 'usr_mail' },
          nested: { home: 'home_' },
          convert: {
            tags: 'json',
            is_vip: 'boolean',
            seen: 'date',
            cents: { read: (n) => n / 100, write: (n) => Math.round(n * 100) },
          },
          beforeWrite(row, action) {
            if (action === 'update') row.edits++;
          },
          validate: z.object({ email: z.email() }),
        };
        const customers = db.table('c', options);
        const given = {
          email: 'a@b.cz',
          home: { zipCode: '1', city: 'Brno' },
          tags: ['x'],
          isVip: true,
          seen: new Date(0),
          cents: 1.5,
        };
        expect(await customers.insert(given)).toEqual({ id: 1, edits: 0, ...given });
        await customers.update({ home: { city: 'Brno' }, isVip: true, cents: { gt: 1 } }, { home: { city: 'Linz' } });
        await expect(customers.update({}, { email: 'no' })).rejects.toThrow(
          /The row with id = 1 of "c" is not valid: email: /,
        );
        await expect(db.table('c', { validate: () => 'never' }).insert([{}])).rejects.toThrow(
          'New row 1 of "c" is not valid: never',
        );
      },
    );
    expect(await p.query('SELECT * FROM c')).toEqual([
      [1, 'a@b.cz', '1', 'Linz', '["x"]', 1, '1970-01-01T00:00:00.000Z', 150, 1],
    ]);
  });

  test('eachBatch walks a composite key once, although the work changes what it selects', () =>
    migrating(BLOG, async (db) => {
      const [links, seen] = [db.table('post_tags'), []];
      await links.eachBatch({ size: 2, where: { note: null }, with: ['tags'] }, async (rows) => {
        seen.push(rows.map((row) => row.post_id + row.tags.name));
        await links.save(rows.map((row) => Object.assign(row, { note: row.tag })));
      });
      expect([seen, await links.count({ note: null })]).toEqual([[['1x', '1y'], ['2y']], 0]);
    }));

  test.runIf(engine === 'sqlite')('a Date is not compared with epoch numbers, unless a converter says how', () =>
    migrating(
      'CREATE TABLE e (id int PRIMARY KEY, at datetime); INSERT INTO e VALUES (1, NULL), (2, 1772359200000)',
      async (db) => {
        const criteria = { at: { lt: new Date('2027-01-01') } };
        await expect(db.transaction(() => db.table('e').delete(criteria))).rejects.toThrow(
          /"at" of "e" holds a value that cannot be compared with a Date.*1772359200000/,
        );
        const convert = { at: { read: (ms) => new Date(ms), write: (date) => date.getTime() } };
        expect(await db.table('e', { convert }).delete(criteria)).toBe(1);
        expect(await db.table('e').count(criteria)).toBe(0);
      },
    ),
  );

  test('a fragment on a row is applied by one save only', () =>
    migrating(BLOG, async (db) => {
      const users = db.table('users');
      const ann = await users.get(1);
      await users.save(Object.assign(ann, { age: db.sql`age + 1` }));
      await users.save(Object.assign(ann, { name: 'anna' }));
      expect(await users.get(1)).toMatchObject({ name: 'anna', age: 31 });
    }));

  test.each([
    ['', 1],
    ['await users.save(all);', 0],
  ])('a walk that changes rows and never saves them gets a warning: %j', async (afterwards, warnings) => {
    const p = await migrating(BLOG, (db) => db.value('SELECT 1'));
    p.write({
      '3_walk.js': code(`const users = db.table('users'), all = [];
        await users.eachBatch({ size: 2 }, () => {});
        await users.eachBatch({ size: 2 }, (rows) => { for (const row of rows) all.push(Object.assign(row, { age: 1 })); });
        ${afterwards}`),
    });
    await p.migrator().commit();
    expect(
      p.events.filter(({ message }) => message?.includes('rows of users in eachBatch(), but did not save()')),
    ).toHaveLength(warnings);
  });

  test('criteria mean the same whatever form a value is stored or given in', async () => {
    const at = engine === 'mysql' ? '2026-03-01 10:00:00' : '2026-03-01T10:00:00.000Z';
    await migrating(
      `CREATE TABLE e (id int PRIMARY KEY, at {WALL}, day date, s text); INSERT INTO e VALUES (1, '${at}', '2026-03-01', 'x')`,
      async (db) => {
        const e = db.table('e');
        const [ten, noon, day] = ['T10:00:00Z', 'T12:00:00Z', ''].map((time) => new Date(`2026-03-01${time}`));
        const criteria = [
          { at: ten },
          { at: { in: [ten] } },
          { at: { gt: noon } },
          { at: { between: [day, noon] } },
          { day: { gte: day } },
          { s: 0 },
        ];
        expect(await Promise.all(criteria.map((each) => e.count(each)))).toEqual([1, 1, 0, 1, 1, 0]);
        await expect(e.get('1abc')).rejects.toThrow('cannot be compared with "1abc"');
        await expect(e.count({ day: { lt: noon } })).rejects.toThrow('cannot be compared');
        const row = await e.get(1);
        expect(await e.save(Object.assign(row, { day: new Date('2026-04-01') }))).toBe(1);
        expect((await e.get(1)).day).toBe('2026-04-01');
        await e.delete({});
        expect(await e.save(Object.assign(row, { s: 'y' }))).toBe(0);
      },
    );
  });

  test('save writes any value exactly, many rows at a time, and cuts no text', async () => {
    const texts = ['NULL', '', ' a, "b" ', '{\\}', "it's ?", '😀', null];
    await migrating(
      'CREATE TABLE v (k varchar(9), n int, s varchar(9), big bigint, b {BYTES}, PRIMARY KEY (k, n))',
      async (db) => {
        const v = db.table('v');
        await v.insert(Array.from({ length: 250 }, (_, n) => ({ k: 'a"b', n, s: 'old' })));
        const rows = await v.find();
        for (const change of [
          (n) => ({ s: texts[n % texts.length], big: 2n ** 62n + BigInt(n) }),
          (n) => ({ s: String(n), b: Buffer.from([0, n]) }),
        ]) {
          expect(await v.save(rows.map((row) => Object.assign(row, change(row.n))))).toBe(250);
          expect(await v.find()).toEqual(rows);
        }
        if (engine === 'sqlite') return;
        for (const more of [{}, { b: Buffer.from('x') }]) {
          const tooLong = rows.map((row) => Object.assign(row, { s: 'much too long', ...more }));
          await expect(db.transaction(() => v.save(tooLong))).rejects.toThrow(/too long/);
        }
      },
    );
  });

  test('a killed backfill goes on at its checkpoint, and does no batch twice', async () => {
    const walk = (by) => `await t.eachBatch({ size: 10 }, async (rows) => {
      for (const row of rows) row.n += ${by};
      await t.save(rows);
      if (rows[0].id === Number(process.env.STOP) && ${by} === Number(process.env.WALK)) { db.log('paused'); await new Promise((resolve) => setTimeout(resolve, 6e5)); }
    });`;
    const p = await project(engine, {
      '1_a.js': code(
        "await db.execute('CREATE TABLE t (id int PRIMARY KEY, n int)'); await db.insert('t', Array.from({ length: 45 }, (_, id) => ({ id, n: 0 })));",
      ),
      '2_b.js': code(
        `const t = db.table('t'); ${walk(1)} ${walk(10)}`,
        'export const transaction = false, idempotent = true;',
      ),
    });
    for (const [WALK, STOP, sum] of [
      ['1', '20', 20],
      ['10', '30', 345],
    ]) {
      const runner = p.start(['commit'], { env: { WALK, STOP } });
      await until(() => runner.stderr.includes('paused'));
      runner.child.kill('SIGKILL');
      await runner.done;
      expect(Number(await p.column('SELECT sum(n) FROM t'))).toBe(sum);
    }
    expect((await p.ok('commit')).stderr).toContain('continues after 30 rows of t');
    expect(await p.column('SELECT DISTINCT n FROM t')).toEqual([11]);
  });
});
