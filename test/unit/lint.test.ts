import { expect, test } from 'vitest';
import { LINT_RULES } from '../../src/config/lint-rules.js';
import { findingsOf } from '../../src/lint/findings.js';
import { DIALECTS } from '../../src/sql/dialects/all.js';
import { splitScript } from '../../src/sql/split.js';

function findings(engine, text, lint = undefined) {
  return findingsOf(
    {
      file: '1_a.sql',
      up: { kind: 'sql', transaction: true, statements: splitScript({ text, file: '1_a.sql' }, DIALECTS[engine]) },
    },
    engine,
    { lint },
  );
}
const rules = (engine, text) => findings(engine, text).map(({ rule }) => rule);

const CASES = [
  [
    'drop-table',
    'sqlite',
    'DROP TABLE t',
    'CREATE TABLE n (a); INSERT INTO n SELECT a FROM t; DROP TABLE t; ALTER TABLE n RENAME TO t',
  ],
  [
    'drop-table',
    'sqlite',
    'DROP TABLE t; CREATE TABLE t (a)',
    'ALTER TABLE t RENAME TO o; CREATE TABLE t (a); INSERT INTO t SELECT a FROM o; DROP TABLE o',
  ],
  ['drop-table', 'postgres', 'DROP SCHEMA s CASCADE', 'DROP SCHEMA s; DROP VIEW v; DROP INDEX i'],
  [
    'drop-column',
    'mysql',
    'ALTER TABLE t DROP a',
    'ALTER TABLE t DROP KEY a, DROP FOREIGN KEY f, ALTER a DROP DEFAULT',
  ],
  [
    'drop-column',
    'postgres',
    'ALTER TABLE ONLY t ADD b int, DROP COLUMN IF EXISTS "check"',
    'ALTER TABLE t ADD b int, DROP CONSTRAINT c, ALTER a DROP NOT NULL; ALTER TABLE t DROP b',
  ],
  ['drop-table', 'mysql', 'CREATE OR REPLACE TABLE t (a int)', 'CREATE OR REPLACE VIEW v AS SELECT 1'],
  ['drop-column', 'postgres', 'DROP TYPE s CASCADE', 'DROP TYPE s'],
  [
    'drop-column',
    'postgres',
    'CREATE TABLE IF NOT EXISTS t (a int); ALTER TABLE t DROP a',
    'CREATE TABLE IF NOT EXISTS t (a int); CREATE INDEX ON t (a); ALTER TABLE t ADD b int NOT NULL',
  ],
  [
    'drop-table',
    'postgres',
    'CREATE TABLE IF NOT EXISTS t (a int); ALTER TABLE t RENAME TO u; DROP TABLE u',
    'CREATE TABLE t (a int); ALTER TABLE t RENAME TO u; DROP TABLE u',
  ],
  ['truncate', 'mysql', 'ALTER TABLE t DROP PARTITION p', 'ALTER TABLE t ANALYZE PARTITION p'],
  ['truncate', 'postgres', 'TRUNCATE t', 'GRANT TRUNCATE ON t TO u'],
  ['rename-table', 'mysql', 'RENAME TABLE t TO u', 'ALTER TABLE t RENAME INDEX i TO j'],
  ['rename-column', 'sqlite', 'ALTER TABLE t RENAME a TO b', 'ALTER TABLE t ADD a; ALTER TABLE t RENAME COLUMN a TO b'],
  ['rename-column', 'mysql', 'ALTER TABLE t CHANGE a b int', 'ALTER TABLE t CHANGE a A int, ALGORITHM=INSTANT'],
  [
    'not-null-without-default',
    'postgres',
    'ALTER TABLE t ADD a numeric(9, 2) NOT NULL',
    'ALTER TABLE t ADD a int NOT NULL DEFAULT 0',
  ],
  [
    'not-null-without-default',
    'mysql',
    'ALTER TABLE t ADD (a int, b char(1) NOT NULL CHECK (b > 0))',
    'ALTER TABLE t ADD a int CHECK (a IS NOT NULL)',
  ],
  [
    'missing-where',
    'sqlite',
    'UPDATE t SET a = (SELECT 1 WHERE b)',
    'UPDATE t SET a = 1 WHERE b; INSERT INTO t VALUES (1) ON CONFLICT DO UPDATE SET a = 1',
  ],
  [
    'missing-where',
    'postgres',
    'WITH d AS (DELETE FROM t RETURNING *) SELECT 1 WHERE true',
    'CREATE TABLE u (a int REFERENCES t ON DELETE CASCADE); SELECT 1 FOR UPDATE',
  ],
  ['type-change', 'postgres', 'ALTER TABLE t ALTER COLUMN a TYPE bigint', "ALTER TABLE t ALTER type SET DEFAULT 'x'"],
  ['type-change', 'mysql', 'ALTER TABLE t MODIFY a bigint', 'ALTER TABLE t MODIFY a varchar(200), LOCK=NONE'],
  [
    'volatile-default',
    'postgres',
    'ALTER TABLE t ADD a uuid DEFAULT gen_random_uuid()',
    'ALTER TABLE t ADD a timestamptz DEFAULT now(), ALTER b SET DEFAULT random()',
  ],
  ['blocking-index', 'postgres', 'CREATE UNIQUE INDEX i ON t (a)', 'CREATE INDEX CONCURRENTLY i ON t (a)'],
  [
    'blocking-index',
    'postgres',
    'ALTER TABLE t ADD CONSTRAINT u UNIQUE (a)',
    'ALTER TABLE t ADD CONSTRAINT u UNIQUE USING INDEX i',
  ],
  [
    'blocking-foreign-key',
    'postgres',
    'ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES u',
    'ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES u NOT VALID, ADD b int REFERENCES u',
  ],
  [
    'blocking-check',
    'postgres',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0)',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID',
  ],
  [
    'set-not-null',
    'postgres',
    'ALTER TABLE t ALTER a SET NOT NULL',
    'ALTER TABLE t VALIDATE CONSTRAINT t_a_not_null; ALTER TABLE t ALTER a SET NOT NULL',
  ],
  [
    'set-not-null',
    'postgres',
    'ALTER TABLE t VALIDATE CONSTRAINT t_owner_fkey; ALTER TABLE t ALTER a SET NOT NULL',
    '-- migrate:allow blocking\nALTER TABLE t ALTER a SET NOT NULL',
  ],
  [
    'work-under-lock',
    'postgres',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID; ALTER TABLE t VALIDATE CONSTRAINT c',
    'ALTER TABLE t VALIDATE CONSTRAINT c; ALTER TABLE t ADD b int',
  ],
  [
    'work-under-lock',
    'postgres',
    'ALTER TABLE t ADD b int; UPDATE t SET b = a WHERE b IS NULL',
    'ALTER TABLE t ADD b int; UPDATE t SET b = a WHERE id = 1',
  ],
  [
    'mixed-schema-and-data',
    'mysql',
    'ALTER TABLE t ADD a int; UPDATE t SET a = 1 WHERE b; UPDATE t SET a = 2 WHERE c',
    'CREATE TABLE n (a int); INSERT INTO n VALUES (1)',
  ],
];

