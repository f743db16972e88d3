import { expect, test } from 'vitest';
import { emptyModel } from '../../src/engines/schema/model.js';
import { renamesIn } from '../../src/schema/renames.js';
import { DIALECTS } from '../../src/sql/dialects/all.js';
import { splitScript } from '../../src/sql/split.js';
import { objectionTo } from '../../src/verify/suggest-down.js';

const statementsOf = (engine, text) => splitScript({ text, file: '1_a.sql' }, DIALECTS[engine]);

test.each([
  ['postgres', 'ALTER TABLE t DROP key; ALTER TABLE t ADD key text', 'its ALTER on line 1 destroys data'],
  ['postgres', 'ALTER TABLE t RENAME TO u; DROP TABLE u', 'its DROP on line 1 destroys data'],
  ['postgres', 'ALTER TABLE t RENAME TO u; INSERT INTO u VALUES (1)', 'its INSERT on line 1 changes data'],
  ['mysql', 'ALTER TABLE t DROP a, RENAME TO u', 'its ALTER on line 1 destroys data'],
  ['mysql', 'ALTER TABLE t TRUNCATE PARTITION p', 'its ALTER on line 1 destroys data'],
  ['mysql', 'CREATE OR REPLACE TABLE t (a int)', 'its CREATE on line 1 destroys data'],
  ['mysql', 'ALTER TABLE t DROP KEY k; CREATE TABLE n (a int); INSERT INTO n VALUES (1)', undefined],
  ['postgres', 'CREATE OR REPLACE VIEW v AS SELECT 1', undefined],
])('on %s, the objection to a down for %j is %j', (engine, text, expected) => {
  const before = { ...emptyModel(engine), tables: [{ name: 't' }] };
  expect(objectionTo({ up: { kind: 'sql', statements: statementsOf(engine, text) } }, before)).toBe(expected);
});

test('renames are found beside each other, and for a column with the name of a keyword', () => {
  const table = { name: 't' };
  expect(renamesIn(statementsOf('mysql', 'ALTER TABLE t RENAME TO u, CHANGE a b int, RENAME KEY i TO j'))).toEqual([
    { table, column: 'a', to: 'b' },
    { table, to: 'u' },
  ]);
  expect(renamesIn(statementsOf('postgres', 'ALTER TABLE t RENAME key TO name'))).toEqual([
    { table, column: 'key', to: 'name' },
  ]);
});
