import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { code, engines, has, project, serverEngines } from '../support/project.js';

const quoted = (...texts) => texts.map((text) => `'${text}'`);
const TEXTS = quoted('', ' ', "it''s", 'NULL', '{a,NULL}', '0', 'ž😀', '2024-03-04', 'a  ');
const DOCUMENTS = quoted(
  'null',
  '"123"',
  '"keep"',
  'true',
  '1.50',
  '[]',
  '[1, null, "x"]',
  '{"b": 1, "a": [9007199254740993, 0.1]}',
);
const LONG_DOCUMENTS = quoted('{"n": 0.12345678901234567890123, "a": 1.0}', '[1e400]', '12345678901234567890.5');
const INSTANTS = quoted('2024-03-04 10:00:00.123456', '2024-02-01 00:00:00', '1970-01-02 00:00:01');

/** Each engine's column types, with values at their edges as SQL. */
const TYPES = {
  sqlite: {
    integer: ['0', '-9223372036854775808', '9007199254740993', "'text'", '1.5'],
    real: ['0.1', '5', '1e308', '9e999', '-9e999', '5e-324'],
    text: [...TEXTS, "'a' || char(0) || 'b'", "'a\\b'"],
    blob: ["x''", "x'00ff'", '5', '5.0', "'5'"],
    '': ['5', '5.0', "'5'", "x'35'", '1e300'],
    boolean: ['0', '1', '2', "'yes'"],
    decimal: ['1.10', '12345678901234567890'],
    datetime: [
      ...INSTANTS,
      ...quoted('2024-03-04', '2024-03-04 10:00', '', '2024-02-30 00:00:00', '2024-03-04T10:00:00+05:30'),
      '1709546400',
    ],
    json: [...DOCUMENTS, ...LONG_DOCUMENTS, "'not json'"],
  },
  postgres: {
    smallint: ['-32768'],
    bigint: quoted('-9223372036854775808', '9007199254740993'),
    numeric: quoted('NaN', '0.100', '123456789012345678901234567890.000000001'),
    real: quoted('0.1', '16777215', '3.4028235e38', '1e-45', 'NaN', '-Infinity', '-0'),
    'double precision': quoted(
      '0.1',
      '0.30000000000000004',
      '1.7976931348623157e308',
      '5e-324',
      'NaN',
      'Infinity',
      '-0',
    ),
    money: quoted('-1234.56'),
    boolean: ['true', 'false'],
    text: [...TEXTS, "'a\\b'"],
    'char(12)': TEXTS,
    bytea: quoted('', 'hello', '\\x00ff5c78', '\\x5c'),
    date: quoted('2024-02-01', 'infinity', '0044-03-15 BC', '10000-01-01'),
    time: quoted('24:00:00', '10:00:00.000001'),
    timetz: quoted('10:00:00+05:45'),
    timestamp: [...INSTANTS, ...quoted('infinity', '-infinity', '0044-03-15 10:00 BC', '10000-01-01', '0001-01-01')],
    timestamptz: [
      ...INSTANTS,
      ...quoted(
        'infinity',
        '1850-06-01 12:00+00',
        '0001-01-01 00:00+14',
        '9999-12-31 23:59:59-12',
        '0044-03-15 10:00 BC',
      ),
    ],
    interval: quoted('-1 year +2 days -03:04:05.000006', '-1 day -2 hours', '0'),
    json: [...DOCUMENTS, ...LONG_DOCUMENTS, `'{"a":1,  "a":2}'`],
    jsonb: [...DOCUMENTS, ...LONG_DOCUMENTS],
    xml: quoted('<a/>', 'text <b>and</b> more'),
    uuid: quoted('00000000-0000-0000-0000-000000000000'),
    inet: quoted('::1/64'),
    'bit varying': quoted('', '0101'),
    point: quoted('(0.30000000000000004,-1e300)'),
    tsvector: quoted('a:1 b:2'),
    tstzrange: quoted('empty', '[2024-02-01 10:00+00,)'),
    'text[]': quoted('{}', '{NULL,"NULL",""}', '[2:3]={a,b}', '{{a},{NULL}}'),
    'double precision[]': quoted('{0.30000000000000004,NULL}'),
    'timestamptz[]': quoted('{"2024-02-01 10:00+00"}'),
    'bytea[]': quoted('{hello,NULL}'),
  },
  mysql: {
    'tinyint(1)': ['0', '1', '2', '-1'],
    'bigint unsigned': ['18446744073709551615', '0'],
    bigint: ['-9223372036854775808', '9007199254740993'],
    'decimal(65,30)': ['0.1', '-12345678901234567890123456789012345.000000000000000000000000000001'],
    float: ['0.1', '16777215', '1234567.9', '3.402823466e38', '1.1754944e-38'],
    double: ['0.1', '0.30000000000000004', '1.7976931348623157e308', '2.2250738585072014e-308'],
    'bit(9)': ["b'100000001'", '0'],
    'varchar(20)': [...TEXTS, "_utf8mb4 X'615c6200'"],
    'char(12)': TEXTS,
    'text CHARACTER SET latin1': quoted('é', ''),
    'binary(3)': ["X'00ff'", "''"],
    blob: ["X'00ff5c27'", "''"],
    "enum('2','1','')": quoted('1', '2', ''),
    "set('a','b')": quoted('', 'a,b'),
    year: ['0', '2155'],
    date: quoted('2024-02-01', '0000-00-00', '2024-00-00', '0001-01-01'),
    'time(6)': quoted('-838:59:59', '10:00:00.000001'),
    'datetime(6)': [
      ...INSTANTS,
      ...quoted('0000-00-00 00:00:00', '0001-01-01 00:00:00', '9999-12-31 23:59:59.999999', '2024-03-31 02:30:00'),
    ],
    'timestamp(6) NULL': INSTANTS,
    json: DOCUMENTS,
    geometry: [
      'POINT(1.5, 0.30000000000000004)',
      "ST_GeomFromText('LINESTRING(0 0, 1 1)', 4326)",
      "ST_GeomFromText('MULTIPOINT(0 0, 1 1)')",
      "ST_GeomFromText('GEOMETRYCOLLECTION(POLYGON((0 0, 1 0, 1 1, 0 0)), POINT(1 2))')",
    ],
  },
};

