import { describe, expect, test } from 'vitest';
import { code, engines, ids, project, sections, table, tables } from '../support/project.js';
import { commandOf, describeEachRelease } from './each-release.js';

const FILES = {
  '1_log.sql': sections("CREATE TABLE log (note varchar(20));\nINSERT INTO log VALUES ('it''s é');", 'DROP TABLE log;'),
  '2_pair.up.sql': 'CREATE TABLE pair (id int);',
  '2_pair.down.sql': 'DROP TABLE pair;',
  '3_text.ts': `export const name = 'A module that returns SQL';
    export function up(): string { return 'CREATE TABLE text_module (id int)'; }
    export function down(): string { return 'DROP TABLE text_module'; }`,
  '4_code.ts': code(
    `const note: string = 'code';\nawait db.table('log').insert({ note });`,
    `export const down = "DELETE FROM log WHERE note = 'code'";`,
  ),
  'R__note.sql': "INSERT INTO log VALUES ('repeatable');",
};
const notes = async (p) => (await p.column('SELECT note FROM log')).sort();

describeEachRelease('a finished history of', (release) => {
  describe.each(engines)('on %s', { tags: 'long' }, (engine) => {
    /** The release commits the SQL files as group 1, and then the modules as group 2, followed by the repeatable. */
    async function finished() {
      const p = await project(engine, FILES);
      const released = commandOf(release, p);
      await released.exits(0, 'commit', '2');
      await released.exits(0, 'commit');
      const group = engine === 'mysql' ? '`group`' : '"group"';
      expect(
        await p.query(`SELECT filename, ${group} FROM migrations WHERE committed_at IS NOT NULL ORDER BY id`),
      ).toEqual([
        ['1_log.sql', 1],
        ['2_pair.up.sql', 1],
        ['3_text.ts', 2],
        ['4_code.ts', 2],
        ['R__note.sql', 0],
      ]);
      return { p, released };
    }

    test('is read as the release reads it, rolled back by group and added to', async () => {
      const { p, released } = await finished();
      const status = JSON.parse((await released.run('status', '--json')).stdout);
      expect(await p.json('status', '--check')).toMatchObject({ ...status, exit: 0 });

      p.write({ '5_later.sql': table('later') });
      expect(await p.json('commit')).toMatchObject({ exit: 0, group: 3, migrations: [{ id: '5_later' }] });
      expect(await p.tables()).toEqual(['later', 'log', 'pair', 'text_module']);
      expect(await notes(p)).toEqual(['code', "it's é", 'repeatable']);

      expect(ids(await p.migrator().rollback())).toEqual(['5_later']);
      expect(ids(await p.json('rollback'))).toEqual(['4_code', '3_text']);
      expect(await p.tables()).toEqual(['log', 'pair']);
      expect(await notes(p)).toEqual(["it's é", 'repeatable']);
    });

    test('has checksums that pass over a new comment and notice a real edit', async () => {
      const { p } = await finished();
      for (const file of ['1_log.sql', '2_pair.up.sql', '3_text.ts', 'R__note.sql'])
        p.edit(file, /CREATE|INSERT/, '/* A comment. */ $&');
      p.edit('4_code.ts', 'await', '// A comment.\nawait');
      expect(await p.json('status', '--check')).toMatchObject({ exit: 0 });
      expect(await p.json('commit')).toMatchObject({
        exit: 0,
        migrations: [],
        stderr: expect.not.stringContaining('4_code'),
      });

      // An edit to code is only a warning, and an edited repeatable runs again.
      p.edit('4_code.ts', "string = 'code'", "string = 'other'");
      p.edit('R__note.sql', 'repeatable', 'repeated');
      expect(await p.json('commit')).toMatchObject({ exit: 0, stderr: expect.stringContaining('4_code') });
      expect(await notes(p)).toEqual(['code', "it's é", 'repeatable', 'repeated']);

      p.edit('1_log.sql', 'é', 'e');
      for (const file of ['2_pair.up.sql', '3_text.ts']) p.edit(file, 'id int', 'id bigint');
      expect(await p.states()).toEqual(['modified', 'modified', 'modified', 'committed', 'committed']);
    });

    test('is found under the table and column names of the same config file', async () => {
      const p = await project(engine, tables('a', 'b', 'c'));
      const names = { name: 'applied', primaryKey: 'seq', fileName: 'script', groupNo: 'batch', committedAt: 'ran_at' };
      p.put({ 'migrate.config.ts': `export default ${JSON.stringify({ migrationsTable: names })};` });
      const history = () => p.query('SELECT script, batch FROM applied WHERE ran_at IS NOT NULL ORDER BY seq');
      await commandOf(release, p).exits(0, 'commit', '2');
      const stored = [
        ['1_a.sql', 1],
        ['2_b.sql', 1],
      ];
      expect(await history()).toEqual(stored);

      await p.ok('commit');
      expect(await history()).toEqual([...stored, ['3_c.sql', 2]]);
      await p.ok('rollback', '2');
      expect(await history()).toEqual([['1_a.sql', 1]]);
      expect(await p.allTables()).toEqual(['a', 'applied']);
    });
  });
});
