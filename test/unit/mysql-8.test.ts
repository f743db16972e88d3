// MySQL 8 cannot be started by this suite, so these tests use text and errors in its form.
import { expect, test } from 'vitest';
import { isRefusedForm } from '../../src/engines/mysql/live/alteration.js';
import { obstacleInChecks } from '../../src/engines/mysql/live/tool-limits.js';
import { mayDropOnlySome } from '../../src/engines/mysql/outcome.js';
import { alter } from '../../src/engines/mysql/schema/alter.js';
import { parseTable } from '../../src/engines/mysql/schema/parse-table.js';
import { emptyModel } from '../../src/engines/schema/model.js';
import { engineSpecificValues } from '../../src/sample-rows/engine-specific-values.js';
import { compareModels } from '../../src/schema/compare.js';
import { mysql } from '../../src/sql/dialects/mysql.js';
import { ownStatements } from '../../src/sql/own-statements.js';

const facts = { name: 't', engine: 'InnoDB', collation: 'utf8mb4_0900_ai_ci', isMariadb: false };

/** The text is written with double quotes where the server prints backticks. */
function model(items, options = '') {
  const text = `CREATE TABLE "t" (\n  "a" varchar(9) DEFAULT NULL${items}\n) ENGINE=InnoDB${options}`;
  return { ...emptyModel('mysql'), tables: [parseTable(text.replaceAll('"', '`'), facts)] };
}
const differences = (a, b) => compareModels(a, b, { expected: 'was', extra: 'is new' });
const changes = (from, to) => alter({ from, to }).map(({ sql }) => sql);
const strings = (text) =>
  model(`, "b" text DEFAULT (${text}), "c" text GENERATED ALWAYS AS (concat("a",${text})) VIRTUAL,
  KEY "k" ((concat("a",${text}))), CONSTRAINT "t_chk_1" CHECK (("a" <> ${text}))`);
const ROW_ID = ', "my_row_id" bigint unsigned NOT NULL AUTO_INCREMENT /*!80023 INVISIBLE */, PRIMARY KEY ("my_row_id")';

test.each([
  ['the character set of an ASCII string', strings("_latin1'new'"), strings("_utf8mb4'new'")],
  ['options that are off', model('', " COMPRESSION='None' /*!80016 ENCRYPTION='N' */"), model('')],
  ['a generated key', model(ROW_ID), model('')],
])('%s: no difference', (_, a, b) => {
  expect([...differences(a, b), ...differences(b, a), ...changes(a, b), ...changes(b, a)]).toEqual([]);
});

test.each([
  ['bytes against text', strings("_binary'new'"), strings("_utf8mb4'new'")],
  ['text beyond ASCII', strings("_latin1'é'"), strings("_utf8mb4'é'")],
  ['a generated key in place of a declared one', model(ROW_ID), model(', PRIMARY KEY ("a")')],
])('%s: a difference', (_, a, b) => {
  expect(differences(a, b)).not.toEqual([]);
});

test('encryption and compression are switched off in their own syntax', () => {
  expect(changes(model('', " COMPRESSION='zlib' ENCRYPTION='Y'"), model('')).join()).toMatch(
    /COMPRESSION='NONE',\s+ENCRYPTION='N'/,
  );
});

test.each([
  ['ER_INNODB_MAX_ROW_VERSION', 'No more columns can be added or dropped instantly.', true],
  ['ER_INNODB_INSTANT_ADD_DROP_NOT_SUPPORTED_MAX_SIZE', 'ALGORITHM=INSTANT', true],
  ['ER_INNODB_INSTANT_ADD_NOT_SUPPORTED_MAX_FIELDS', 'ALGORITHM=INSTANT', true],
  ['ER_INNODB_MAX_ROW_VERSION', "Unknown VIEW: 'v'", false],
])('%s with "%s" refuses the form: %s', (code, message, refuses) => {
  expect(isRefusedForm(Object.assign(new Error(message), { code }))).toBe(refuses);
});

test('the tool is ruled out for a table with a check before it copies', () => {
  const { tables } = strings("'x'");
  expect([obstacleInChecks('MySQL', tables), obstacleInChecks('MariaDB', tables)]).toEqual([
    expect.stringContaining('check'),
    undefined,
  ]);
});

test.each([
  ['MySQL', '8.0.36', false],
  ['MySQL', '5.7.44', true],
  ['MariaDB', '10.11.6', true],
])('a failed drop of two tables on %s %s may have dropped one: %s', (product, version, may) => {
  expect(mayDropOnlySome(ownStatements(['DROP TABLE a, b'], mysql)[0], { product, version })).toBe(may);
});

test('a sample shape has the SRID of its column', () => {
  const [value] = engineSpecificValues({ type: 'point', srid: '4326' }, 0, { text: (text) => `'${text}'` });
  expect(value).toBe("ST_GeomFromText('POINT(1 2)', 4326)");
});
