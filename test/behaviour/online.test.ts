import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, until } from '../support/project.js';
import { shop } from '../support/shop.js';
import { LAUNCHER, launch } from '../support/workspace.js';

const ONLINE = { online: true, large: 3 };
const messages = (p, type) => p.events.filter((event) => event.type === type).map(({ message }) => message);

describe.each(engines)('commit --online on %s', (engine) => {
  const blocking = (table) =>
    ({
      sqlite: `CREATE INDEX i_${table} ON ${table} (id);`,
      postgres: `ALTER TABLE ${table} ALTER id TYPE bigint;`,
      mysql: `ALTER TABLE ${table} MODIFY id bigint;`,
    })[engine];

  test('refuses before it starts, and runs as written what is allowed, small or code', async () => {
    const p = await shop(engine, {
      '2_small.sql': blocking('small'),
      '3_large.sql': `\n${blocking('orders')}`,
      '4_code.js': code("await db.execute('DELETE FROM small');"),
    });
    for (const flags of [[], ['--dry-run']])
      expect(await p.json('commit', '--online', '--large', '3', ...flags)).toMatchObject({
        exit: 3,
        error: { code: 'WOULD_BLOCK', file: '3_large.sql', line: 2 },
      });
    expect(await p.states()).toEqual(['committed', 'pending', 'pending', 'pending']);
    p.edit('3_large.sql', '\n', '-- migrate:allow blocking\n');
    expect((await p.ok('commit', '--online', '--large', '3')).stderr).toContain('4_code.js is code');
    expect([await p.tables(), (await p.run('status', '--check')).code]).toEqual([['orders', 'small'], 0]);
    expect((await p.json('commit', '--online', '--atomic')).error.code).toBe('USAGE');
  });

  test('a table that an earlier migration of the run fills from a large one is large', { tags: 'long' }, async () => {
    const p = await shop(engine, {
      '2_copy.sql': 'CREATE TABLE copy (id int);\n-- migrate:allow blocking\nINSERT INTO copy SELECT id FROM orders;',
      '3_change.sql': blocking('copy'),
    });
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({ code: 'WOULD_BLOCK', file: '3_change.sql' });
    expect(await p.tables()).toEqual(['orders', 'small']);
  });
});

