import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { engines, ids, project, servers, table, tables } from '../support/project.js';
import { commandOf, describeEachRelease } from './each-release.js';

describeEachRelease(
  'a history without stored downs, from',
  (release) => {
    describe.each(engines)('on %s', (engine) => {
      test('gains them on the first write, and the release can still use it', async () => {
        const p = await project(engine, tables('a'));
        const released = commandOf(release, p);
        await released.exits(0, 'commit');
        p.write({ '2_b.sql': table('b') });
        await p.migrator().commit();
        p.write({ '3_c.sql': table('c') });
        await released.exits(0, 'commit');
        await released.exits(0, 'rollback');
        for (const file of ['1_a.sql', '2_b.sql', '3_c.sql']) p.remove(file);
        expect(ids(await p.migrator().rollback({ limit: 2, stored: true }))).toEqual(['2_b', '1_a']);
        expect(await p.tables()).toEqual([]);
      });
    });

    test('a down that was stored for another up than the release has recorded since is not run', async () => {
      const p = await project('sqlite', tables('a'));
      await p.migrator().commit();
      p.write({ '1_a.sql': table('other') });
      await commandOf(release, p).exits(0, 'repair', '1_a', '--as', 'committed');
      p.remove('1_a.sql');
      await expect(p.migrator().rollback({ stored: true })).rejects.toThrow('no down is stored');
    });

    test.runIf(engines.includes('postgres'))(
      'a user who may not add the column gets a warning, and goes on',
      async () => {
        const user = uniqueName();
        onTestFinished(() => query(servers.postgres, `DROP ROLE ${user}`));
        const p = await project('postgres', tables('a'));
        await commandOf(release, p).exits(0, 'commit');
        await p.query(
          `CREATE ROLE ${user} LOGIN PASSWORD 'x'; GRANT ALL ON migrations TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}`,
        );
        p.write({ '2_b.sql': table('b') });
        const url = Object.assign(new URL(p.url), { username: user, password: 'x' }).href;
        expect(await p.run('commit', '--url', url)).toMatchObject({
          code: 0,
          stderr: expect.stringContaining('Downs are not stored'),
        });
        expect(await p.states()).toEqual(['committed', 'committed']);
      },
    );
  },
  { versions: ['format-1'] },
);
