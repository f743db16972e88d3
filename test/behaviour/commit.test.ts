import { existsSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, ids, project, sections, table, tables } from '../support/project.js';
import { ROOT } from '../support/workspace.js';

describe.each(engines)('commit on %s', (engine) => {
  test('runs what is pending as numbered groups, and names the database first', async () => {
    const p = await project(engine, tables('a', 'b', 'c'));
    const first = await p.ok('commit', '2');
    expect(first.stderr).toMatch(/^Database: /);
    expect(first.stdout).toMatch(
      /^✓ committed 1_a.sql .*\n✓ committed 2_b.sql .*\nCommitted 2 migrations as group 1.\n$/,
    );
    expect(await p.json('commit')).toMatchObject({
      exit: 0,
      dryRun: false,
      group: 2,
      migrations: [{ id: '3_c', file: '3_c.sql', durationMs: expect.any(Number) }],
    });
    expect(await p.json('commit')).toMatchObject({ exit: 0, group: null, migrations: [] });
    expect(await p.tables()).toEqual(['a', 'b', 'c']);
    expect(await p.column('SELECT filename FROM migrations WHERE committed_at IS NOT NULL ORDER BY id')).toEqual([
      '1_a.sql',
      '2_b.sql',
      '3_c.sql',
    ]);
  });

  test('--from and --to are inclusive, and a bare date covers its day', async () => {
    const stamps = ['20260228_235959', '20260301_000000', '20260302_235959', '20260303_000000'];
    const p = await project(engine, Object.fromEntries(stamps.map((stamp, i) => [`${stamp}-t.sql`, table(`t${i}`)])));
    p.configure({ timezone: 'Pacific/Auckland' });
    await p.ok('commit', '--from', '2026-03-01', '--to', '2026-03-02');
    expect(await p.tables()).toEqual(['t1', 't2']);
    expect((await p.json('status')).migrations[1].createdAt).toBe('2026-02-28T11:00:00.000Z');
  });

  test('a dry run, status and info write nothing, and no code runs', async () => {
    const p = await project(engine, { ...tables('a'), '2_code.ts': code("throw new Error('ran')") });
    const before = readdirSync(p.root);
    expect((await p.ok('commit', '-d')).stdout).toContain('CREATE TABLE a (id int);');
    expect((await p.json('commit', '--dry-run')).migrations).toMatchObject([
      { statements: ['CREATE TABLE a (id int)'] },
      { code: true },
    ]);
    await p.ok('status');
    await p.ok('info');
    await p.ok('rollback', '-d');
    expect(await p.allTables()).toEqual([]);
    expect(readdirSync(p.root)).toEqual(before);
  });

  test('a failure shows file, line and caret, keeps what was done, and needs no repair once fixed', async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_b.sql': 'INSERT INTO a VALUES (1);\n\nINSERT INTO a /* 🙂 */\n  VALUS (2);',
    });
    const failed = await p.json('commit');
    expect(failed).toMatchObject({
      exit: 1,
      group: 1,
      migrations: [{ id: '1_a' }],
      error: { code: 'MIGRATION_FAILED', file: '2_b.sql', line: 4 },
    });
    expect(failed.stderr).toContain('✗ 2_b.sql failed at statement 2 of 2, line 4');
    expect(failed.stderr).toContain('  4 │   VALUS (2);\n    │   ^');
    expect(failed.stderr).not.toMatch(/^\s+at /m);
    expect(await p.column('SELECT id FROM a')).toEqual([]);
    p.edit('2_b.sql', 'VALUS', 'VALUES');
    await p.ok('commit');
    expect(await p.column('SELECT id FROM a ORDER BY id')).toEqual([1, 2]);
  });

  test("an error in a module's SQL points to the module's line", async () => {
    const p = await project(engine, {
      '1_a.ts': 'export function up() {\n  return `\n    SELECT 1;\n    SELECT * FROM absent`;\n}',
    });
    expect(await failureOf(p.migrator().commit())).toMatchObject({
      file: '1_a.ts',
      line: 4,
      message: expect.stringContaining('absent'),
    });
  });

  test('a fault in a later file is found before the first one runs', async () => {
    const p = await project(engine, { ...tables('a'), '2_b.ts': 'export const up = ;' });
    expect(await p.json('commit')).toMatchObject({
      exit: 1,
      error: { code: 'MIGRATION_INVALID', file: '2_b.ts', line: 1 },
    });
    expect(await p.allTables()).toEqual([]);
    expect(existsSync(`${p.root}/app.sqlite`)).toBe(false);
  });

  test('a late-merged migration is committed with a notice, unless --strict, and is undone first', async () => {
    const p = await project(engine, { '100_a.sql': table('a'), '300_c.sql': table('c') });
    await p.migrator().commit();
    p.write({ '200_b.sql': table('b') });
    expect(await p.json('commit', '--strict')).toMatchObject({ exit: 3, error: { code: 'OUT_OF_ORDER' } });
    expect((await p.ok('commit')).stderr).toContain('200_b.sql. It will be committed out of order');
    expect(ids(await p.migrator().rollback({ limit: 2 }))).toEqual(['200_b', '300_c']);
  });

  test('--mark records without running, a group each, and only when confirmed', async () => {
    const p = await project(engine, tables('a', 'b'));
    expect(await p.json('commit', '--mark')).toMatchObject({
      exit: 3,
      error: { hint: expect.stringContaining('--yes') },
    });
    await p.ok('commit', '-x', '-y');
    expect(await p.tables()).toEqual([]);
    expect((await p.migrator().status()).migrations).toMatchObject([
      { state: 'committed', group: 1 },
      { state: 'committed', group: 2 },
    ]);
  });

  test('--atomic commits all or nothing, or is refused', async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_b.sql': sections('INSERT INTO absent VALUES (1)', 'DROP TABLE absent'),
    });
    expect(await p.json('commit', '--atomic')).toMatchObject(
      engine === 'mysql' ? { exit: 3, error: { code: 'NOT_ATOMIC' } } : { exit: 1, migrations: [] },
    );
    expect(await p.tables()).toEqual([]);
    if (engine === 'mysql') return;
    p.edit('2_b.sql', 'INSERT INTO absent VALUES (1)', 'VACUUM');
    expect(await p.json('commit', '--atomic', '-d')).toMatchObject({ exit: 3, error: { code: 'NOT_ATOMIC', line: 2 } });
    p.write({ '1_a.sql': sections('CREATE TABLE a (id int)', 'DROP TABLE absent'), '2_b.sql': table('b') });
    await p.ok('commit', '--atomic');
    expect((await p.run('rollback', '--atomic')).code).toBe(1);
    expect(await p.tables()).toEqual(['a', 'b']);
  });

  test.runIf(engine !== 'mysql')('under --atomic, each migration sees the records of those before it', async () => {
    const seen = 'INSERT INTO a SELECT count(*) FROM migrations';
    const p = await project(engine, {
      '1_a.sql': '-- name: Žluťoučký 🐴\nCREATE TABLE a (id int)',
      '2_b.sql': `${seen};\nSELECT ,`,
      '3_c.js': `export async function up(db) {
        await db.transaction(() => db.execute('SELECT ,')).catch(() => {});
        await db.execute('${seen}');
      }`,
    });
    expect(await p.json('commit', '--atomic')).toMatchObject({ exit: 1, error: { file: '2_b.sql', line: 2 } });
    p.edit('2_b.sql', 'SELECT ,', '');
    await p.ok('commit', '--atomic');
    expect([await p.column('SELECT id FROM a ORDER BY id'), await p.states()]).toEqual([
      [1, 2],
      Array(3).fill('committed'),
    ]);
  });

  test('an empty up is recorded with a warning', async () => {
    const p = await project(engine, { '1_a.sql': '-- later' });
    expect((await p.ok('commit')).stderr).toContain('warning: 1_a.sql has no statement');
    expect(await p.states()).toEqual(['committed']);
  });

  test('the example runs, and goes back to its breakpoint', async () => {
    const p = await project(engine);
    const migrator = p.migrator({ migrationsDir: `${ROOT}/migrations-example` });
    await migrator.commit();
    expect(await p.column('SELECT email_key FROM customers ORDER BY id')).toEqual([
      'orders@harbour.example',
      'hello@mill-lane.example',
    ]);
    const { hint } = await failureOf(migrator.rollback());
    await migrator.rollback({ limit: Number(/migrate rollback (\d)/.exec(hint)[1]) });
    expect((await migrator.status()).migrations.findLast(({ state }) => state === 'committed')).toMatchObject({
      name: 'Drop fax numbers',
      breakpoint: true,
    });
  });
});