describe.runIf(engines.includes('postgres'))('commit --online on PostgreSQL', () => {
  const constraints = (p) =>
    p.column("SELECT conname FROM pg_constraint WHERE conrelid = 'orders'::regclass AND contype <> 'n' ORDER BY 1");
  const indexes = (p) => p.column("SELECT indexname FROM pg_indexes WHERE tablename = 'orders' ORDER BY 1");

  test('a dry run shows what would really run, and only a converted migration loses its transaction', async () => {
    const p = await shop('postgres', {
      '2_index.sql': 'ALTER TABLE orders ADD tax int; CREATE INDEX ON orders (tax);',
      '3_whole.sql': 'ALTER TABLE orders ADD fee int; SELECT 1 / 0;',
    });
    const { migrations } = await p.migrator().commit({ ...ONLINE, dryRun: true });
    expect(migrations[0].statements).toEqual([
      'ALTER TABLE orders ADD tax int',
      'CREATE INDEX CONCURRENTLY orders_tax_idx ON orders (tax)',
    ]);
    await failureOf(p.migrator().commit(ONLINE));
    expect(messages(p, 'notice')).toContain('2_index.sql runs in its online form, so it is not one transaction.');
    expect([await p.states(), await p.query('SELECT * FROM orders WHERE id = 2')]).toEqual([
      ['committed', 'committed', 'pending'],
      [[2, 5, 'b', null]],
    ]);
  });

  test.each([
    'INSERT INTO small SELECT id FROM orders; CREATE INDEX ON orders (total);',
    'SET LOCAL work_mem = 4096; CREATE INDEX ON orders (total);',
    'LOCK small; ALTER TABLE orders ADD CHECK (id > 0);',
    'CREATE TEMP TABLE x (a int); CREATE INDEX ON orders (total);',
    'DO $$ BEGIN CREATE INDEX ON orders (total); END $$;',
    "CREATE FUNCTION f() RETURNS void LANGUAGE sql AS 'ALTER TABLE orders ALTER total TYPE bigint'; SELECT f();",
    'ALTER TABLE orders ADD tax int; UPDATE plans SET id = 2;',
    'SET search_path = s, public; ALTER TABLE small ALTER id TYPE bigint;',
  ])('refuses %s', { tags: 'long' }, async (sql) => {
    const given = `CREATE TABLE plans (id int PRIMARY KEY); ALTER TABLE orders ADD plan int REFERENCES plans ON UPDATE CASCADE;
      CREATE SCHEMA s; CREATE TABLE s.small AS SELECT id FROM orders;`;
    const p = await shop('postgres', { '2_change.sql': sql }, given);
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('WOULD_BLOCK');
  });

  test.each([
    'ALTER TABLE orders ADD CHECK (total > 0)',
    'ALTER TABLE orders ADD UNIQUE (total)',
    'ALTER TABLE orders ALTER total SET NOT NULL, ADD UNIQUE (id, note), ADD CHECK (total > 0)',
    'ALTER TABLE orders DROP CONSTRAINT orders_pkey CASCADE; ALTER TABLE orders ADD PRIMARY KEY (total)',
    'ALTER TABLE orders ALTER note SET NOT NULL',
    'ALTER TABLE orders ADD FOREIGN KEY (total) REFERENCES orders',
    'ALTER TABLE orders DROP CONSTRAINT orders_pkey, ADD PRIMARY KEY (total)',
    'DROP INDEX by_note; CREATE UNIQUE INDEX by_note ON orders (total)',
  ])('a bad row leaves the table as it was, and a rerun finishes: %s', { tags: 'long' }, async (sql) => {
    const p = await shop('postgres', { '2_change.sql': sql }, 'CREATE UNIQUE INDEX by_note ON orders (note)');
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('MIGRATION_FAILED');
    expect([await constraints(p), await indexes(p)]).toEqual([['orders_pkey'], ['by_note', 'orders_pkey']]);
    await p.query("INSERT INTO orders VALUES (4, -1, NULL); UPDATE orders SET total = id, note = 'n' || id");
    await p.migrator().commit(ONLINE);
    expect(await p.states()).toEqual(['committed', 'committed']);
  });

  test.each([
    ['CREATE SCHEMA s; ALTER TABLE orders SET SCHEMA s', 'ALTER TABLE s.orders ALTER total TYPE bigint'],
    [
      'CREATE SCHEMA s; ALTER TABLE orders SET SCHEMA s',
      'SET search_path = s; ALTER TABLE orders ALTER total TYPE bigint',
    ],
    ['CREATE TABLE n AS SELECT * FROM orders', 'ALTER TABLE n ALTER total TYPE bigint'],
    [
      'CREATE TABLE n (LIKE orders) PARTITION BY RANGE (id); ALTER TABLE n ATTACH PARTITION orders DEFAULT',
      'ALTER TABLE n ALTER total TYPE bigint',
    ],
  ])('both commands follow the rows through %s, then %s', { tags: 'long' }, async (first, second) => {
    const p = await shop('postgres', { '2_first.sql': first, '3_second.sql': second }, 'ANALYZE orders');
    expect((await p.migrator().rehearse({ large: 3 })).statements.at(-1)).toMatchObject({
      id: '3_second',
      fails: true,
    });
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({ code: 'WOULD_BLOCK', file: '3_second.sql' });
  });

  test('a change of type on a small table is refused if a large one refers to it', async () => {
    const given = 'CREATE TABLE kind (id bigint PRIMARY KEY); ALTER TABLE orders ADD kind int REFERENCES kind';
    const p = await shop('postgres', { '2_type.sql': 'ALTER TABLE kind ALTER id TYPE int' }, given);
    expect((await failureOf(p.migrator().commit(ONLINE))).message).toContain('scans orders');
  });

  test.each([
    'ALTER TABLE orders ADD FOREIGN KEY (id) REFERENCES auth.orders',
    'ALTER TABLE auth.orders ADD FOREIGN KEY (id) REFERENCES public.orders',
  ])('tells tables of one name apart: %s', async (sql) => {
    const given =
      'CREATE SCHEMA auth; CREATE TABLE auth.orders (id int PRIMARY KEY, u int UNIQUE); INSERT INTO auth.orders SELECT id FROM orders';
    const p = await shop('postgres', { '2_key.sql': sql }, given);
    expect((await p.migrator().commit({ ...ONLINE, dryRun: true })).migrations[0].statements[0]).toMatch(/NOT VALID$/);
    await p.migrator().commit(ONLINE);
    expect(await p.column("SELECT conname FROM pg_constraint WHERE contype = 'f' AND conrelid <> confrelid")).toEqual([
      'orders_id_fkey',
    ]);
  });

  test('a dry run that can try nothing objects', async () => {
    const p = await shop('postgres', { '2_index.sql': 'CREATE INDEX ON orders (total)' });
    await p.query(`ALTER DATABASE ${p.name} SET default_transaction_read_only = on`);
    expect(await failureOf(p.migrator().commit({ ...ONLINE, dryRun: true }))).toMatchObject({
      code: 'WOULD_BLOCK',
      hint: expect.stringContaining('read-only'),
    });
  });

  test('a failed SET NOT NULL names its column', async () => {
    const p = await shop('postgres', { '2_required.sql': 'ALTER TABLE orders ALTER note SET NOT NULL' });
    expect((await failureOf(p.migrator().commit(ONLINE))).message).toMatch(/note"? contains null values$/);
  });

  test('a column with a volatile default is filled, and then required', async () => {
    const p = await shop('postgres', {
      '2_token.sql': 'ALTER TABLE orders ADD a int DEFAULT 1, ADD token float NOT NULL DEFAULT random() UNIQUE',
    });
    const file = () => p.column("SELECT pg_relation_filenode('orders')");
    const before = await file();
    await p.migrator().commit(ONLINE);
    expect({ file: await file(), rows: await p.query('SELECT count(DISTINCT token), sum(a) FROM orders') }).toEqual({
      file: before,
      rows: [[3, 3]],
    });
    await expect(p.query('INSERT INTO orders (id, token) VALUES (9, NULL)')).rejects.toThrow('not-null');
  });

  test('a replaced key takes along what CASCADE names, and an edit to a half-done form lists its steps', {
    tags: 'long',
  }, async () => {
    const sql = 'ALTER TABLE orders ADD tax int, DROP CONSTRAINT orders_pkey CASCADE, ADD PRIMARY KEY (total)';
    const p = await shop('postgres', { '2_key.sql': sql }, 'CREATE TABLE line (o int REFERENCES orders)');
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toContain('ALTER TABLE orders ADD tax int\n');
    p.edit('2_key.sql', '(total)', '(id, total)');
    expect((await failureOf(p.migrator().commit(ONLINE))).hint).toMatch(/ADD tax int\n.*--resume-at 1/);
    p.write({ '2_key.sql': sql });
    await p.query('UPDATE orders SET total = id');
    await p.migrator().commit(ONLINE);
    expect(await p.column("SELECT count(*) FROM pg_constraint WHERE contype = 'f'")).toEqual([0]);
  });

  test('an index is built beside an open transaction without holding up writes, and shows its progress', {
    tags: 'long',
  }, async () => {
    const p = await shop('postgres', { '2_index.sql': 'CREATE INDEX i ON orders (total);' });
    const open = await p.session();
    await open.query('BEGIN; INSERT INTO orders VALUES (8, 1)');
    const command = `${process.execPath} ${LAUNCHER} commit --online --large 3`;
    const running = launch('script', ['-qec', command, '/dev/null'], { cwd: p.root, env: { ...p.env, TERM: 'xterm' } });
    await until(() => running.stdout.includes('waiting for writers'));
    await p.query("SET lock_timeout = '20s'; INSERT INTO orders VALUES (9, 1)");
    await open.query('COMMIT');
    expect([(await running.done).code, await indexes(p)]).toEqual([0, ['i', 'orders_pkey']]);
  });
});
