import { describe, expect, test } from 'vitest';
import { engines, failureOf, has, ids, project, servers, table, tables } from '../support/project.js';
import { olderCheckout, PRICES } from '../support/squashed.js';
import { commandOf, describeEachRelease } from './each-release.js';

describeEachRelease("today's history in the hands of", (release) => {
  describe.each(engines)('on %s', { tags: 'long' }, (engine) => {
    test('a checkout from before a squash runs no up or down of what it covers, and can go on', async () => {
      const p = await project(engine, PRICES);
      await p.migrator().squash();
      await p.migrator().commit();
      await p.query('INSERT INTO prices VALUES (500)');
      const [released, older] = [commandOf(release, p), olderCheckout(p)];
      await released.exits(0, 'commit', ...older);
      await released.exits(3, 'rollback', ...older);
      if (has(engine, 'checks')) {
        await released.exits(1, 'rollback', '--file', '2_cents', ...older);
        await released.exits(1, 'goto', '0', '--force', ...older);
        if (engine !== 'mysql') await released.exits(1, 'rollback', '--file', '2_cents', '--atomic', ...older);
      }
      p.put({ 'older/3_fix.sql': table('fix') });
      await released.exits(0, 'commit', ...older);
      await released.exits(0, 'rollback', ...older);
      expect({ tables: await p.tables(), amounts: await p.column('SELECT amount FROM prices') }).toEqual({
        tables: ['prices'],
        amounts: [500],
      });
    });

    test('the mark of protection is no migration, and outlasts its runs', async () => {
      const p = await project(engine, tables('a', 'b'));
      await p.migrator({ protected: true }).commit({ limit: 1 });
      const released = commandOf(release, p);
      await released.exits(0, 'commit', '--strict');
      expect(ids(JSON.parse((await released.run('status', '--json')).stdout))).toEqual(['1_a', '2_b']);
      await released.exits(0, 'rollback', '5');
      expect({ tables: await p.tables(), isMarked: (await p.migrator().info()).markedProtected }).toEqual({
        tables: [],
        isMarked: true,
      });
    });
  });
});

describeEachRelease(
  'what was stored by',
  (release) => {
    describe.each(engines)('on %s', { tags: 'long' }, (engine) => {
      test('a baseline gains the rows of what it covers on the next commit', async () => {
        const p = await project(engine, PRICES);
        const released = commandOf(release, p);
        await released.exits(0, 'squash');
        p.write({ '3_c.sql': table('c') });
        await released.exits(0, 'commit', '1');
        await released.exits(0, 'commit');
        await p.query('INSERT INTO prices VALUES (500)');
        expect(ids(await p.migrator().commit())).toEqual([]);
        await released.exits(0, 'status', '--check');
        await released.exits(0, 'rollback');
        const older = olderCheckout(p);
        await released.exits(0, 'commit', ...older);
        if (has(engine, 'checks')) await released.exits(1, 'rollback', '--file', '2_cents', ...older);
        expect(await p.column('SELECT amount FROM prices')).toEqual([500]);
      });

      test('a stored down undoes a migration whose file is gone', async () => {
        const p = await project(engine, tables('a', 'b'));
        await commandOf(release, p).exits(0, 'commit');
        p.remove('2_b.sql');
        expect(ids(await p.migrator().dev({ confirm: () => true }))).toEqual(['2_b']);
        expect(await p.tables()).toEqual(['a']);
      });
    });

    test.runIf(servers.postgres)('a half-done online run goes on at the step that failed', async () => {
      const p = await project('postgres', {
        '1_t.sql': 'CREATE TABLE t (id int, n int); INSERT INTO t VALUES (1, 5), (2, 5);',
        '2_key.sql': 'ALTER TABLE t ADD note text, ADD CONSTRAINT one UNIQUE (n);',
      });
      const released = commandOf(release, p);
      await released.exits(0, 'commit', '1');
      await released.exits(1, 'commit', '--online', '--large', '0');
      const [progress] = await p.column('SELECT progress FROM migrations WHERE progress IS NOT NULL');
      expect(JSON.parse(progress).parts.done).toBe(1);
      expect((await failureOf(p.migrator().rollback())).code).toBe('NEEDS_REPAIR');
      await p.query('UPDATE t SET n = id');
      expect(ids(await p.migrator().commit())).toEqual(['2_key']);
      expect(await p.column("SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass")).toEqual(['one']);
    });
  },
  { versions: ['format-2'] },
);
