import { describe, expect, test } from 'vitest';
import { engines, ids, project, sections, servers, table, tables } from '../support/project.js';

describe.runIf(servers.postgres)('the order of commit on PostgreSQL', { tags: 'long' }, () => {
  test.each([
    'ALTER id RESTART',
    'ALTER id SET INCREMENT -1',
    'ALTER id SET MAXVALUE 3',
    'ALTER id SET GENERATED ALWAYS RESTART',
    'ALTER id DROP IDENTITY, ALTER id SET DEFAULT 0',
  ])('is kept after ALTER TABLE migrations %s', async (change) => {
    const p = await project('postgres', tables('a'));
    await p.migrator().commit();
    await p.migrator().redo();
    p.write(tables('a', 'b'));
    await p.migrator().commit();
    await p.query(`ALTER TABLE migrations ${change}`);
    p.write(tables('a', 'b', 'c', 'd', 'e'));
    await p.ok('commit');
    expect(ids(await p.json('rollback'))).toEqual(['5_e', '4_d', '3_c']);
    expect(await p.tables()).toEqual(['a', 'b']);
  });

  test('leaves the sequence usable for another program', async () => {
    const p = await project('postgres', tables('a', 'b'));
    await p.migrator().commit();
    await p.query('ALTER TABLE migrations ALTER id RESTART');
    p.write(tables('a', 'b', 'c'));
    await p.migrator().commit();
    expect(await p.column("INSERT INTO migrations (filename) VALUES ('other') RETURNING id")).toEqual([4]);
  });
});

describe.each(engines)('the history on %s', (engine) => {
  test('goes by its groups where stored keys are out of order', async () => {
    const p = await project(engine, tables('a', 'b', 'c'));
    for (const _ of [1, 2, 3]) await p.migrator().commit({ limit: 1 });
    await p.query("UPDATE migrations SET id = id + 10 WHERE filename <> '3_c.sql'");
    expect(ids(await p.json('rollback'))).toEqual(['3_c']);
  });

  test('keeps the order of a redo across groups that stopped between its downs', { tags: 'long' }, async () => {
    const p = await project(engine, {
      ...tables('a', 'b', 'c'),
      '2_b.sql': sections('CREATE TABLE b (id int)', 'DROP TABLE typo'),
    });
    for (const _ of [1, 2, 3]) await p.migrator().commit({ limit: 1 });
    expect((await p.run('redo', '3')).code).toBe(1);
    p.edit('2_b.sql', 'typo', 'b');
    expect(ids(await p.json('redo', '3'))).toEqual(['2_b', '1_a', '1_a', '2_b', '3_c']);
  });

  test('finds a migration whose folder is named like a file', { tags: 'long' }, async () => {
    const names = ['1_presets.sql', '2_node.js', '2_node', '3_x.up.sql', '4_y.PHP'];
    const p = await project(engine);
    for (const [i, name] of names.entries())
      p.write({ [`${name}/migration.sql`]: `CREATE TABLE t${i} (id int)`, [`${name}/down.sql`]: `DROP TABLE t${i}` });
    await p.ok('commit');
    await p.ok('status', '--check');
    expect(ids(await p.json('rollback', '--file', '2_node.js'))).toEqual(['2_node.js']);
    expect(await p.tables()).toEqual(['t0', 't2', 't3', 't4']);
    await p.ok('commit');
    p.remove('2_node.js');
    const { migrations } = await p.json('status');
    expect(migrations.filter(({ state }) => state !== 'committed')).toMatchObject([
      { id: '2_node.js', state: 'missing' },
    ]);
  });

  test.each([
    [['20240101_100001-a', '20240101_100002-b', '20240101_100003-c'], 'B20240101_100002__all'],
    [['20240101100001_a', '20240101100002_b', '20240101100003_c'], 'B20240101_100002__all'],
    [['V20240101_100001__a', 'V20240101_100002__b', 'V20240101_100003__c'], 'B20240101100002__all'],
    [['V1_9__a', 'V1_10__b', 'V2__c'], 'B1_10__all'],
  ])('takes %j up to the second for what %s covers', { tags: 'long' }, async ([a, b, c], baseline) => {
    const p = await project(engine, {
      [`${a}.sql`]: 'CREATE TABLE IF NOT EXISTS t (n int)',
      [`${b}.sql`]: 'INSERT INTO t VALUES (1)',
      [`${c}.sql`]: 'INSERT INTO t VALUES (2)',
      [`${baseline}.sql`]: 'CREATE TABLE t (n int); INSERT INTO t VALUES (1)',
    });
    const result = await p.json('commit');
    expect(ids(result)).toEqual([baseline, c]);
    expect(result.stderr).toContain(`runs in place of ${a}.sql and ${b}.sql.`);
    expect(await p.column('SELECT n FROM t ORDER BY n')).toEqual([1, 2]);
  });

  test.each([[['redo']], [['rollback']], [['goto', '0']], [['repair', '1_a', '--as', 'pending']]])(
    'has the repeatables run again after %j',
    { tags: 'long' },
    async (command) => {
      const p = await project(engine, {
        '1_a.sql': sections('CREATE TABLE IF NOT EXISTS a (id int)', 'DROP TABLE a'),
        'R__fill.sql': 'DELETE FROM a; INSERT INTO a VALUES (7)',
      });
      await p.migrator().commit();
      await p.ok(...command);
      expect((await p.json('status')).migrations.at(-1).state).toBe('pending');
      expect(ids(await p.json('commit')).at(-1)).toBe('R__fill');
      expect(await p.column('SELECT id FROM a')).toEqual([7]);
      await p.ok('status', '--check');
    },
  );
});

