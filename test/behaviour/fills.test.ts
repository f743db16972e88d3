import { describe, expect, test } from 'vitest';
import { numbers } from '../live/corpus.js';
import { failureOf, has, project, sections, serverEngines } from '../support/project.js';

const ONLINE = { online: true, large: 100 };

describe.each(serverEngines)('fills on %s', (engine) => {
  async function filled(change, key = 'id') {
    const p = await project(engine, {
      '1_t.sql': `CREATE TABLE t (id int, code varchar(20), n int, PRIMARY KEY (${key})); CREATE TABLE kind (id int PRIMARY KEY, v int);
        INSERT INTO t SELECT i, concat('é''', i % 7), i FROM ${numbers(engine, 1600)}; INSERT INTO kind VALUES (1, 5)`,
    });
    await p.migrator().commit();
    p.write({ '2_fill.sql': change });
    return p;
  }
  const batchesSeen = (p) => p.events.filter(({ unit }) => unit === 'row').length;

  test.each(['id', 'code, id'])('a new column is filled in batches along (%s), at one time', async (key) => {
    const p = await filled(
      `ALTER TABLE t ADD twice int, ADD made timestamp(6) NULL;
      UPDATE t SET twice = coalesce(twice, 0) + n * 2, made = current_timestamp(6) WHERE n > 1 OR n < 0 -- all but one
      ; CREATE INDEX i ON t (twice);`,
      key,
    );
    await p.migrator().commit(ONLINE);
    expect(batchesSeen(p)).toBeGreaterThan(1);
    expect(await p.query('SELECT count(*), count(DISTINCT made) FROM t WHERE twice = n * 2')).toEqual([[1599, 1]]);
  });

  test('a refusal advises the mark only where it gets through', async () => {
    const p = await filled('ALTER TABLE t ADD m int;\nUPDATE t SET id = id + 5000;');
    const hint = async () => (await failureOf(p.migrator().commit(ONLINE))).hint;
    expect(await hint()).not.toContain('migrate:batch');
    p.edit('2_fill.sql', 'id = id + 5000', 'n = 0');
    expect(await hint()).toContain('migrate:batch');
    p.edit('2_fill.sql', 'UPDATE', '-- migrate:batch\nUPDATE');
    await p.migrator().commit(ONLINE);
    expect(await p.query('SELECT max(n) FROM t')).toEqual([[0]]);
  });

  test("batches run in the script's time zone, and leave it in force", async () => {
    const [type, zone, now] =
      engine === 'mysql'
        ? ['timestamp NULL', (offset) => `SET time_zone = '${offset}'`, '@@time_zone']
        : [
            'timestamptz',
            (offset) => `SET TIME ZONE INTERVAL '${offset}' HOUR TO MINUTE`,
            "current_setting('TimeZone')",
          ];
    const p = await filled(`${zone('+05:00')}; ALTER TABLE t ADD day int; UPDATE t SET day = extract(day FROM at);
      INSERT INTO seen VALUES (${now});`);
    await p.query(`ALTER TABLE t ADD at ${type}; CREATE TABLE seen (zone text)`);
    await p.query(`${zone('+00:00')}; UPDATE t SET at = '2020-01-01 22:00:00'`);
    await p.migrator().commit(ONLINE);
    expect(batchesSeen(p)).toBeGreaterThan(1);
    expect(await p.query('SELECT DISTINCT day, zone FROM t, seen')).toEqual([[2, expect.stringContaining('+05')]]);
  });

  test('a rerun does not compute again what was set just before the batches', async () => {
    const [set, value] =
      engine === 'mysql'
        ? ['SET @m = (SELECT min(n) FROM t)', '@m']
        : ["SET app.m = '1'", "current_setting('app.m')::int"];
    const p = await filled(`${set};\n-- migrate:batch (the rest is a comment)\nUPDATE t SET n = n + ${value};`);
    await p.query('UPDATE t SET n = 2147483647 WHERE id = 1500');
    await failureOf(p.migrator().commit(ONLINE));
    expect((await failureOf(p.migrator().rollback())).hint).toContain('migrate commit --online');
    await p.query('UPDATE t SET n = 1500 WHERE id = 1500');
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(*) FROM t WHERE n = id + 1')).toEqual([1600]);
  });

  test.each([
    '\n-- migrate:batch\nUPDATE t SET n = NULL;',
    ...(engine === 'mysql' ? ["SET @s = 'ALTER TABLE t DROP n'; PREPARE s FROM @s; EXECUTE s;"] : []),
  ])('a fill is refused if its source is taken away by %s', async (later) => {
    const p = await filled(`ALTER TABLE t ADD m int; UPDATE t SET m = n; ${later}`);
    expect((await failureOf(p.migrator().commit(ONLINE))).message).toContain('would be lost');
  });

  test('a dry run does not advise batches for a statement that gets them', async () => {
    const p = await filled('ALTER TABLE t ADD m int;\nUPDATE t SET m = n;');
    const { stdout, stderr } = await p.run('commit', '--online', '--large', '100', '--dry-run');
    expect(stdout).toContain('in batches */');
    expect(stdout + stderr).not.toContain('missing-where');
  });

  test('a rerun repeats no batch, fills the rows that came meanwhile, and refuses an edit', async () => {
    const p = await filled('ALTER TABLE t ADD small smallint; UPDATE t SET small = coalesce(small, 0) + n;');
    await p.query('UPDATE t SET n = 99999 WHERE id = 1500');
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toContain('up to the key');
    // These make an earlier release fail at the batches, and keep their position.
    const [progress] = await p.column('SELECT progress FROM migrations WHERE progress IS NOT NULL');
    expect(JSON.parse(progress).parts.plan).toMatchObject([
      { sql: [expect.stringContaining('need_milepost')], continues: true },
    ]);
    p.edit('2_fill.sql', '+ n', '- n');
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('NEEDS_REPAIR');
    p.edit('2_fill.sql', '- n', '+ n');
    await p.query("UPDATE t SET n = 1500 WHERE id = 1500; INSERT INTO t (id, code, n) VALUES (5000, 'late', 7)");
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(*) FROM t WHERE small = n')).toEqual([1601]);
  });

  test('a statement that is marked runs in batches, also in a down', async () => {
    const p = await filled(
      sections('-- migrate:batch\nUPDATE t SET n = n + 1;', '-- migrate:batch\nDELETE FROM t WHERE n % 2 = 0;'),
    );
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(*) FROM t WHERE n = id + 1')).toEqual([1600]);
    p.events.length = 0;
    await p.migrator().rollback(ONLINE);
    expect({ isBatched: batchesSeen(p) > 1, rows: await p.column('SELECT count(*) FROM t') }).toEqual({
      isBatched: true,
      rows: [800],
    });
  });

  const on = (postgres, mysql) => ({ postgres, mysql })[engine];
  const MARK = '\n-- migrate:batch\n';

  test('each kind of key takes every row once', async () => {
    const keys = on(
      [
        ['bigint', '(i - 300) * 9007199254740993'],
        ['bytea', "decode(md5(i::text), 'hex')"],
        ['uuid', 'md5(i::text)::uuid'],
        ['timestamptz', "'2026-10-25 00:59:59Z'::timestamptz + i * interval '7001 microseconds'"],
        ['char(40)', "'\\''$1?' || md5(i::text)"],
      ],
      [
        ['bigint unsigned', '18446744073709551615 - i'],
        ['decimal(40,20)', '(i - 300) * 0.00000000000000000001'],
        ['binary(16)', 'unhex(md5(i))'],
        ['datetime(6)', "TIMESTAMP '2026-10-25 00:59:59' + INTERVAL i MICROSECOND"],
        ['varchar(40) CHARACTER SET latin1', "concat(elt(i % 4 + 1, 'a', 'B', 'Ä', '\\\\''?'), md5(i))"],
        ['varchar(40) COLLATE utf8mb4_unicode_ci', "concat(elt(i % 4 + 1, 'a', 'B', 'ß', '😀'), md5(i))"],
      ],
    );
    const each = (textOf) => keys.map(([type, value], i) => textOf(`k${i}`, type, value)).join('\n');
    const p = await project(engine, {
      '1_t.sql': each(
        (t, type, value) =>
          `CREATE TABLE ${t} (v0 ${type} PRIMARY KEY, n int); INSERT INTO ${t} SELECT ${value}, 0 FROM ${numbers(engine, 600)};`,
      ),
    });
    await p.migrator().commit();
    p.write({ '2_fill.sql': each((t) => `${MARK}UPDATE ${t} SET n = n + 1;`) });
    await p.migrator().commit(ONLINE);
    expect(batchesSeen(p)).toBe(keys.length * 2);
    for (const i of keys.keys()) expect(await p.column(`SELECT count(*) FROM k${i} WHERE n = 1`)).toEqual([600]);
  });

  test('aliases, joins, strings and clocks keep their meaning', async () => {
    const [clocks, forms] = on(
      [
        'now(), pg_catalog.now(), current_time(6), localtime, localtimestamp, current_date, transaction_timestamp(), statement_timestamp()',
        [
          'UPDATE ONLY public.t AS T2 SET n = T2.n + v FROM kind WHERE kind.id = 1 RETURNING T2.id',
          'WITH c AS (SELECT * FROM kind) UPDATE t SET (n, note) = (n + v, note) FROM c',
          'DELETE FROM t "X" USING kind WHERE "X".id % v = 0 OR "X".id = 1',
        ],
      ],
      [
        'now(6), localtime(6), localtimestamp, current_date, curdate(), curtime(6), utc_time(6), utc_date, utc_timestamp(6), unix_timestamp(), now(6) + 0',
        [
          'UPDATE t AS T2 JOIN kind ON kind.id = 1 SET T2.n = T2.n + v',
          'UPDATE kind, t SET t.n = n + v',
          'DELETE x FROM t x JOIN kind WHERE x.id % v = 0 OR x.id = 1',
        ],
      ],
    );
    const marked = [`UPDATE t SET note = concat('? $1 now() ', ${clocks})`, ...forms].map((text) => MARK + text);
    const p = await filled(`ALTER TABLE t ADD note text;${marked.join(';')}`, 'code, id');
    await p.migrator().commit(ONLINE);
    expect(batchesSeen(p)).toBeGreaterThan(7);
    expect(
      await p.query(
        "SELECT count(*), count(DISTINCT note), max(n - id), min(n - id) FROM t WHERE note LIKE '? $1 now() 2%'",
      ),
    ).toEqual([[1279, 1, 10, 10]]);
  });

  /** Stops a migration at a statement that fails after `change`, and removes the cause. */
  async function rerun(change, rest = '') {
    const p = await filled(
      sections(`${change}; ALTER TABLE kind ADD UNIQUE (v); ${rest}`, '', 'transaction:false'),
      'code, id',
    );
    await p.query('INSERT INTO kind VALUES (2, 5)');
    expect((await failureOf(p.migrator().commit(ONLINE))).code).not.toBe('WOULD_BLOCK');
    await p.query('DELETE FROM kind WHERE id = 2');
    return p;
  }
  const notNull = (column) =>
    on(
      `ALTER TABLE t ALTER ${column} SET NOT NULL;`,
      `ALTER TABLE t MODIFY ${column} ${column === 'a' ? 'int' : 'smallint'} NOT NULL;`,
    );

  test.each([
    ['its source has changed since', `${MARK}UPDATE t SET n = n + 1000`],
    [
      'a later statement has emptied the row',
      "UPDATE t SET a = NULL WHERE id = 1600 AND code = concat('é''', 4); UPDATE t SET b = 1",
    ],
  ])('a rerun leaves a NULL alone if %s', async (name, later) => {
    const p = await rerun(
      `ALTER TABLE t ADD a int, ADD b int; UPDATE t SET a = 1 WHERE n > 1000; ${later}; ${MARK}UPDATE t SET b = 2`,
    );
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT count(a) FROM t')).toEqual([name.includes('source') ? 600 : 599]);
  });

  test('a row that has only one of two columns gets the other before NOT NULL', async () => {
    const p = await filled(
      `ALTER TABLE t ADD a int, ADD b smallint; UPDATE t SET a = n; CREATE INDEX i ON t (a); UPDATE t SET b = a; ${notNull('a')} ${notNull('b')}`,
      'code, id',
    );
    await p.query('UPDATE t SET n = 99999 WHERE id = 1595');
    await failureOf(p.migrator().commit(ONLINE));
    await p.query(`UPDATE t SET n = 1, a = 1 WHERE id = 1595;
      INSERT INTO t VALUES (-1, 'a', 7, NULL, 7), (-2, 'a', 7, 8, NULL), (-3, 'a', 7, NULL, NULL), (-4, 'a', NULL, NULL, NULL)`);
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toContain('the application keeps writing such rows');
    await p.query("INSERT INTO t (id, code, n) VALUES (-5, 'a', 7); UPDATE t SET n = 7 WHERE id = -4");
    await p.migrator().commit(ONLINE);
    expect(await p.column('SELECT a * 10 + b FROM t WHERE id < 0 ORDER BY id')).toEqual([77, 77, 77, 88, 77]);
  });

  test.runIf(has(engine, 'blocks'))('IF NOT EXISTS counts only for a column that was absent', async () => {
    const p = await filled(
      'ALTER TABLE t RENAME COLUMN n TO m; ALTER TABLE t ADD IF NOT EXISTS m int; UPDATE t SET m = 1',
    );
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('WOULD_BLOCK');
    const other = await rerun(`ALTER TABLE t ADD IF NOT EXISTS m int; ${MARK}UPDATE t SET n = n`, 'UPDATE t SET m = n');
    await other.migrator().commit(ONLINE);
    expect(await other.column('SELECT count(m) FROM t')).toEqual([1600]);
  });

  test('a mark counts also where blocking is allowed, and a log shows the progress', async () => {
    const p = await filled(`-- migrate:allow blocking${MARK}UPDATE t SET n = 0`);
    expect((await p.ok('commit', '--online', '--large', '100')).stderr).toMatch(/^0 of about \d+ rows: 2_fill/m);
  });

  test('refuses what batches would do differently', async () => {
    const routine = (name, value) =>
      on(
        `CREATE FUNCTION ${name}() RETURNS int LANGUAGE sql AS 'SELECT (${value})::int';`,
        `CREATE VIEW ${name} AS SELECT ${value} AS m;`,
      );
    const call = (name) => on(`${name}()`, `(SELECT m FROM ${name})`);
    const trigger = (table, when, body) =>
      on(
        `CREATE FUNCTION on_${table}() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN ${body}; RETURN NEW; END$$;
          CREATE TRIGGER on_${table} ${when} ON ${table} FOR EACH ROW EXECUTE FUNCTION on_${table}();`,
        `CREATE TRIGGER on_${table} ${when} ON ${table} FOR EACH ROW ${body};`,
      );
    const add = `${MARK}UPDATE t SET n = n + 1`;
    const cases = [
      [`${MARK}UPDATE t SET id = id + 9000`, 'primary key'],
      [`ALTER TABLE t ${on('RENAME id TO k', 'CHANGE id k int')}; ${MARK}UPDATE t SET k = k + 9000`, 'primary key'],
      [`${MARK}DELETE FROM t WHERE n > (SELECT a FROM (SELECT avg(n) AS a FROM t) x)`, 'reads other rows'],
      [`${routine('most', '(SELECT max(n) FROM t)')} ${add} + ${call('most')}`, 'reads other rows'],
      [`${routine('sec', 'extract(second FROM now())')} ${add} + ${call('sec')}`, 'another time'],
      [`${add} + (SELECT ${on('random', 'rand')}())`, 'another value'],
      [`${MARK}INSERT INTO kind SELECT id + 1, n FROM t`, 'no UPDATE or DELETE'],
      [`BEGIN; ${add}; COMMIT; DELETE FROM kind`, 'transaction'],
      [`${trigger('t', 'BEFORE UPDATE', `${on('', 'SET')} NEW.id = NEW.id + 2000`)} ${add}`, 'trigger on_t'],
      [
        `CREATE TABLE log (n int); ${trigger('t', 'AFTER UPDATE', 'INSERT INTO log VALUES (1)')}
          ${trigger('log', 'AFTER INSERT', 'UPDATE kind SET v = v + 1')} ${add} + (SELECT max(v) FROM kind)`,
        'trigger on_log',
      ],
      [
        `ALTER TABLE t ADD m int; UPDATE t SET m = n; ${trigger('t', 'AFTER INSERT', 'DELETE FROM kind')}`,
        'comes after',
      ],
      [
        `ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES t (id) ON DELETE CASCADE; ${MARK}DELETE FROM t`,
        'foreign key leads',
      ],
      ['ALTER TABLE t ADD m int; UPDATE t SET m = n; ALTER TABLE t DROP n', 'n is dropped or renamed'],
      [
        'ALTER TABLE t ADD m int; UPDATE t SET m = (SELECT max(v) FROM kind); ALTER TABLE kind RENAME TO k',
        'kind is dropped',
      ],
      ...on(
        [
          [`${MARK}UPDATE extra SET n = n + 1`, 'deferrable'],
          [`SET search_path = other, public; ${add}`, 'search path'],
          [`ALTER TABLE t ENABLE ROW LEVEL SECURITY; ${MARK}UPDATE t SET n = 0`, 'row security'],
          [`CREATE RULE r AS ON UPDATE TO t DO ALSO UPDATE kind SET v = v + 1; ${add}`, 'rule r'],
        ],
        [
          [`${add} LIMIT 700`, 'LIMIT'],
          [`${add}; SET @n = ROW_COUNT()`, 'ROW_COUNT'],
          [`${MARK}UPDATE extra SET n = n + 1`, 'no transactions'],
        ],
      ),
    ];
    const p = await filled('');
    await p.query(
      `CREATE TABLE extra (id int PRIMARY KEY, n int ${on('UNIQUE DEFERRABLE)', ') ENGINE=MyISAM')}; INSERT INTO extra SELECT id, n FROM t`,
    );
    for (const [change, reason] of cases) {
      p.write({ '2_fill.sql': change });
      const refusal = await failureOf(p.migrator().commit({ ...ONLINE, dryRun: true })).catch(() => 'no refusal');
      expect.soft(refusal, change).toMatchObject({ code: 'WOULD_BLOCK', message: expect.stringContaining(reason) });
    }
  });
});
