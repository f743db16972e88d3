import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, table } from '../support/project.js';

const create = (name) => `'CREATE TABLE ${name} (id int)'`;

describe.each(['module', 'commonjs'])('in a package of type %s', (type) => {
  test('every kind of module loads, from a folder with an awkward name', async () => {
    const p = await project('sqlite', {}, { prefix: 'my #1 äpp 100% ' });
    p.put({
      'package.json': JSON.stringify({ type }),
      'lib/names.ts': "export enum Names { Imported = 'imported' }",
      'node_modules/pkg/package.json': '{"name":"pkg","type":"module","exports":"./i.js"}',
      'node_modules/pkg/i.js': "export default await Promise.resolve('packaged');",
    });
    p.write({
      '01_a.ts': `enum E { A } export const up = (): string => ${create('ts')}; export const name = 'Named' + E.A;`,
      '02_a.mts': `export default { name: 'Object', up: ${create('mts')} };`,
      '03_a.cts': `export = { up: ${create('cts')} as string };`,
      '04_a.js': `export default class Migration { static sql = ${create('esm')}; static up() { return this.sql; } }`,
      '05_a.js': `module.exports = { up() { return ${create('cjs_in_js')}; } };`,
      '06_a.mjs': `export const up = await Promise.resolve(import.meta.url && ${create('mjs')});`,
      '07_a.cjs': `require('node:path'); exports.up = ${create('cjs')};`,
      '08_a.TS':
        "import { Names } from '../../lib/names.js'; import pkg from 'pkg';\nexport const up = 'CREATE TABLE ' + Names.Imported + '_' + pkg + ' (id int)';",
      '09_a.ts': `namespace N { export const sql = ${create('namespaced')}; } export const up = N.sql;`,
      '10_a.ts':
        "import { type Db, sql } from 'milepost'; export const up = (db: Db) => db.execute(sql`CREATE TABLE tagged (id int)`);",
    });
    expect((await p.ok('commit')).stderr).not.toMatch(/warning/i);
    expect(await p.tables()).toEqual([
      'cjs',
      'cjs_in_js',
      'cts',
      'esm',
      'imported_packaged',
      'mjs',
      'mts',
      'namespaced',
      'tagged',
      'ts',
    ]);
    expect((await p.json('status')).migrations.slice(0, 4).map(({ name }) => name)).toEqual([
      'Named0',
      'Object',
      'A',
      'A',
    ]);
  });
});

test.each([
  ['export const down = "x"', 'exports no `up`'],
  ['export function up() {}', '`up` gives nothing'],
  ['export function up() { return Promise.resolve("SELECT 1"); }', 'returns a promise'],
  ['export const up = ["SELECT 1"]', 'an array'],
  ['export const up = "SELECT 1"; export const transaction = "false"', 'true or false'],
  ['export const up = (db, done) => {}', 'takes 2 parameters'],
  ['export const up = ""; export const transactions = false', '`transactions` means nothing'],
  ['export function up() { return missing; }', 'missing is not defined'],
  ['export const up = "CREATE TABLE " + later + " (id int)"; export const later = "t"', 'before initialization'],
  ['\nexport function up( {', 'syntax error'],
  ['import "./absent.js"; export const up = ""', 'absent.js'],
  ['await new Promise(() => {}); export const up = ""', 'never settle'],
])('%j gets one clear message', async (source, message) => {
  const p = await project('sqlite', { '1_a.ts': source });
  expect(await p.json('commit')).toMatchObject({
    exit: 1,
    error: { code: 'MIGRATION_INVALID', file: '1_a.ts', message: expect.stringContaining(message) },
  });
});

describe.each(engines)('layouts on %s', (engine) => {
  test('files, pairs and folders run in numeric order, and back', async () => {
    const [up, down] = [(name) => `CREATE TABLE ${name} (id int)`, (name) => `DROP TABLE ${name}`];
    const p = await project(engine, {
      'V1-a.sql': table('a'),
      '002_b.up.sql': up('b'),
      '002_b.down.sql': down('b'),
      '10.c/up.sql': up('c'),
      '10.c/down.sql': down('c'),
      '20260101120000124_a.SQL': table('e'),
      '20260101120000123_z/migration.sql': up('d'),
      '20260101120000123_z/down.sql': down('d'),
    });
    expect(ids(await p.migrator().commit())).toEqual([
      'V1-a',
      '002_b',
      '10.c',
      '20260101120000123_z',
      '20260101120000124_a',
    ]);
    await p.migrator().rollback();
    expect(await p.tables()).toEqual([]);
  });
});

test('folders sort as text, as in Prisma and Diesel', async () => {
  const p = await project('sqlite', {
    '20240101000000_a/migration.sql': '',
    '202401020000000_long/migration.sql': '',
    '20240103000000_c/migration.sql': '',
    'migration_lock.toml': '',
  });
  expect(ids(await p.migrator().status())).toEqual(['20240101000000_a', '202401020000000_long', '20240103000000_c']);
});

test('only migrations are found, and other scripts get a warning', async () => {
  const strays = [
    '1_a.d.ts',
    '1_a.d.mts',
    '1_a.js.map',
    '.1_a.js.swp',
    '_helper.ts',
    'README.md',
    'seed.sql',
    '2_b.py',
  ];
  const p = await project('sqlite', {
    '1_a.js': "exports.up = 'SELECT 1'",
    ...Object.fromEntries(strays.map((name) => [name, '?'])),
  });
  expect(ids(await p.migrator().status())).toEqual(['1_a']);
  expect(p.events.map(({ message }) => message.split(' ')[0]).sort()).toEqual(['2_b.py', 'seed.sql']);
});

test.each([[['1_a.sql', '1_a.ts']], [['1_a.js', '1_a.mjs']], [['1_a.sql', '1_a.up.sql']], [['1_a.sql', '1_a/up.sql']]])(
  '%j have one id, which is an error',
  async (files) => {
    const p = await project('sqlite', Object.fromEntries(files.map((name) => [name, ''])));
    expect((await failureOf(p.migrator().commit())).message).toContain('have the same id, 1_a');
  },
);

test.each([
  ['1_a.sql', '1_a_down.sql'],
  ['1_a_up.sql', '1_a.rollback.sql'],
  ['001.do.a.sql', '001.undo.a.sql'],
])('%s and %s are refused, since the down would run as an up', async (up, down) => {
  const p = await project('sqlite', { [up]: '', [down]: '' });
  expect((await failureOf(p.migrator().commit())).message).toContain(`${down} seems to be the down`);
});

test.each([
  'export const up = "SELECT 1", down = "SELECT 2";',
  'export const up: string = "SELECT 1" // first\n /* then, ** */ , down = "SELECT 2";',
  'export let up, down = "SELECT 2"; up = "SELECT 1";',
  'export const { up } = { up: "SELECT 1" }, down = "SELECT 2";',
])('%j exports both names', async (source) => {
  const p = await project('sqlite', { '1_a.ts': source });
  await p.ok('commit');
  expect((await p.json('rollback', '--yes')).exit).toBe(0);
});