test.each(CASES)('%s on %s fires for %j, and not for %j', (rule, engine, fires, near) => {
  expect([rules(engine, fires), rules(engine, near)]).toEqual([[rule], []]);
  expect(findings(engine, fires, { [rule]: 'off' })).toEqual([]);
  if (!/DROP (SCHEMA|TYPE)/.test(fires)) expect(rules(engine, `CREATE TABLE t (a int); ${fires}`)).toEqual([]);
  expect(rules(engine, `-- ${fires}\nSELECT '${fires}' /* ${fires} */`)).toEqual([]);
});

test('every rule has a case', () => {
  expect(new Set(CASES.map(([rule]) => rule))).toEqual(new Set(Object.keys(LINT_RULES)));
});

test('what blocks PostgreSQL does not fire elsewhere', () => {
  for (const engine of ['sqlite', 'mysql'])
    expect(rules(engine, 'CREATE INDEX i ON t (a); ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0)')).toEqual([]);
});

test('an allow comment accepts one statement, and a finding has the line of its clause', () => {
  const text =
    '-- migrate:allow drop-table, truncate because it is unused\nDROP TABLE a; -- migrate:allow drop-table\nDROP TABLE b;\nALTER TABLE t\n  ADD c int,\n  DROP d';
  expect(findings('postgres', text)).toMatchObject([
    { rule: 'drop-table', line: 3 },
    { rule: 'drop-column', line: 6 },
  ]);
  expect(() => findings('postgres', '-- migrate:allow drop-tabel\nDROP TABLE a')).toThrow('no lint rule "drop-tabel"');
});