/** SQL that is true where two columns hold the very same thing. */
const SAME = {
  sqlite: (a, b) => `${a} IS ${b} AND typeof(${a}) = typeof(${b})`,
  postgres: (a, b) => `${a}::text IS NOT DISTINCT FROM ${b}::text`,
  mysql: (a, b) => `${a} <=> ${b} AND CAST(${a} AS BINARY) <=> CAST(${b} AS BINARY)`,
};

describe.each(engines)('values on %s', (engine) => {
  const types = Object.entries(TYPES[engine]);
  const columns = types.map(([type], i) => `c${i} ${type}`).join(', ');
  const longest = Math.max(...types.map(([, values]) => values.length));
  const everyValue = Array.from({ length: longest }, (_, n) => types.map(([, values]) => values[n] ?? 'NULL'));
  const mixed = fc.sample(fc.tuple(...types.map(([, values]) => fc.constantFrom('NULL', ...values))), {
    seed: 15,
    numRuns: 30,
  });
  const rows = [...everyValue, ...mixed].map((row, i) => `(${i + 1}, ${row.join(', ')})`);

  async function copied(body, settings = {}) {
    const p = await project(engine, { '1_copy.js': code(body) });
    const lenient = engine === 'mysql' ? "SET sql_mode = 'STRICT_ALL_TABLES';" : '';
    await p.query(`${lenient} CREATE TABLE a (id int PRIMARY KEY, ${columns}); CREATE TABLE b (id int PRIMARY KEY, ${columns});
      INSERT INTO a VALUES ${rows.join(', ')}`);
    // Zero dates can be copied only in a mode that allows them.
    const sqlMode = engine === 'mysql' && !has(engine, 'zeroDates') ? { sqlMode: 'STRICT_ALL_TABLES' } : {};
    await p.migrator({ connection: { url: p.url, ...sqlMode, ...settings } }).commit();
    return p;
  }

  /** The types, with the rows' ids, of the values that differ between the two tables. */
  async function differences(p, which = types) {
    expect(await p.column('SELECT count(*) FROM b')).toEqual([rows.length]);
    const found = [];
    for (const entry of which) {
      const name = `c${types.indexOf(entry)}`;
      const ids = await p.column(
        `SELECT a.id FROM a JOIN b ON a.id = b.id WHERE NOT (${SAME[engine](`a.${name}`, `b.${name}`)})`,
      );
      if (ids.length > 0) found.push(`${entry[0]}: ${ids.join(' ')}`);
    }
    return found;
  }

  test('rows of every type come back exactly through db.all and db.insert', async () => {
    expect(await differences(await copied("await db.insert('b', await db.all('SELECT * FROM a'));"))).toEqual([]);
  });

  test.runIf(engine !== 'sqlite')('also in a zone whose clocks change', async () => {
    const timezone = engine === 'mysql' ? '+05:45' : 'Europe/Amsterdam';
    const p = await copied("await db.insert('b', await db.all('SELECT * FROM a'));", { timezone });
    expect(await differences(p)).toEqual([]);
  });

  test('and through find and insert', async () => {
    expect(await differences(await copied("await db.table('b').insert(await db.table('a').find({}));"))).toEqual([]);
  });

  test('also as copies made by a spread, but for the values that the manual names', async () => {
    const followed = types.filter(([type]) => engine !== 'sqlite' || !/^(blob|)$/.test(type));
    const p = await copied("await db.table('b').insert((await db.table('a').find({})).map((row) => ({ ...row })));");
    expect(await differences(p, followed)).toEqual([]);
  });

  test('a changed JSON document keeps the digits of its other numbers', async () => {
    const p = await project(engine, {
      '1_a.js': code(
        "const t = db.table('t', { convert: { doc: 'json' } }); const row = await t.get(1); row.doc.k = 2; await t.save(row);",
      ),
    });
    const document = (k) => `{"p":19.90,"list":[1.0,0.1234567890123456789012],"n":9007199254740993,"k":${k}}`;
    await p.query(`CREATE TABLE t (id int PRIMARY KEY, doc text); INSERT INTO t VALUES (1, '${document(1)}')`);
    await p.migrator().commit();
    expect(await p.column('SELECT doc FROM t')).toEqual([document(2)]);
  });

  test('a key of four-byte floats finds its rows', async () => {
    const p = await project(engine, {
      '1_a.js': code(`const t = db.table('t');
        await t.eachBatch({ size: 1 }, async ([row]) => { if (row.n++ > 0) throw new Error('Seen twice.'); await t.save(row); });
        await t.delete({ id: (await t.get(1.1)).id });`),
    });
    await p.query(
      `CREATE TABLE t (id ${engine === 'mysql' ? 'float' : 'real'} PRIMARY KEY, n int); INSERT INTO t VALUES (1.1, 0), (2.2, 0)`,
    );
    await p.migrator().commit();
    expect(await p.column('SELECT n FROM t')).toEqual([1]);
  });

  test('save writes a changed column, and leaves every other exactly as it was', async () => {
    const p = await copied(`await db.execute('INSERT INTO b SELECT * FROM a');
      await db.execute('ALTER TABLE b ADD mark int');
      const table = db.table('b');
      const found = await table.find({});
      if ((await table.save(found)) !== 0) throw new Error('Unchanged rows were written.');
      for (const row of found) row.mark = row.id;
      await table.save(found);`);
    expect(await differences(p)).toEqual([]);
    expect(await p.column('SELECT count(*) FROM b WHERE mark = id')).toEqual([rows.length]);
  });

  test('save stores exactly the values that were assigned from other rows', async () => {
    // A value that leaves its row is only what JavaScript shows of it, which is not enough for these.
    const isInexact = ([type]) =>
      /^(json|geometry|real|double precision$)/.test(type) || (engine === 'sqlite' && /^(blob|)$/.test(type));
    const exact = types.filter((entry) => !isInexact(entry));
    const names = exact.map((entry) => `c${types.indexOf(entry)}`);
    const p = await copied(`await db.execute('INSERT INTO b (id) SELECT id FROM a');
      const [sources, targets] = [await db.table('a').find({}), await db.table('b').find({})];
      for (const [i, row] of targets.entries()) for (const name of ${JSON.stringify(names)}) row[name] = sources[i][name];
      await db.table('b').save(targets.slice(1));
      await db.table('b').save(targets[0]);`);
    expect(await differences(p, exact)).toEqual([]);
  });

  test('criteria on JSON match the document, and not its text', async () => {
    const p = await project(engine, {
      '1_a.js': code(`const t = db.table('t');
        db.log(await t.count({ doc: { in: ['keep', 5] } }));
        db.log(await t.count({ doc: { notIn: ['keep', 5] } }));
        await t.delete({ doc: { ne: 'keep' } });`),
    });
    await p.query(`CREATE TABLE t (id int PRIMARY KEY, doc ${engine === 'postgres' ? 'jsonb' : 'json'});
      INSERT INTO t VALUES (1, '"keep"'), (2, '"drop"'), (3, '5')`);
    await p.migrator().commit();
    expect(p.events.filter(({ type }) => type === 'log').map(({ message }) => message)).toEqual(['2', '1']);
    expect(await p.column('SELECT id FROM t')).toEqual([1]);
  });
});

