import { expect, test } from 'vitest';
import { isQuick as onMysql } from '../../src/engines/mysql/quick.js';
import { traceableOf } from '../../src/engines/mysql/tracer.js';
import { isQuick as onSqlite } from '../../src/engines/sqlite/quick.js';
import { DIALECTS } from '../../src/sql/dialects/all.js';
import { splitScript } from '../../src/sql/split.js';

const work = (engine, text) => ({ statements: splitScript({ text, file: '1_a.sql' }, DIALECTS[engine]) });
const T = 'CREATE TABLE t (a int);';

test.each([
  [true, `${T} CREATE UNIQUE INDEX i ON t (a); ALTER TABLE t ADD b text`],
  [true, `${T} INSERT INTO \`t\` (a, \`b\`) VALUES (-1.5, 'f(x)'), (NULL, NOW())`],
  [true, 'CREATE TABLE t (a int REFERENCES p (id)) ENGINE = InnoDB'],
  [false, 'CREATE TABLE t (a int REFERENCES p (id)); INSERT INTO t VALUES (1)'],
  [false, `${T} INSERT INTO t VALUES (f())`],
  [false, `${T} INSERT INTO t VALUES (\`f\`())`],
  [false, `${T} INSERT INTO t VALUES (NEXT VALUE FOR s)`],
  [false, `${T} INSERT INTO old VALUES (1)`],
  [false, `${T} ALTER TABLE t RENAME TO u`],
  [false, 'CREATE TABLE IF NOT EXISTS t (a int)'],
  [false, 'CREATE TABLE .t (a int)'],
  [false, 'CREATE TABLE t LIKE other.m'],
  [false, 'CREATE TABLE t (a int) ENGINE=CONNECT'],
  [false, 'CREATE TABLE t AS SELECT 1'],
  [false, 'DELIMITER $$\nCREATE TABLE t (a int); DROP TABLE u$$'],
])('quick on MySQL is %s for %s', (quick, text) => {
  expect(onMysql(work('mysql', text))).toBe(quick);
});

test.each([
  [true, `${T} INSERT INTO old VALUES (1); UPDATE old SET a = 2; DROP TABLE t`],
  [false, 'INSERT INTO t SELECT * FROM u'],
  [false, 'UPDATE t SET a = 1 FROM u'],
  [false, 'CREATE TEMP TABLE t (a)'],
  [false, 'PRAGMA defer_foreign_keys = ON'],
  [false, `INSERT INTO t VALUES ('${'x'.repeat(30_000)}')`],
])('quick on SQLite is %s for case %#', (quick, text) => {
  expect(onSqlite(work('sqlite', text))).toBe(quick);
});

test.each([
  [[1, 2, 3], `${T} CREATE UNIQUE INDEX by_a ON t (a); CREATE TABLE u (a int)`],
  [[1, 4], `${T} INSERT INTO t VALUES ('by_a'); ALTER TABLE t ADD b int; CREATE INDEX by_a ON t (a)`],
  [[1], 'CREATE TABLE _AToB (a int)'],
  [[], 'CREATE TABLE Old (a int)'],
  [[], 'CREATE TABLE é (a int)'],
  [[1], `${T} ${T}`],
  [[1], `${T} CREATE INDEX IF NOT EXISTS by_a ON t (a)`],
  [[1, 2], `${T} CREATE INDEX by_a ON t (a); CREATE INDEX BY_A ON t (a)`],
  [[1], 'CREATE TABLE t (code int UNIQUE, KEY (code)); CREATE INDEX code_2 ON t (code)'],
  [[1], 'CREATE TABLE t (códe int UNIQUE); CREATE INDEX code ON t (códe)'],
  [[1], 'CREATE TABLE t (a int KEY); CREATE INDEX `PRIMARY` ON t (a)'],
])('on MySQL, statements %j are traceable in %s', (numbers, text) => {
  const { statements } = work('mysql', text);
  const traceable = traceableOf(statements, new Set(['old']));
  expect([...traceable].map((statement) => statements.indexOf(statement) + 1)).toEqual(numbers);
});