describe.each(engines)('advice on %s', { tags: 'long' }, (engine) => {
  test.each([[['rollback']], [['redo']], [['goto', '0']]])(
    'names a rename in %j, and never --force',
    async (command) => {
      const p = await project(engine, tables('a'));
      await p.migrator().commit();
      p.rename('1_a.sql', '1_first.sql');
      const { exit, error } = await p.json(...command);
      expect({ exit, code: error.code }).toEqual({ exit: 3, code: 'RENAMED' });
      expect(error.hint).toContain('migrate repair 1_first --renamed-from 1_a');
      expect(error.hint).not.toContain('--force');
      await p.ok('repair', '1_first', '--renamed-from', '1_a');
      await p.ok(...command);
    },
  );

  test('names the rename of a partial migration, which then goes on where it stopped', async () => {
    const up = 'CREATE TABLE a (id int); INSERT INTO a VALUES (1); CREATE TABLE b (id int,)';
    const p = await project(engine, { '1_a.sql': sections(up, '', 'transaction:false') });
    expect((await p.run('commit')).code).toBe(1);
    p.edit('1_a.sql', ',)', ')');
    p.rename('1_a.sql', '1_first.sql');
    expect((await p.json('commit')).error.hint).toContain('migrate repair 1_first --renamed-from 1_a');
    await p.ok('repair', '1_first', '--renamed-from', '1_a');
    await p.ok('commit');
    expect(await p.column('SELECT id FROM a')).toEqual([1]);
  });

  test('of --strict offers to record a rename, which an edit has hidden', async () => {
    const p = await project(engine, tables('a'));
    await p.migrator().commit();
    p.rename('1_a.sql', '1_first.sql');
    p.edit('1_first.sql', 'int);', 'int); SELECT 1;');
    expect((await p.json('commit', '--strict')).error.hint).toContain('--renamed-from 1_a');
    expect((await p.json('commit', '--dry-run')).stderr).toContain('has the version of the missing 1_a.sql');
  });

  test('says that a forced migration would run again', async () => {
    const p = await project(engine, { '1_a.sql': 'CREATE TABLE a (id int)' });
    await p.migrator().commit();
    expect((await p.json('rollback')).error.hint).toContain('runs it a second time');
  });

  test('does not offer another table for a history whose column was renamed', async () => {
    const p = await project(engine, { '1_a.sql': table('a') });
    await p.migrator({ migrationsTable: { fileName: 'script' } }).commit();
    expect((await p.json('commit')).error.hint).toContain('Do not choose another table');
  });
});
