import { expect, test } from 'vitest';
import { readSection, readSections } from '../../src/migrations/sections.js';
import { mysql } from '../../src/sql/dialects/mysql.js';
import { postgres } from '../../src/sql/dialects/postgres.js';

function read(text, dialect = postgres, warnings = []) {
  const { up, down } = readSections({ text, file: 'x.sql' }, dialect, warnings);
  return [up, down].map(({ statements }) => statements.map((statement) => statement.text).join('; '));
}

test.each([
  ['-- migrate:up', '-- migrate:down'],
  ['--migrate:UP', '  --MIGRATE : Down  '],
  ['-- +goose Up\n-- +goose StatementBegin', '-- +goose StatementEnd\n-- +goose down'],
  ['-- +migrate Up notransaction', '-- +migrate Down'],
  ['-- Up Migration', '---- down migration ----'],
  ['-- Up', '-- Down'],
  ['', '-- migrate:down'],
  ['', '-- Down Migration'],
])('reads %j and %j as markers, also after a statement without a terminator', (up, down) => {
  for (const dialect of [postgres, mysql])
    expect(read(`${up}\nDO 1\n${down}\nDO 2;`, dialect)).toEqual(['DO 1', 'DO 2']);
});

test('the down may come first', () => {
  expect(read('-- Down Migration\nDO 2;\n-- Up Migration\nDO 1;')).toEqual(['DO 1', 'DO 2']);
});

test('a marker inside a string or a block comment is text', () => {
  expect(read("SELECT '\n-- migrate:down\n'; /* see\n-- migrate:down\n*/ DO 2")[1]).toBe('');
});

test('a bare "-- Down" without "-- Up" is a comment, with a warning', () => {
  const warnings = [];
  expect(read('DO 1;\n-- Down\nDO 2;', postgres, warnings)).toEqual(['DO 1; DO 2', '']);
  expect(warnings).toEqual([expect.stringContaining('line 2')]);
});

test.each([
  '-- migrate up to 100 rows',
  '-- Migrate: users first',
  '-- migrate data',
  '-- Down migration is not possible',
  '-- migrated',
])('%s is an ordinary comment', (comment) => {
  expect(read(`DO 1;\n${comment}\nDO 2;`)).toEqual(['DO 1; DO 2', '']);
});

test.each([
  '-- migrate down',
  '-- migrate:dwon',
  '-- migrat:down',
  '-- migration:down',
  '-- migrate::down',
  '-- migrate_down',
  '-- migrate:rollback',
  '-- migrate:down;',
  '-- migrate:down transaction:flase',
  '-- DOWN',
  '-- ==== Down ====',
  '-- rollback',
  '--//@UNDO',
  '---- create above / drop below ----',
  '-- goose Down',
  '-- +goose Dwon',
  '-- +goose ENVSUB ON',
  '/* migrate:down */',
  '# migrate:down',
  'DO 3; -- migrate:down',
  '-- migrate:up',
])('%s is an error, so that the down never runs with the up', (marker) => {
  expect(() => read(`-- migrate:up\nDO 1;\n${marker}\nDO 2;`, mysql)).toThrow(
    expect.objectContaining({ code: 'MIGRATION_INVALID', line: 3 }),
  );
});

test('SQL before the up marker is an error', () => {
  expect(() => read('DO 0;\n-- migrate:up\nDO 1;')).toThrow(/before the first marker/);
});

test('a file of a pair has no sections, and may not hide one', () => {
  const pair = (text) => readSection({ text, file: 'x.up.sql' }, postgres, 'up');
  expect(pair('-- Up\nDO 1;\n-- Down\nDO 2;').statements).toHaveLength(2);
  expect(() => pair('DO 1;\n-- migrate:down\nDO 2;')).toThrow(/section marked down/);
});

test.each([
  ['-- migrate:up transaction:false\nDO 1;\n-- migrate:down\nDO 2', [false, true]],
  ['-- +goose NO TRANSACTION\n-- +goose Up\nDO 1;', [false, false]],
  ['-- morph:nontransactional\nDO 1;', [false, false]],
  ['-- no-transaction\nDO 1;', [false, false]],
])('%j asks for no transaction', (text, expected) => {
  const { up, down } = readSections({ text, file: 'x.sql' }, postgres, []);
  expect([up.transaction, down.transaction]).toEqual(expected);
});
