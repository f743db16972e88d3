import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { findProgram, mariadbArguments } from '../support/programs.js';
import { engines, project, servers } from '../support/project.js';

const COMMON = `CREATE TABLE a (id int PRIMARY KEY, s text); CREATE TABLE b (id int, FOREIGN KEY (id) REFERENCES a (id));
  INSERT INTO a VALUES (1, 'it''s; 🙂\n-- migrate:down\n'), (2, NULL); INSERT INTO b VALUES (1); CREATE VIEW v AS SELECT id FROM a;`;
const EXTRA = {
  sqlite:
    "CREATE VIRTUAL TABLE f USING fts5(s); INSERT INTO f VALUES ('needle'); CREATE TABLE n (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO n VALUES (9); CREATE TRIGGER t AFTER INSERT ON b BEGIN SELECT 1; END",
  postgres:
    "CREATE TABLE n (id serial, j jsonb, raw bytea); INSERT INTO n (j, raw) VALUES ('{}', '\\x00ff'); CREATE FUNCTION f() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 1; END",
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
  test('runs as a migration, and gives the same database', async () => {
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
