import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { mysql } from '../../src/sql/dialects/mysql.js';
import { postgres } from '../../src/sql/dialects/postgres.js';
import { sqlite } from '../../src/sql/dialects/sqlite.js';
import { splitScript } from '../../src/sql/split.js';
import { operationOf } from '../../src/sql/statements/read.js';
import { originalColumn, originalSources, TableTracker } from '../../src/sql/statements/table-tracker.js';
import { baseTables, readCorpus } from '../live/corpus.js';
import { ourFacts, theirFacts } from './postgres-parser.js';

const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8');
const statementsIn = (text, dialect) => splitScript({ text, file: 'test.sql' }, dialect);
const read = (text, { rules } = mysql) => operationOf({ text, rules });

describe("the reader agrees with PostgreSQL's own parser", () => {
  test.each([
    ['the corpus', [baseTables('postgres'), ...readCorpus('postgres').flatMap(({ change, given }) => [change, given])]],
    ['every kind of object', [fixture('everything.postgres.sql'), fixture('supabase.sql')]],
    ['statements that are hard to read', [fixture('hard-to-read.postgres.sql')]],
  ])('on %s', async (_, scripts) => {
    const statements = scripts.flatMap((script) => statementsIn(script, postgres));
    expect(statements.length).toBeGreaterThan(40);
    for (const { text } of statements) expect.soft(ourFacts(text), text).toEqual(await theirFacts(text));
  });
});

describe('on MySQL', () => {
  test.each([
    ['DROP COLUMN note, RENAME TO u', ['drop-column', 'rename-table']],
    ['DROP KEY k, DROP `key`, DROP PRIMARY KEY', ['drop-constraint', 'drop-column', 'drop-constraint']],
    ['ADD vector int, ADD period int, ADD SYSTEM VERSIONING', ['add-column', 'add-column', 'table-setting']],
    ['ADD (a int, KEY (a)), LOCK = NONE, ALGORITHM COPY', ['add-list', 'lock', 'algorithm']],
    [
      'CHANGE a b int, MODIFY c int AFTER b, RENAME INDEX i TO j',
      ['redefine-column', 'redefine-column', 'rename-constraint'],
    ],
    ['ADD a int PARTITION BY KEY (a, b)', ['add-column', 'partition']],
    ['DROP PARTITION p1, p2', ['partition']],
    ['FORCE, ORDER BY a, b', ['table-setting', 'table-setting']],
    ['RENAME u, PAGE_COMPRESSED = 1', ['rename-table', 'other']],
  ])('ALTER TABLE t %s', (actions, kinds) => {
    expect(read(`ALTER TABLE t ${actions}`).actions.map(({ kind }) => kind)).toEqual(kinds);
  });

  test.each([
    ['UPDATE small, big SET big.v = small.n WHERE small.id = big.id', ['big'], ['small']],
    ['UPDATE IGNORE a x JOIN b FORCE INDEX FOR JOIN (i) USING (id) SET v = 1', ['a', 'b'], []],
    ['WITH w AS (SELECT * FROM a) UPDATE b, w SET b.v = w.v', ['b'], ['a']],
    ['DELETE x.* FROM a x LEFT JOIN b ON b.id = x.id', ['a'], ['b']],
    ['DELETE QUICK FROM x USING a AS x, b', ['a'], ['b']],
    ['DELETE FROM a WHERE id IN (SELECT id FROM b) ORDER BY id, n LIMIT 5', ['a'], ['b']],
    ['INSERT LOW_PRIORITY a TABLE b', ['a'], ['b']],
    ["REPLACE INTO a SELECT (REPLACE(n, 'x', 'y')) FROM b ON DUPLICATE KEY UPDATE n = 1, m = 2", ['a'], ['b']],
    ["LOAD DATA INFILE 'x' IGNORE INTO TABLE a", ['a'], []],
  ])('%s', (text, written, others) => {
    const { writes, reads } = read(text);
    const names = (tables) => tables.map(({ name }) => name);
    expect({ written: names(writes.flatMap(({ tables }) => tables)), others: names(reads) }).toEqual({
      written,
      others,
    });
  });

  test('each part keeps its own words', () => {
    const index = read('create unique index `I` using btree on d.t (a, b(5)) algorithm=inplace LOCK NONE');
    expect([index.head, index.table.source, index.definition].map(({ text }) => text)).toEqual([
      'unique index `I` using btree',
      'd.t',
      '(a, b(5))',
    ]);
    const [{ column }] = read('ALTER TABLE t ADD a timestamp(3) null DEFAULT now(3) ON UPDATE now(3) FIRST').actions;
    expect([column.type.text, ...column.clauses.map(({ kind, source }) => `${kind}: ${source.text}`)]).toEqual([
      'timestamp(3)',
      'null: null',
      'default: DEFAULT now(3)',
      'on-update: ON UPDATE now(3)',
      'other: FIRST',
    ]);
  });

  test('a definer does not hide what is created', () => {
    expect(read('CREATE DEFINER=`a`@`%` TRIGGER x BEFORE INSERT ON t FOR EACH ROW DO 1')).toMatchObject({
      object: 'trigger',
      table: { name: 't' },
    });
  });
});

