// biome-ignore-all lint/suspicious/noTemplateCurlyInString: it must stay text.
import { describe, expect, test } from 'vitest';
import { readPhp } from '../../src/adopt/php.js';
import { query } from '../support/database.js';
import { engines, ids, project } from '../support/project.js';

function php(stamp, up, down = 'NULL', name = "'Name'") {
  return `<?php
use Semisedlak\\Migratte\\Migrations\\Migration;
// function up() { return 'no'; }
class Migration_${stamp} extends Migration
{
\tpublic static function getName(): string { return ${name}; }
\tpublic static function up(): string
\t{
\t\treturn ${up};
\t}
\tpublic static function down(): ?string { /* why */ return ${down}; }
}`;
}

test.each([
  ["'it\\'s \\\\ \\n $a'", "it's \\ \\n $a"],
  ['"a\\"\\n\\$b \\x41\\101\\u{17e} \\q \\\' $ 5"', 'a"\n$b AAž \\q \\\' $ 5'],
  ['<<<SQL\n  a \\" \\t}\n   SQLITE\n  SQL', 'a \\" \t}\n SQLITE'],
  ["<<<'SQL'\r\n$a \\n `b` {$c}\r\nSQL", '$a \\n `b` {$c}'],
  ['<<<"SQL"\nSQL', ''],
  ['\'a\' . "b"', 'ab'],
])('PHP reads %j as %j', (literal, text) => {
  expect(readPhp(Buffer.from(php('20260101_000000', literal))).up.toString()).toBe(text);
});

test.each(['"SELECT $id"', '<<<SQL\n{$a}\nSQL', "'a' . self::TABLE", "sprintf('a')"])('%j is real logic', (literal) => {
  expect(() => readPhp(Buffer.from(php('20260101_000000', literal)))).toThrow(/variable|more than return/);
});

test('a non-breaking space in the code is named, not read as a missing down', () => {
  const source = php('20260101_000000', "'a\u00a0'", "'b'");
  expect(readPhp(Buffer.from(source)).up.toString()).toBe('a\u00a0');
  expect(() => readPhp(Buffer.from(source.replace('function down', 'function\u00a0down')))).toThrow('non-breaking');
});

describe.each(engines)("Migratte's project on %s", (engine) => {
  test('keeps its ids, names, SQL, breakpoints and groups', async () => {
    const p = await project(engine, {
      '20260101_000000-a.php': php('20260101_000000', "'CREATE TABLE a (s text)'", 'FALSE', "'Ann\\'s table'"),
      '20260102_000000-b.php': php('20260102_000000', "'CREATE TABLE b (s text)'", '"DROP TABLE b"'),
      '20260103_000000-c.php': php(
        '20260103_000000',
        "<<<'SQL'\n-- UP: c\nINSERT INTO a VALUES ('`${x}` é');\nSQL",
        "'DELETE FROM a'",
      ),
      '20260104_000000-d.php': php('20260104_000000', "implode(';', [])"),
      'R__view.sql': 'SELECT 1',
    });
    const [key, time] = {
      sqlite: ['INTEGER PRIMARY KEY AUTOINCREMENT', '1772359200'],
      postgres: ['serial PRIMARY KEY'],
      mysql: ['int AUTO_INCREMENT PRIMARY KEY'],
    }[engine];
    const [group, at] = [engine === 'mysql' ? '`group`' : '"group"', time ?? "'2026-03-01 10:00:00'"];
    await p.query(`CREATE TABLE migrations (id ${key}, filename varchar(255), committed_at ${engine === 'postgres' ? 'timestamp' : 'DATETIME'}, ${group} int NOT NULL);
      INSERT INTO migrations (filename, committed_at, ${group}) VALUES ('20260101_000000-a.php', ${at}, 0), ('20260102_000000-b.php', ${at}, 4); CREATE TABLE a (s text); CREATE TABLE b (s text)`);
    expect((await p.json('commit')).error.hint).toContain('migrate adopt');
    expect((await p.migrator().adopt({ dryRun: true })).converted).toHaveLength(3);
    expect((await p.ok('adopt')).stderr).toContain('20260104_000000-d.php must be ported by hand');
    expect((await p.migrator().adopt()).converted).toEqual([]);
    expect((await p.migrator().status()).migrations.slice(0, 2)).toMatchObject([
      { file: '20260101_000000-a.ts', name: "Ann's table", state: 'committed', breakpoint: true, group: null },
      { breakpoint: false, group: 4, committedAt: '2026-03-01T10:00:00.000Z' },
    ]);
    p.write({ '20260104_000000-d.sql': '-- migrate:up\nSELECT 1\n-- migrate:down\nSELECT 1' });
    expect([(await p.migrator().commit()).group, await p.column('SELECT s FROM a')]).toEqual([5, ['`${x}` é']]);
    await p.migrator().rollback();
    expect(ids(await p.migrator().rollback())).toEqual(['20260102_000000-b']);
  });
});

test("Migratte's default SQLite file is the default where it exists", async () => {
  const p = await project('sqlite', { '1_a.sql': '' });
  await query(`sqlite:${p.root}/database/migratte.s3db`, 'CREATE TABLE a (id int)');
  p.env = {};
  expect((await p.ok('status')).stderr).toContain('the default is used: sqlite:database/migratte.s3db');
});