test.each([
  ...['key', 'index', 'partition', 'period', 'system', 'exclude', 'spatial'].flatMap((word) => [
    ['postgres', `ALTER TABLE t DROP ${word}`, ['drop-column']],
    ['postgres', `ALTER TABLE t ADD ${word} text NOT NULL`, ['not-null-without-default']],
    ['postgres', `ALTER TABLE t RENAME ${word} TO name`, ['rename-column']],
    ['postgres', `ALTER TABLE t ALTER ${word} TYPE bigint`, ['type-change']],
  ]),
  ['sqlite', 'ALTER TABLE t DROP key', ['drop-column']],
  ['mysql', 'ALTER TABLE t DROP period, DROP KEY k', ['drop-column']],
  ['postgres', 'ALTER TABLE t ALTER s SET EXPRESSION AS (c * 2)', ['type-change']],
  ['postgres', 'ALTER TABLE t SET TABLESPACE slow', ['type-change']],
  ['mysql', 'ALTER TABLE t CONVERT TO CHARACTER SET latin1', ['type-change']],
  ['mysql', 'ALTER TABLE t DROP COLUMN note, RENAME TO u', ['drop-column', 'rename-table']],
  ['mysql', 'ALTER TABLE t RENAME u, ADD a int NOT NULL', ['not-null-without-default', 'rename-table']],
  ['mysql', 'CREATE TABLE n (a int); RENAME TABLE t TO o, n TO t; DROP TABLE o', ['rename-table', 'drop-table']],
  [
    'mysql',
    'CREATE TABLE n (a int); RENAME TABLE n TO m; RENAME TABLE t TO n; DROP TABLE n',
    ['rename-table', 'drop-table'],
  ],
  ['postgres', 'ALTER TABLE t ADD IF NOT EXISTS a int; ALTER TABLE t DROP a', ['drop-column']],
  ['postgres', 'ALTER TABLE t ADD a int; ALTER TABLE t RENAME a TO b; ALTER TABLE t DROP b', []],
  ['postgres', 'ALTER TABLE t ADD a int; WITH x AS (SELECT 1) UPDATE t SET a = 1 WHERE b', ['work-under-lock']],
  ['mysql', 'CREATE TABLE n (a int); UPDATE n, t SET t.v = n.a', ['missing-where', 'mixed-schema-and-data']],
  ['mysql', 'CREATE TABLE n (a int); UPDATE t, n SET n.a = t.v', []],
  ['mysql', 'UPDATE n JOIN t ON t.id = n.id SET t.v = n.a', []],
])('on %s, %j gives %j', (engine, text, expected) => {
  expect(rules(engine, text)).toEqual(expected);
});

test.each([
  'UPDATE small, big b SET b.v = small.n',
  'DELETE b FROM small, big b',
  'WITH x AS (SELECT 1) UPDATE x, big SET v = 1',
])('%j is said to take the rows of the table that it changes', (text) => {
  expect(findings('mysql', text).map(({ message }) => message)).toEqual([expect.stringContaining('every row of big,')]);
});
