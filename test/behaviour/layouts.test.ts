// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are Flyway's placeholders.
import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, table, tables } from '../support/project.js';

const create = (name) => `CREATE TABLE ${name} (id int)`;

describe.each(engines)("other tools' folders on %s", (engine) => {
  test("Flyway's dotted versions, subfolders, undo files and per-script setting", async () => {
    const p = await project(engine, {
      'V1.10__c.sql': create('c'),
      'U1.10__undo_c.sql': 'DROP TABLE c',
      '2026/q1/V1_9__b.sql': create('b'),
      'V1__a.sql': create('a'),
      'V2__half.sql': `INSERT INTO a VALUES (1); SELECT * FROM absent`,
      'V2__half.sql.conf': 'executeInTransaction=false',
      'archive/3_old.sql': create('never'),
    });
    expect(await p.json('commit', '3')).toMatchObject({
      migrations: [{ id: 'V1__a' }, { id: 'V1_9__b' }, { id: 'V1.10__c' }],
      stderr: expect.stringContaining('archive/3_old.sql is not a migration'),
    });
    await p.ok('goto', '1.9');
    expect(await p.tables()).toEqual(['a', 'b']);
    await failureOf(p.migrator().commit());
    expect((await p.states()).at(-1)).toBe('partial');
  });

  test('a baseline stands for what came before it, on a new database only', async () => {
    const files = { 'V1__a.sql': create('a'), 'V2__b.sql': create('b'), 'V3__c.sql': create('c') };
    const baseline = { 'B2__all.sql': `${create('a')}; ${create('b')}` };
    const [fresh, old] = [await project(engine, { ...files, ...baseline }), await project(engine, files)];
    await old.migrator().commit({ limit: 1 });
    old.write(baseline);
    expect([ids(await fresh.migrator().commit()), ids(await old.migrator().commit())]).toEqual([
      ['B2__all', 'V3__c'],
      ['V2__b', 'V3__c'],
    ]);
    for (const p of [fresh, old]) await p.ok('status', '--check');
  });

  test('placeholders are filled in, and one without a value is an error', async () => {
    const p = await project(engine, {
      'V1__a.sql': "-- ${unused}\nCREATE TABLE ${Name} (s text);\nINSERT INTO ${name} VALUES ('${text}')",
      '2_b.sql': "INSERT INTO a VALUES ('${other}')",
    });
    expect(await failureOf(p.migrator({ placeholders: { name: 'a' } }).commit())).toMatchObject({
      line: 3,
      message: expect.stringContaining('${text} has no value'),
    });
    await p.migrator({ placeholders: { name: 'a', text: '$& hi' } }).commit();
    expect((await p.column('SELECT s FROM a')).sort()).toEqual(['$& hi', '${other}']);
    p.edit('V1__a.sql', '${unused}', 'a new comment');
    const migrator = p.migrator({ placeholders: { name: 'a', text: 'hunter2' } });
    expect((await migrator.status()).migrations[0].state).toBe('committed');
    expect(JSON.stringify(await migrator.info())).not.toContain('hunter2');
  });

  test('a repeatable migration runs last, again when it changes, and is never rolled back', async () => {
    const view = (column) => `DROP VIEW IF EXISTS v; CREATE VIEW v AS SELECT ${column} AS n`;
    const p = await project(engine, { ...tables('a', 'b'), 'R__view.sql': view(1) });
    expect(ids(await p.migrator().commit({ limit: 1 }))).toEqual(['1_a']);
    expect(ids(await p.json('commit'))).toEqual(['2_b', 'R__view']);
    expect(ids(await p.migrator().commit())).toEqual([]);
    p.write({ 'R__view.sql': view('(') });
    expect(await p.json('status', '--check')).toMatchObject({
      exit: 5,
      pending: 1,
      migrations: [{}, {}, { repeatable: true, group: null, breakpoint: false }],
    });
    expect((await failureOf(p.migrator().commit())).hint).not.toContain('is recorded');
    p.write({ 'R__view.sql': `SELECT 1; ${view(2)}` });
    expect(await p.json('commit')).toMatchObject({ exit: 0, group: null, migrations: [{ id: 'R__view' }] });
    expect((await p.migrator().drift()).differences).toEqual([]);
    await p.ok('rollback', '9');
    expect([await p.column('SELECT n FROM v'), await p.states()]).toEqual([[2], ['pending', 'pending', 'pending']]);
  });

  test("Drizzle's journal gives the order, and its breakpoints end statements", async () => {
    const p = await project(engine, {
      '0001_b.sql': `${create('a')}--> statement-breakpoint\n${create('b')};--> statement-breakpoint\n`,
      '0000_a.sql': 'INSERT INTO b VALUES (1)',
      '0001_stray.sql': create('never'),
      'meta/_journal.json': JSON.stringify({ entries: [{ tag: '0001_b' }, { tag: '0000_a' }] }),
    });
    await p.ok('generate', 'next');
    expect(await p.json('commit')).toMatchObject({
      migrations: [{ id: '0001_b' }, { id: '0000_a' }, { id: '0002_next' }],
      stderr: expect.stringContaining('0001_stray.sql is not in'),
    });
  });

  test('a migration in Go stops commit before anything runs, until it is ported', async () => {
    const p = await project(engine, { ...tables('a', 'b', 'c'), '2_b.go': 'package migrations' });
    p.remove('2_b.sql');
    expect((await p.ok('status')).stderr).toContain('2_b.go is in a language');
    expect([(await p.json('commit')).error.file, await p.tables()]).toEqual(['2_b.go', []]);
    p.write({ '2_b.sql': table('b') });
    expect(ids(await p.migrator().commit())).toEqual(['1_a', '2_b', '3_c']);
  });
});

test("node-pg-migrate's two kinds of stamp sort by time", async () => {
  const p = await project('sqlite', { '20200101000000000_a.sql': '', '1700000000000_b.sql': '' });
  expect(ids(await p.migrator().status())).toEqual(['20200101000000000_a', '1700000000000_b']);
});
