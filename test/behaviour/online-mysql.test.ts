import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { numbers } from '../live/corpus.js';
import { startWriter } from '../live/writer.js';
import { engines, failureOf, has, project, servers, until } from '../support/project.js';

const ONLINE = { online: true, large: 3 };

async function shop(engine, files, more = '') {
  const p = await project(engine, {
    '1_orders.sql': `CREATE TABLE orders (id int PRIMARY KEY, total int, note varchar(20)); CREATE TABLE small (id int);
      INSERT INTO orders VALUES (1, 5, 'abcdef'), (2, 5, 'b'), (3, -1, NULL); ${more}`,
  });
  await p.migrator().commit();
  p.write(files);
  return p;
}

describe.runIf(engines.includes('mysql'))('commit --online on MySQL', () => {
  test('sends each change with LOCK=NONE', async () => {
    const p = await shop('mysql', {
      '2_index.sql': 'CREATE INDEX i ON orders (total); ALTER TABLE orders ADD tax int;',
    });
    expect((await p.migrator().commit({ ...ONLINE, dryRun: true })).migrations[0].statements).toEqual([
      'CREATE INDEX i ON orders (total) LOCK=NONE',
      'ALTER TABLE orders ADD tax int, LOCK=NONE',
    ]);
    await p.migrator().commit(ONLINE);
    expect([await p.states(), await p.tables()]).toEqual([
      ['committed', 'committed'],
      ['orders', 'small'],
    ]);
  });

  test('refuses a PREPARE, unless the database has no table yet', { tags: 'long' }, async () => {
    const prepared = (column) => `PREPARE s FROM 'ALTER TABLE t ADD ${column} int'; EXECUTE s;`;
    const p = await project('mysql', { '1_t.sql': 'CREATE TABLE t (a int);', '2_b.sql': prepared('b') });
    await p.migrator().commit(ONLINE);
    p.write({ '3_c.sql': prepared('c') });
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({ code: 'WOULD_BLOCK', file: '3_c.sql' });
  });

  describe.runIf(servers.tableCopier && has('mysql', 'blocks'))(
    'with pt-online-schema-change',
    { tags: 'long' },
    () => {
      const online = { tool: 'pt-online-schema-change', args: [] };
      const leftovers = async (p) => [
        ...(await p.tables()).filter((name) => name.startsWith('_')),
        ...(await p.column('SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE()')),
      ];

      test.each([
        ['MODIFY note varchar(3)', '', 'MIGRATION_FAILED'],
        ['MODIFY total int unsigned', '', 'MIGRATION_FAILED'],
        ['MODIFY id bigint, ADD UNIQUE (total)', '', 'WOULD_BLOCK'],
        ['CHANGE total amount bigint', '', 'WOULD_BLOCK'],
        ['MODIFY total bigint, ADD tax int NOT NULL', '', 'WOULD_BLOCK'],
        ["COMMENT ''; SET time_zone = '+05:00'; ALTER TABLE orders MODIFY total bigint", '', 'WOULD_BLOCK'],
        ['MODIFY total bigint', 'CREATE TABLE line (o int, FOREIGN KEY (o) REFERENCES orders (id))', 'WOULD_BLOCK'],
        [
          'MODIFY total bigint',
          'CREATE TRIGGER g BEFORE INSERT ON orders FOR EACH ROW SET NEW.total = 1',
          'WOULD_BLOCK',
        ],
      ])('loses nothing by %s %s', async (change, given, failure) => {
        const p = await shop('mysql', { '2_change.sql': `ALTER TABLE orders ${change}` }, given);
        const state = async () => [
          await p.query('SHOW CREATE TABLE orders'),
          await p.query('SELECT * FROM orders'),
          await leftovers(p),
        ];
        const before = await state();
        expect((await failureOf(p.migrator({ online }).commit(ONLINE))).code).toBe(failure);
        expect(await state()).toEqual(before);
      });

      test('keeps every write and the password, and a rerun clears up after a kill', async () => {
        const p = await shop(
          'mysql',
          { '2_change.sql': 'ALTER TABLE orders MODIFY total bigint' },
          'ALTER TABLE orders ADD CONSTRAINT sane CHECK (id <> 0);',
        );
        await p.query(`INSERT INTO orders SELECT i + 3, 1, 'x' FROM ${numbers('mysql', 1000)}`);
        const password = 'se"cr#et,=x';
        await p.query(
          `CREATE USER ${p.name} IDENTIFIED BY '${password}'; GRANT ALL ON ${p.name}.* TO ${p.name}; GRANT PROCESS ON *.* TO ${p.name}`,
        );
        p.env.DATABASE_URL = Object.assign(new URL(p.url), {
          username: p.name,
          password: encodeURIComponent(password),
        }).href;
        p.configure({ largeTable: 3, online: { ...online, args: ['--chunk-size=10', '--sleep=1'] } });
        const writer = await startWriter(p.plainUrl, (n) => `INSERT INTO orders VALUES (${-n}, 1, 'w')`, 5);
        const runner = p.start(['commit', '--online', '-v']);
        await until(async () => (await leftovers(p)).length === 4);
        const { pid } = runner.child;
        const [child] = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ');
        expect(readFileSync(`/proc/${child}/cmdline`, 'utf8')).toMatch(/^(?!.*cr#et).*--no-version-check/s);
        runner.child.kill('SIGKILL');
        await runner.done;
        p.configure({ largeTable: 3, online });
        const { stderr } = await p.ok('commit', '--online', '-v');
        const { writes, errors } = await writer.stop();
        await p.query(`DROP USER ${p.name}`);
        expect([await p.column('SELECT count(*) FROM orders'), errors, await leftovers(p)]).toEqual([
          [1003 + writes],
          [],
          [],
        ]);
        expect((await p.query('SHOW CREATE TABLE orders'))[0][1]).toMatch(/`total` bigint.*CONSTRAINT `sane`/s);
        expect(stderr).not.toContain('cr#et');
      });
    },
  );
});