test.each(['GRANT ALL ON t TO a', 'CREATE', 'ALTER TABLE', 'CREATE INDEX i', 'RENAME USER a TO b', 'ANALYZE SELECT 1'])(
  'what is not understood is other: %s',
  (text) => expect(read(text)).toEqual({ kind: 'other' }),
);

test.each([
  ['REINDEX TABLE system', ['TABLE'], 'system'],
  ['REINDEX (VERBOSE false) INDEX CONCURRENTLY schema.t', ['INDEX', 'CONCURRENTLY'], 't'],
  ['VACUUM FULL index', ['FULL'], 'index'],
])('a name is not taken for an option in %s', (text, options, name) => {
  expect(read(text, postgres)).toMatchObject({ options, names: [{ name }] });
});

test('any beginning of a statement can be read to its end', () => {
  const statements = statementsIn(fixture('hard-to-read.postgres.sql'), postgres);
  for (const dialect of [postgres, mysql, sqlite])
    for (const { text } of statements)
      for (let end = 0; end < text.length; end += 3)
        expect(JSON.stringify(read(text.slice(0, end), dialect))).toContain('kind');
});

describe('the tracker', () => {
  function after(script, dialect = postgres) {
    const tracker = new TableTracker({ ownSchemas: ['public'] });
    for (const statement of statementsIn(script, dialect)) tracker.note(operationOf(statement));
    return (name, schema = undefined) => tracker.get({ schema, name });
  }

  test('follows a table through renames and moves, and its columns too', () => {
    const table = after(`ALTER TABLE public.a RENAME TO b; ALTER TABLE b RENAME x TO y; ALTER TABLE b SET SCHEMA s;
      ALTER TABLE s.b RENAME TO c; ALTER TABLE s.c ADD x int; ALTER SCHEMA s RENAME TO z; CREATE TABLE a (id int)`);
    expect({
      original: table('c', 'z').original,
      columns: ['x', 'y'].map((name) => originalColumn(table('c', 'z'), name)),
      untouched: table('other', 'z').original,
      isGone: [table('b').isGone, table('other', 's').isGone],
      madeAgain: table('a').original,
    }).toEqual({
      original: { name: 'a' },
      columns: [undefined, 'x'],
      untouched: { schema: 's', name: 'other' },
      isGone: [true, true],
      madeAgain: undefined,
    });
  });

  test('follows a swap, copied rows and a temporary table that hides another', () => {
    const table = after(
      `RENAME TABLE a TO x, b TO a, x TO b; CREATE TABLE c SELECT * FROM a; CREATE TABLE d (id int);
      INSERT INTO d SELECT * FROM c; CREATE TEMPORARY TABLE e (id int); DROP TABLE e`,
      mysql,
    );
    expect([table('a').original, originalSources(table('d')), table('e').original]).toEqual([
      { name: 'b' },
      [{ name: 'b' }],
      { name: 'e' },
    ]);
  });
});
