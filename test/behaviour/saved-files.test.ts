import { truncateSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { engines, failureOf, project, sections } from '../support/project.js';

const FORMS = {
  'a byte-order mark': (text) => `\ufeff${text}`,
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE without a mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
};

describe.each(engines)('files on %s', (engine) => {
  test.each(Object.keys(FORMS))('saved with %s give the same result', async (form) => {
    const p = await project(engine);
    const files = {
      '.env': `# the database\nDATABASE_URL=${p.url}\nOTHER=1\n`,
      'migrate.config.JSON': '{\n"migrationsDir": "mé migrations"\n}\n',
      'mé migrations/1 créer.SQL': sections(
        "-- first\nCREATE TABLE t ( -- why\n  s text -- and why\n);\nINSERT INTO t VALUES ('žluť');",
        'DROP TABLE t;',
      ),
      'mé migrations/2_b.TS': "// second\nexport const up: string = `-- why\nINSERT INTO t VALUES ('🙂')`;\n",
    };
    p.put(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, FORMS[form](text)])));
    p.env = {};
    await p.ok('commit');
    expect((await p.column('SELECT s FROM t')).sort()).toEqual(['žluť', '🙂']);
  });

  test('in a legacy code page are refused with their line, until `encoding` names it', async () => {
    const p = await project(engine, {
      '1_a.sql': Buffer.from("CREATE TABLE t (s text);\nINSERT INTO t VALUES ('caf\xe9 \x80')", 'latin1'),
      '2_b.sql': "INSERT INTO t VALUES ('é')",
    });
    expect(await failureOf(p.migrator().commit())).toMatchObject({
      file: '1_a.sql',
      line: 2,
      message: expect.stringContaining('0xE9'),
      hint: expect.stringContaining('`encoding`'),
    });
    await p.migrator({ encoding: 'windows-1252' }).commit();
    expect((await p.column('SELECT s FROM t')).sort()).toEqual(['café €', 'é']);
  });

  test('never run a statement only as far as a NUL character, in SQL or in code', async () => {
    const cut = 'DELETE FROM kept\0 WHERE id = 1';
    for (const files of [{ '1_a.sql': cut }, { '1_a.js': `exports.up = (db) => db.execute(${JSON.stringify(cut)})` }]) {
      const p = await project(engine, files);
      await p.query('CREATE TABLE kept (id int); INSERT INTO kept VALUES (1), (2)');
      expect([(await p.run('commit')).code, await p.column('SELECT id FROM kept')]).toEqual([1, [1, 2]]);
    }
  });

  test('keep the line ends inside a string, which are data', async () => {
    const p = await project(engine, {
      '1_a.sql': "CREATE TABLE t (s text);\r\nINSERT INTO t -- note\r VALUES ('a\r\nb\rc')",
    });
    await p.migrator().commit();
    expect(await p.column('SELECT s FROM t')).toEqual(['a\r\nb\rc']);
  });
});

test('a file beyond the limit is refused without being read', async () => {
  const p = await project('sqlite', { '1_a.sql': '' });
  truncateSync(`${p.dir}/1_a.sql`, 401e6);
  expect((await failureOf(p.migrator().commit())).message).toContain('the limit is 400 MB');
});
