import { describe, expect, test } from 'vitest';
import { engines, project, sections } from '../support/project.js';

const TABLES = `CREATE TABLE users (id int PRIMARY KEY, fax varchar(20), note varchar(20));
  CREATE TABLE logs (id int PRIMARY KEY, fax varchar(20));`;
const ADD_FAX = 'ALTER TABLE users ADD fax varchar(20);';
const ADD_LOGS = 'CREATE TABLE logs (id int PRIMARY KEY, fax varchar(20));';
const COLUMN = '-- migrate:allow drop-column\n';
const TABLE = '-- migrate:allow drop-table\n';

/** What `verify --rows` says of one migration: `accepted`, or the losses that it reports. */
async function lossesOf(engine, file, text) {
  const p = await project(engine, { '1_tables.sql': TABLES, [`2_${file}`]: text });
  const [{ result, rows }] = (await p.migrator().verify({ rows: true, limit: 1 })).migrations;
  if (result === 'ok' && rows.allowed === 'data-loss') return 'accepted';
  return result === 'loses-rows'
    ? rows.changes.map(({ table, column }) => (column ? `${table}.${column}` : table))
    : result;
}

describe.each(engines)('marks on %s', (engine) => {
  test.each([
    ['a column', `${COLUMN}ALTER TABLE users DROP fax;`, ADD_FAX, 'accepted'],
    ['a table', `${TABLE}DROP TABLE logs;`, ADD_LOGS, 'accepted'],
    [
      'no other loss',
      `${COLUMN}ALTER TABLE users DROP fax;\nALTER TABLE users DROP note; UPDATE logs SET fax = NULL;`,
      `${ADD_FAX} ALTER TABLE users ADD note varchar(20);`,
      ['logs.fax', 'users.note'],
    ],
    [
      'a column under its earlier names',
      `ALTER TABLE users RENAME TO people; ALTER TABLE people RENAME COLUMN fax TO old;\n${COLUMN}ALTER TABLE people DROP old;`,
      `ALTER TABLE people RENAME TO users; ${ADD_FAX}`,
      'accepted',
    ],
  ])('the mark of a drop accepts %s', async (_, up, down, expected) => {
    // MySQL 5.7 has no RENAME COLUMN.
    const text = engine === 'mysql' ? up.replace('RENAME COLUMN fax TO old', 'CHANGE fax old varchar(20)') : up;
    expect(await lossesOf(engine, 'drop.sql', sections(text, down))).toEqual(expected);
  });

  test('the export of code accepts what the code drops', async () => {
    const code = `export const allow = ['drop-column'];
      export async function up(db) {
        for (const name of ['fax']) await db.execute('ALTER TABLE users DROP ' + name);
        await db.execute('UPDATE users SET note = NULL');
      }
      export const down = '${ADD_FAX}';`;
    expect(await lossesOf(engine, 'code.ts', code)).toEqual(['users.note']);
  });
});

describe.each(engines.filter((engine) => engine === 'sqlite'))('marks in a rebuild on %s', (engine) => {
  const rebuild = (mark, copied) =>
    sections(
      `CREATE TABLE n (id int PRIMARY KEY, note varchar(20)); INSERT INTO n (${copied}) SELECT ${copied} FROM users;
${mark}DROP TABLE users; ALTER TABLE n RENAME TO users;`,
      ADD_FAX,
    );

  test.each([
    [COLUMN, 'id, note', 'accepted'],
    [COLUMN, 'id', ['users.note']],
    [TABLE, 'id, note', ['users.fax']],
  ])('%j with a copy of %s gives %j', async (mark, copied, expected) => {
    expect(await lossesOf(engine, 'rebuild.sql', rebuild(mark, copied))).toEqual(expected);
  });

  test("lint reads a module's allow as it reads a comment, and ignores what is no mark", async () => {
    const module = (allow) =>
      `export const allow = ${allow}; export const up = 'CREATE INDEX i ON t (a); ALTER TABLE t DROP b';`;
    const p = await project(engine, {
      '1_blocking.ts': module("['blocking']"),
      '2_both.ts': module("['blocking', 'drop-column']"),
      '3_own.ts': module("['admin', 'constructor', 7]"),
    });
    const { findings } = await p.migrator().lint({ engine: 'postgres' });
    expect(findings.map(({ file, rule }) => `${file} ${rule}`)).toEqual([
      '1_blocking.ts drop-column',
      '3_own.ts blocking-index',
      '3_own.ts drop-column',
    ]);
  });
});
