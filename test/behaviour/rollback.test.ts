import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, sections, table, tables } from '../support/project.js';

describe.each(engines)('rollback on %s', (engine) => {
  /** Committed as group 1: 1_a, 4_d; group 2: 2_b, 3_c. */
  async function interleaved() {
    const p = await project(engine, { '1_a.sql': table('a'), '4_d.sql': table('d') });
    await p.migrator().commit();
    p.write({ '2_b.sql': table('b'), '3_c.sql': table('c') });
    await p.migrator().commit();
    return p;
  }

  test('each strategy selects as the manual says', async () => {
    const p = await interleaved();
    const selected = async (...args) => ids(await p.json('rollback', '--dry-run', ...args));
    expect(await selected()).toEqual(['3_c', '2_b']);
    expect(await selected('3')).toEqual(['3_c', '2_b', '4_d']);
    expect(await selected('--strategy', 'order')).toEqual(['3_c', '2_b']);
    expect(await selected('2', '--strategy', 'order')).toEqual(['4_d', '3_c']);
    expect(await p.tables()).toEqual(['a', 'b', 'c', 'd']);
    expect((await p.ok('rollback', '--file', '1_a')).stderr).toContain('Later migrations stay');
    expect(await p.json('rollback')).toMatchObject({ exit: 0, group: 2 });
    expect(await p.tables()).toEqual(['d']);
    await p.ok('rollback');
    expect((await p.ok('rollback')).stdout).toBe('Nothing to roll back.\n');
  });

  test('a breakpoint or a missing file stops it before anything changes, unless forced', async () => {
    const p = await project(engine, {
      ...tables('a', 'b', 'c'),
      '2_b.sql': sections('CREATE TABLE b (id int)', '-- no way back'),
    });
    await p.migrator().commit();
    p.remove('1_a.sql');
    expect(await p.json('rollback')).toMatchObject({
      exit: 3,
      error: { code: 'BREAKPOINT', hint: expect.stringContaining('migrate rollback 1') },
    });
    expect(await p.json('rollback', '--file', '1_a.sql', '-d')).toMatchObject({ exit: 3, error: { code: 'MISSING' } });
    expect(await p.tables()).toEqual(['a', 'b', 'c']);
    expect((await p.ok('rollback', '--force')).stdout).toContain('forced 2_b.sql: only its record was removed');
    expect(await p.tables()).toEqual(['a', 'b']);
    expect(await p.column('SELECT count(*) FROM migrations')).toEqual([0]);
  });

  test('a code down that returns null without a query is a breakpoint, found when it is reached', async () => {
    const p = await project(engine, {
      ...tables('a', 'b'),
      '1_x.ts': "export const up = 'SELECT 1'; export async function down() { return null; }",
    });
    await p.migrator().commit();
    expect(await failureOf(p.migrator().rollback())).toMatchObject({
      code: 'BREAKPOINT',
      result: { migrations: [{ id: '2_b' }] },
    });
    expect(await p.states()).toEqual(['committed', 'committed', 'pending']);
    expect((await p.migrator().rollback({ force: true })).migrations).toMatchObject([
      { id: '1_x', ran: false },
      { id: '1_a', ran: true },
    ]);
  });

  test('repeating an unfinished request finishes its selection and no more', async () => {
    const p = await project(engine, {
      ...tables('a', 'b', 'c', 'd'),
      '3_c.sql': sections('CREATE TABLE c (id int)', 'DROP TABLE typo'),
    });
    await p.migrator().commit();
    expect((await p.run('rollback', '2')).code).toBe(1);
    p.edit('3_c.sql', 'typo', 'c');
    expect((await p.ok('rollback', '2')).stderr).toContain('Finishing the unfinished `rollback 2`');
    expect(await p.tables()).toEqual(['a', 'b']);
    expect(ids(await p.migrator().rollback({ limit: 2 }))).toEqual(['2_b', '1_a']);
  });

  test('a commit abandons an unfinished request', async () => {
    const p = await project(engine, {
      ...tables('a', 'b', 'c'),
      '2_b.sql': sections('CREATE TABLE b (id int)', 'DROP TABLE typo'),
    });
    await p.migrator().commit();
    await failureOf(p.migrator().rollback({ limit: 2 }));
    await p.migrator().commit();
    expect(ids(await p.migrator().rollback({ limit: 2, dryRun: true }))).toEqual(['3_c', '2_b']);
  });

  test('redo takes a modified migration, and after a failure finishes without going further back', async () => {
    const p = await project(engine, tables('a', 'b', 'c'));
    await p.migrator().commit({ limit: 1 });
    await p.migrator().commit();
    p.edit('2_b.sql', '(id int)', '(id int, extra int)');
    p.edit('3_c.sql', '(id int)', '(id int,)');
    expect((await p.run('redo')).code).toBe(1);
    expect(await p.states()).toEqual(['committed', 'committed', 'pending']);
    expect((await p.run('redo', '1')).code).toBe(3);
    await p.query('INSERT INTO a VALUES (7)');
    p.edit('3_c.sql', 'int,)', 'int)');
    expect(await p.json('redo')).toMatchObject({ group: 2, migrations: [{ id: '3_c' }] });
    expect(await p.query('SELECT id, (SELECT count(extra) FROM b) FROM a')).toEqual([[7, 0]]);
    expect((await p.json('redo', '1')).migrations).toMatchObject([
      { id: '3_c', direction: 'down' },
      { id: '3_c', direction: 'up' },
    ]);
    expect(await p.states()).toEqual(['committed', 'committed', 'committed']);
  });
});
