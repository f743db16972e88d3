import { describe, expect, test } from 'vitest';
import { code, engines, ids, project, sections, serverEngines, servers, tables } from '../support/project.js';
import { commandOf, describeEachRelease } from './each-release.js';

/** The stored progress of each partial migration, by its file. */
async function progressOf(p) {
  const rows = await p.query('SELECT filename, progress FROM migrations WHERE progress IS NOT NULL');
  return Object.fromEntries(rows.map(([file, progress]) => [file, JSON.parse(progress)]));
}

const requested = (p) => p.column('SELECT filename FROM migrations WHERE request IS NOT NULL ORDER BY filename');
const storedState = async (p) => (await p.column('SELECT progress_state FROM migrations')).join();

describeEachRelease(
  'work left unfinished by',
  (release) => {
    describe.each(engines)('on %s', (engine) => {
      const option = engine === 'mysql' ? '' : 'transaction:false';

      test('a partial up goes on at the statement that failed, unless one that ran was edited', async () => {
        const up = 'CREATE TABLE one (id int);\nINSERT INTO one VALUES (1);\nCREATE TABLE two (id int,);';
        const p = await project(engine, { ...tables('a'), '2_b.sql': sections(up, '', option) });
        await commandOf(release, p).exits(1, 'commit');
        expect(await progressOf(p)).toMatchObject({ '2_b.sql': { direction: 'up', done: 2, total: 3 } });
        expect(await p.tables()).toEqual(['a', 'one']);

        p.edit('2_b.sql', 'int,)', 'int)');
        p.edit('2_b.sql', '(1)', '(2)');
        expect(await p.json('commit')).toMatchObject({ exit: 3, error: { code: 'MODIFIED' } });
        p.edit('2_b.sql', '(2)', '(1)');
        expect(await p.json('commit')).toMatchObject({ exit: 0, group: 1, migrations: [{ id: '2_b' }] });
        expect(await p.tables()).toEqual(['a', 'one', 'two']);
        expect(await p.column('SELECT id FROM one')).toEqual([1]);
        expect(await progressOf(p)).toEqual({});
      });

      test('a `rollback 2` that stopped inside a down is finished, and undoes nothing else', async () => {
        const down = 'INSERT INTO a VALUES (1);\nDROP TABLE one;\nDROP TABLE typo;';
        const p = await project(engine, {
          ...tables('a', 'b', 'c'),
          '2_b.sql': sections('CREATE TABLE one (id int);\nCREATE TABLE two (id int);', down, option),
        });
        const released = commandOf(release, p);
        await released.exits(0, 'commit');
        await released.exits(1, 'rollback', '2');
        expect(await progressOf(p)).toMatchObject({ '2_b.sql': { direction: 'down', done: 2, total: 3 } });
        expect(await requested(p)).toEqual(['2_b.sql']);
        expect(await p.tables()).toEqual(['a', 'two']);

        expect(await p.json('commit')).toMatchObject({ exit: 3, error: { code: 'NEEDS_REPAIR' } });
        p.edit('2_b.sql', 'typo', 'two');
        await p.ok('rollback', '2');
        expect(await p.tables()).toEqual(['a']);
        expect(await p.column('SELECT id FROM a')).toEqual([1]);
        expect(await p.query('SELECT filename, request FROM migrations')).toEqual([['1_a.sql', null]]);
      });

      test('a `rollback 2` that stopped between its migrations is finished, and undoes nothing else', async () => {
        const p = await project(engine, tables('a', 'b', 'c'));
        p.edit('2_b.sql', 'DROP TABLE b', 'DROP TABLE typo');
        const released = commandOf(release, p);
        await released.exits(0, 'commit');
        await released.exits(1, 'rollback', '2');
        expect(await progressOf(p)).toEqual({});
        expect(await requested(p)).toEqual(['2_b.sql']);
        expect(await p.tables()).toEqual(['a', 'b']);

        p.edit('2_b.sql', 'typo', 'b');
        await p.ok('rollback', '2');
        expect(await p.tables()).toEqual(['a']);
        expect(await p.query('SELECT filename, request FROM migrations')).toEqual([['1_a.sql', null]]);
      });

      test('a `redo` is finished without undoing anything again', async () => {
        const p = await project(engine, tables('a', 'b', 'c'));
        const released = commandOf(release, p);
        await released.exits(0, 'commit');
        p.edit('3_c.sql', 'int)', 'int,)');
        await released.exits(1, 'redo', '2');
        expect(await requested(p)).toContain('3_c.sql');
        expect(await p.tables()).toEqual(['a', 'b']);

        // These rows would be lost if either table were dropped and made again.
        await p.query('INSERT INTO a VALUES (1); INSERT INTO b VALUES (2)');
        p.edit('3_c.sql', 'int,)', 'int)');
        expect(await p.json('redo', '2')).toMatchObject({ exit: 0, migrations: [{ id: '3_c', direction: 'up' }] });
        expect(await p.tables()).toEqual(['a', 'b', 'c']);
        expect(await p.query('SELECT a.id, b.id FROM a, b')).toEqual([[1, 2]]);
        expect(await requested(p)).toEqual([]);
      });

      test('a killed backfill goes on at its checkpoint, and does no batch twice', async () => {
        const backfill = `const items = db.table('items');
        await items.eachBatch({ size: 2 }, async (rows) => {
          for (const row of rows) row.visits += 1;
          await items.save(rows);
          if (rows[0].id === Number(process.env.KILL_AT)) process.kill(process.pid, 'SIGKILL');
        });`;
        const p = await project(engine, {
          '1_items.sql': `CREATE TABLE items (id int PRIMARY KEY, visits int DEFAULT 0);
          INSERT INTO items (id) VALUES (10), (20), (30), (40), (50), (60), (70);`,
          '2_fill.js': code(backfill, 'export const transaction = false;\nexport const idempotent = true;'),
        });
        const visits = () => p.column('SELECT visits FROM items ORDER BY id');
        expect(await commandOf(release, p).start(['commit'], { KILL_AT: '50' }).done).toMatchObject({
          signal: 'SIGKILL',
        });
        expect(await visits()).toEqual([1, 1, 1, 1, 0, 0, 0]);
        expect(await storedState(p)).toContain('40');

        await p.ok('commit');
        expect(await visits()).toEqual([1, 1, 1, 1, 1, 1, 1]);
        expect(await progressOf(p)).toEqual({});
      });
    });

    test.each(serverEngines)(
      'on %s, the lease of a killed runner passes on, and its history is continued',
      async (engine) => {
        const p = await project(engine, {
          ...tables('a', 'b'),
          '3_c.js': code(
            "if (process.env.KILL) process.kill(process.pid, 'SIGKILL');\nawait db.table('a').insert({ id: 3 });",
            'export const idempotent = true;',
          ),
        });
        p.configure({ lock: 'lease', leaseTime: '1s', lockWait: '30s' });
        const owners = () => p.column('SELECT owner FROM migrations_lock');
        expect(await commandOf(release, p).start(['commit'], { KILL: '1' }).done).toMatchObject({ signal: 'SIGKILL' });
        expect(await owners()).toEqual([expect.any(String)]);
        expect(await p.tables()).toEqual(['a', 'b']);

        expect(ids(await p.json('commit'))).toEqual(['3_c']);
        expect(await p.column('SELECT id FROM a')).toEqual([3]);
        expect(await owners()).toEqual([null]);
      },
    );

    test.runIf(servers.mysql)('on mysql, a partial migration has its user variables and last id again', async () => {
      // The variable is counted before the row is inserted, so setting it again would give another value.
      const p = await project('mysql', {
        '1_a.sql': `CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, note text) AUTO_INCREMENT = 7;
        SET @before = (SELECT count(*) FROM t), @words = 'é;,', @nothing = NULL;
        INSERT INTO t (note) VALUES ('first');
        ALTER TABLE t ADD extra nosuchtype;
        INSERT INTO t (note) VALUES (CONCAT_WS(' ', @before, @words, ISNULL(@nothing), LAST_INSERT_ID()));`,
      });
      await commandOf(release, p).exits(1, 'commit');
      expect(await progressOf(p)).toMatchObject({ '1_a.sql': { direction: 'up', done: 3, total: 5 } });
      // The names of the variables are stored in hexadecimal.
      expect(await storedState(p)).toContain(Buffer.from('@words').toString('hex'));

      p.edit('1_a.sql', 'nosuchtype', 'int');
      await p.ok('commit');
      expect(await p.column('SELECT note FROM t ORDER BY id')).toEqual(['first', '0 é;, 1 7']);
    });

    test.runIf(servers.postgres)('on postgres, a partial migration has its search path again', async () => {
      const up = `CREATE SCHEMA other;
      DO $$ BEGIN PERFORM set_config('search_path', 'other', false); END $$;
      CREATE TABLE a ();
      CREATE TABLE b (,);`;
      const p = await project('postgres', { '1_a.sql': sections(up, '', 'transaction:false') });
      await commandOf(release, p).exits(1, 'commit');
      expect(await storedState(p)).toContain('other');

      p.edit('1_a.sql', '(,)', '()');
      await p.ok('commit');
      expect(await p.column("SELECT tablename FROM pg_tables WHERE schemaname = 'other' ORDER BY 1")).toEqual([
        'a',
        'b',
      ]);
    });
  },
  { tags: ['long'] },
);
