import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { findProgram, mariadbArguments } from '../support/programs.js';
import { engines, has, project, servers } from '../support/project.js';

const COMMON = `CREATE TABLE a (id int PRIMARY KEY, s text); CREATE TABLE b (id int, FOREIGN KEY (id) REFERENCES a (id));
  INSERT INTO a VALUES (1, 'it''s; 🙂\n-- migrate:down\n'), (2, NULL); INSERT INTO b VALUES (1); CREATE VIEW v AS SELECT id FROM a;`;
const EXTRA = {
  sqlite:
    "CREATE VIRTUAL TABLE f USING fts5(s); INSERT INTO f VALUES ('needle'); CREATE TABLE n (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO n VALUES (9); CREATE TRIGGER t AFTER INSERT ON b BEGIN SELECT 1; END",
  postgres: `CREATE TABLE n (id serial, j jsonb, raw bytea); INSERT INTO n (j, raw) VALUES ('{}', '\\x00ff'); CREATE FUNCTION f() RETURNS int LANGUAGE sql ${has('postgres', 'atomicBodies') ? 'BEGIN ATOMIC SELECT 1; END' : "AS 'SELECT 1;'"}`,
  mysql:
    "CREATE TABLE n (id int, raw blob) ENGINE=MyISAM; INSERT INTO n VALUES (1, X'00ff'); CREATE TRIGGER t AFTER INSERT ON b FOR EACH ROW BEGIN DO 1; DO 2; END; CREATE PROCEDURE p() BEGIN SELECT 1; END",
};

function dump({ engine, url }) {
  const run = (program, ...args) => execFileSync(findProgram(program), args, { encoding: 'utf8' });
  if (engine === 'sqlite') return run('sqlite3', url.slice('sqlite:'.length), '.dump');
  if (engine === 'postgres') return run('pg_dump', url);
  return run('mariadb-dump', ...mariadbArguments(url), '--routines', '--hex-blob');
}

describe.runIf(servers.clients).each(engines)("what %s's own dump program wrote", (engine) => {
  test.runIf(has(engine, 'dump'))('runs as a migration, and gives the same database', async () => {
    const [source, target] = [await project(engine), await project(engine)];
    await source.query(COMMON + EXTRA[engine]);
    const after = engine === 'sqlite' ? "SELECT * FROM f('needle')" : 'SELECT * FROM v';
    target.write({ '1_dump.sql': dump(source), '2_after.sql': after });
    await target.ok('commit');
    await target.query('DROP TABLE migrations');
    const essence = (p) =>
      dump(p)
        .replace(/^(-- (?!migrate)|\\(un)?restrict).*/gm, '')
        .replace(/(utf8mb4|latin1)_\w+_ci/g, '');
    expect(essence(target)).toBe(essence(source));
  });
});

describe.each(engines)('a dump of several megabytes on %s', { tags: 'long' }, (engine) => {
  const ROWS = 900;
  const inserts = (text, end = '\n') =>
    Array.from({ length: ROWS }, (_, i) => `INSERT INTO t VALUES (${i}, '${text.padEnd(10_000, '.')}');${end}`).join(
      '',
    );
  const TABLE = 'CREATE TABLE t (id int, s text);\n';
  const storedHash = (...parts) =>
    `sha256:${parts.reduce((sum, part) => sum.update(`${Buffer.byteLength(part)}:`).update(part), createHash('sha256')).digest('hex')}`;

  test.each([
    ['characters of several bytes', 'é🙂'.repeat(500), '\r\n'],
    ['strings that look like the start of a statement', `${'.'.repeat(5000)};\nINSERT INTO t;\nINSERT `, '\n'],
    ['all on one line', 'é', ' '],
  ])('keeps its rows and its hash: %s', async (_, text, end) => {
    const [up, down] = [TABLE + inserts(text, end), 'DROP TABLE t;'];
    const p = await project(engine, { '1_a.up.sql': up, '1_a.down.sql': down });
    await p.ok('commit');
    expect(await p.query('SELECT count(*), min(s), max(s) FROM t')).toEqual([
      [ROWS, text.padEnd(10_000, '.'), text.padEnd(10_000, '.')],
    ]);
    expect(await p.column('SELECT file_hash FROM migrations')).toEqual([storedHash(up, down)]);
    p.write({ '1_a.up.sql': up.replace(`(${ROWS - 1},`, '(-10,') });
    expect(await p.states()).toEqual(['modified']);
  });

  test('keeps a down at its end out of the up, fills a placeholder there, and names the line of a fault', async () => {
    const last = `INSERT INTO nowhere VALUES (-1, '\${who}');\n-- migrate:down\nDROP TABLE t;`;
    const p = await project(engine, { '1_a.sql': `-- migrate:up\n${TABLE}${inserts('x')}${last}` });
    expect((await p.json('commit')).error).toMatchObject({ line: ROWS + 3 });
    p.edit('1_a.sql', 'nowhere', 't');
    p.configure({ placeholders: { who: 'me' } });
    await p.ok('commit');
    expect(await p.query('SELECT count(*), min(s) FROM t')).toEqual([[ROWS + 1, 'me']]);
    await p.ok('rollback');
    expect(await p.tables()).toEqual([]);
  });

  test('is read in its code page when only a late byte is not UTF-8', async () => {
    const bytes = Buffer.from(`${TABLE}${inserts('x')}INSERT INTO t VALUES (-1, 'é');`, 'latin1');
    const p = await project(engine, { '1_a.sql': bytes });
    expect((await p.json('commit')).error).toMatchObject({ code: 'MIGRATION_INVALID', line: ROWS + 2 });
    p.configure({ encoding: 'windows-1252' });
    await p.ok('commit');
    expect(await p.column('SELECT s FROM t WHERE id < 0')).toEqual(['é']);
    expect(await p.column('SELECT file_hash FROM migrations')).toEqual([storedHash(bytes)]);
  });
});

test('a dump is never joined on the heap: not for a trigger where it is cut, a warning or a fault', async () => {
  const rows = (count) => `INSERT INTO t VALUES ('${'.'.repeat(9970)}');\n`.repeat(count);
  const trigger = `CREATE TRIGGER x AFTER DELETE ON t BEGIN SELECT 1;\n${rows(100)}END;\n`;
  const text = `CREATE TABLE t (s text);\n${rows(400)}${trigger}${rows(5000)}-- down\nINSERT INTO nowhere VALUES (1);`;
  const p = await project('sqlite', { '1_a.sql': text });
  const { stdout, stderr } = await p.start(['commit', '--json'], { env: { NODE_OPTIONS: '--max-old-space-size=40' } })
    .done;
  expect(stderr).toContain('the comment on line 5504 is no marker');
  expect(JSON.parse(stdout).error).toMatchObject({ code: 'MIGRATION_FAILED', line: 5505 });
});