async function logged(p, body) {
  p.write({ '9_log.js': code(`db.log(JSON.stringify(await (async () => { ${body} })()));`) });
  await p.migrator().commit();
  return JSON.parse(p.events.findLast(({ type }) => type === 'log').message);
}

test.runIf(engines.includes('sqlite'))('on SQLite, a time is its true instant or else its text', async () => {
  const p = await project('sqlite');
  await p.query(`CREATE TABLE t (at DATETIME);
    INSERT INTO t VALUES ('2024-03-04'), ('2024-03-04 10:00'), (''), ('2024-02-30 00:00:00'), ('2024-03-04 10:00:00-01:30')`);
  expect(await logged(p, "return (await db.all('SELECT at FROM t')).map(({ at }) => at);")).toEqual([
    '2024-03-04T00:00:00.000Z',
    '2024-03-04T10:00:00.000Z',
    '',
    '2024-02-30 00:00:00',
    '2024-03-04T11:30:00.000Z',
  ]);
});

describe.runIf(serverEngines.includes('postgres'))("under PostgreSQL's other output settings", () => {
  const SETTINGS = "SET DateStyle = 'SQL, DMY'; SET extra_float_digits = -3; SET bytea_output = escape";

  test("code gets true values, while its SQL still runs under the user's settings", async () => {
    const seen = await logged(
      await project('postgres'),
      `await db.execute(${JSON.stringify(SETTINGS)});
      const row = await db.one("SELECT '02/01/2026 10:00'::timestamp AS at, 0.1::float8 + 0.2::float8 AS sum, 'hello'::bytea AS bytes");
      return [row.at, row.sum, String(row.bytes), await db.value("SELECT '2026-01-02'::date::text")];`,
    );
    expect(seen).toEqual(['2026-01-02T10:00:00.000Z', 0.30000000000000004, 'hello', '02/01/2026']);
  });

  test('a query that fails leaves those settings as they were', async () => {
    const p = await project('postgres');
    p.write({
      '1_a.js': code(
        `await db.execute(${JSON.stringify(SETTINGS)});
        await db.all('SELECT now(), 1 / (random() * 0)::int').catch(() => {});
        await db.transaction(() => db.all('SELECT now(), 1 / (random() * 0)::int')).catch(() => {});
        db.log(await db.value('SHOW DateStyle'));`,
        'export const transaction = false;',
      ),
    });
    await p.migrator().commit();
    expect(p.events.find(({ type }) => type === 'log').message).toBe('SQL, DMY');
  });
});

describe.runIf(serverEngines.includes('mysql'))('on MySQL', () => {
  test('a row that asks a counter for 0 comes back with the id that it got', async () => {
    const p = await project('mysql');
    await p.query('CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, a int) AUTO_INCREMENT = 7');
    expect(await logged(p, "return db.table('t').insert({ id: 0, a: 1 });")).toEqual({ id: 7, a: 1 });
  });

  test('a FLOAT and a shape look as they do in SQL', async () => {
    const p = await project('mysql');
    await p.query('CREATE TABLE t (f float, g geometry); INSERT INTO t VALUES (0.1, POINT(1, 2)), (16777215, NULL)');
    expect(await logged(p, "return db.all('SELECT * FROM t');")).toEqual([
      { f: 0.1, g: { x: 1, y: 2 } },
      { f: 16777215, g: null },
    ]);
  });
});
