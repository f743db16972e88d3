import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { numbers } from '../live/corpus.js';
import { startWriter } from '../live/writer.js';
import { engines, failureOf, has, servers, until } from '../support/project.js';
import { shop } from '../support/shop.js';

const ONLINE = { online: true, large: 3 };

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

  const typeOf = async (p, table, column) => (await p.query(`SHOW COLUMNS FROM ${table} LIKE '${column}'`))[0]?.[1];
  const computed = (text) => `SET @s = CONCAT('${text}', '');\nPREPARE s FROM @s;\nEXECUTE s;\n`;
  const BLOCKING = 'ALTER TABLE orders MODIFY total bigint';

  test('a prepared literal is judged before the run', async () => {
    const p = await shop('mysql', {
      '2_tax.sql': "SET @s = 'CREATE INDEX i ON orders (total); -- c'; PREPARE s FROM @s; EXECUTE s;",
    });
    expect((await p.migrator().commit({ ...ONLINE, dryRun: true })).migrations[0].statements.at(-1)).toBe(
      'CREATE INDEX i ON orders (total) LOCK=NONE',
    );
    p.write({ '3_total.sql': `PREPARE s FROM '${BLOCKING}';\nEXECUTE s;` });
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({ code: 'WOULD_BLOCK', line: 2 });
    expect(await p.states()).toEqual(['committed', 'pending', 'pending']);
  });

  test.each([
    ['as its variable is', `${computed('ALTER TABLE orders ADD tax int')}${computed(BLOCKING)}`],
    [
      'as its variable was',
      `ALTER TABLE orders ADD tax int; SET @s = CONCAT('${BLOCKING}', ''); PREPARE s FROM @s; SET @s = 'DO 1';\nEXECUTE s;`,
    ],
    [
      'from a variable that changed before the run stopped',
      `SET @s = CONCAT('${BLOCKING}', ''); PREPARE s FROM @s; SET @s = 'DO 1'; ALTER TABLE orders ADD tax int;\nEXECUTE s;`,
    ],
    [
      'before the run stopped',
      `SET @s = CONCAT('${BLOCKING}', ''); PREPARE s FROM @s; ALTER TABLE orders ADD tax int; SET @s = 'DO 1';\nEXECUTE s;`,
    ],
  ])('a refusal in mid-run is resumed with a mark: a text prepared %s', async (_, sql) => {
    const p = await shop('mysql', { '2_change.sql': sql });
    const dryRun = await p.migrator().commit({ ...ONLINE, dryRun: true });
    expect(dryRun.migrations[0].statements.at(-1)).toBe('EXECUTE s');
    expect(p.events.map(({ message }) => message).join()).toContain('judged only when their turn comes');
    for (const _run of [1, 2]) expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('WOULD_BLOCK');
    expect(await typeOf(p, 'orders', 'total')).toMatch(/^int/);
    p.write({ '2_change.sql': sql.replace(/EXECUTE s;\n?$/, '-- migrate:allow blocking\n$&') });
    await p.migrator().commit(ONLINE);
    expect(await typeOf(p, 'orders', 'total')).toMatch(/^bigint/);
  });

  test('rehearse counts past an old estimate, and promises nothing for an EXECUTE that is refused', async () => {
    const harmless = "PREPARE s FROM 'CREATE INDEX i ON orders (note)'; EXECUTE s;";
    const p = await shop('mysql', { '2_total.sql': harmless + computed(BLOCKING) });
    await p.query(
      `UPDATE mysql.innodb_table_stats SET n_rows = 1 WHERE database_name = DATABASE(); FLUSH TABLES orders`,
    );
    const { statements } = await p.migrator().rehearse({ large: 3 });
    expect(statements.at(-1)).toMatchObject({ blocks: true, rows: 3, fails: true, online: false });
  });

  test('later statements may build on a prepared one, and do not block unseen', async () => {
    const p = await shop('mysql', {
      '2_code.sql': `${computed('ALTER TABLE orders ADD code int UNIQUE')} UPDATE orders SET total = 1 WHERE code = 7;
        ${computed('CREATE TABLE fresh (a int)')} ALTER TABLE fresh MODIFY a bigint;
        ${computed('RENAME TABLE orders TO sales')}`,
      '3_total.sql': 'CREATE INDEX i ON sales (code, total);\nALTER TABLE sales MODIFY total bigint;',
    });
    const failure = await failureOf(p.migrator().commit(ONLINE));
    expect(failure).toMatchObject({ code: 'WOULD_BLOCK', file: '3_total.sql', line: 2 });
    expect(await p.states()).toEqual(['committed', 'committed', 'partial']);
  });

  test.runIf(has('mysql', 'blocks'))('EXECUTE IMMEDIATE and USING keep their values', async () => {
    const p = await shop('mysql', {
      '2_tax.sql': `SET @v = 7; EXECUTE IMMEDIATE CONCAT('ALTER TABLE orders ', 'ADD tax int DEFAULT ?') USING @v;
        PREPARE s FROM 'UPDATE orders SET tax = 1 WHERE id = ?'; SET @v = 2; EXECUTE s USING @v;`,
    });
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT tax FROM orders ORDER BY id')).toEqual([7, 1, 7]);
    p.write({ '3_all.sql': "EXECUTE IMMEDIATE CONCAT('UPDATE orders', ' SET tax = ?') USING 3" });
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('WOULD_BLOCK');
  });

  test.runIf(has('mysql', 'blocks')).each(['', "NOT NULL COMMENT 'c' AFTER id"])(
    'a volatile default is filled in batches: %s',
    async (rest) => {
      const files = { '2_token.sql': `ALTER TABLE orders ADD token char(36) DEFAULT (uuid()) ${rest}` };
      const [p, plain] = [await shop('mysql', files), await shop('mysql', files)];
      await p.migrator().commit(ONLINE);
      await plain.migrator().commit();
      expect(await p.query('SHOW CREATE TABLE orders')).toEqual(await plain.query('SHOW CREATE TABLE orders'));
      expect(await p.column('SELECT count(DISTINCT token) FROM orders')).toEqual([3]);
    },
  );

  test.each([
    ['BEGIN; UPDATE orders SET tax = total; COMMIT;', 'own transaction', /BEGIN;|COMMIT;/g, ''],
    ['UPDATE orders SET tax = total; SET @n = ROW_COUNT();', 'ROW_COUNT()', 'ROW_COUNT()', '0'],
    ['\nUPDATE orders SET tax = total, note = NULL;', '-- migrate:batch', '\n', '\n-- migrate:batch\n'],
  ])('refuses %s, and the way through works', async (sql, advice, from, to) => {
    const file = `ALTER TABLE orders ADD tax int; ${sql}`;
    const p = await shop('mysql', { '2_tax.sql': file });
    const { message, hint } = await failureOf(p.migrator().commit(ONLINE));
    expect(message + hint).toContain(advice);
    p.write({ '2_tax.sql': file.replace(from, to) });
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT tax FROM orders ORDER BY id')).toEqual([5, 5, -1]);
  });

  test.each([
    'UPDATE orders, small SET orders.tax = small.id WHERE small.id = orders.id',
    'UPDATE orders SET tax = (SELECT max(id) FROM small WHERE small.id = orders.id)',
  ])('a fill of a column that a prepared statement adds goes on with the mark: %s', async (fill) => {
    const add = computed('ALTER TABLE orders ADD tax int');
    const p = await shop('mysql', { '2_tax.sql': add + fill }, 'INSERT INTO small VALUES (2)');
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toContain('-- migrate:batch');
    p.write({ '2_tax.sql': `${add}-- migrate:batch\n${fill}` });
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT tax FROM orders ORDER BY id')).toEqual([null, 2, null]);
  });

  test.each(['SELECT', 'SELECT, CREATE', 'SELECT, CREATE, DROP'])(
    'a dry run with only %s is refused',
    async (rights) => {
      const p = await shop('mysql', { '2_total.sql': BLOCKING });
      await p.query(`CREATE USER ${p.name} IDENTIFIED BY 'secret'; GRANT ${rights} ON ${p.name}.* TO ${p.name}`);
      p.env.DATABASE_URL = Object.assign(new URL(p.url), { username: p.name, password: 'secret' }).href;
      const { exit, error } = await p.json('commit', '--online', '--large', '3', '--dry-run');
      await p.query(`DROP USER ${p.name}`);
      expect({ exit, tables: await p.tables() }).toEqual({ exit: 3, tables: ['orders', 'small'] });
      expect(error.message).toContain('could not be tried');
    },
  );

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

      test('keeps its copy while the swap waits', async () => {
        const p = await shop('mysql', { '2_change.sql': BLOCKING });
        const settings = { online: { ...online, args: ['--chunk-size=1', '--sleep=0.5'] }, lockTimeout: '1s' };
        const said = (text) => p.events.filter(({ message }) => message?.includes(text)).length;
        const running = p.migrator(settings).commit(ONLINE);
        await until(async () => (await leftovers(p)).length === 4);
        const reader = await p.session();
        await reader.query('BEGIN; SELECT * FROM orders');
        await until(() => said('gave way') > 0);
        await reader.query('COMMIT');
        await running;
        expect({ copies: said('is changed on a copy'), left: await leftovers(p) }).toEqual({ copies: 1, left: [] });
        expect(await typeOf(p, 'orders', 'total')).toMatch(/^bigint/);
      });

      test('makes a change that is prepared while the run is under way', async () => {
        const p = await shop('mysql', { '2_change.sql': `${computed(BLOCKING)} DEALLOCATE PREPARE s;` });
        await p.migrator({ online }).commit(ONLINE);
        expect(p.events.map(({ message }) => message).join()).toContain('orders is changed on a copy');
        expect(await typeOf(p, 'orders', 'total')).toMatch(/^bigint/);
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
