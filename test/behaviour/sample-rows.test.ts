import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { engines, failureOf, project, sections } from '../support/project.js';

/** Verifies some migrations, each without a down, after one that builds `schema`. */
async function verified(engine, schema, ups, settings = {}) {
  const files = Object.entries(ups).map(([name, up], i) => [`${i + 2}_${name}.sql`, up]);
  const p = await project(engine, { '1_schema.sql': schema, ...Object.fromEntries(files) });
  const { migrations } = await p.migrator(settings).verify({ rows: true });
  const found = Object.fromEntries(migrations.slice(1).map((each) => [each.id.replace(/^\d+_/, ''), each]));
  const warnings = p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
  return { found, warnings, failed: Object.keys(found).filter((name) => /fail/.test(found[name].result)) };
}

const labels = (length) => Array.from({ length }, (_, i) => `'v${i}'`);

/** For each query, a migration that fails if the query finds a row. */
function probes(queries) {
  return Object.fromEntries(
    Object.entries(queries).map(([name, from]) => [
      name,
      `CREATE TABLE probe_${name} (a int PRIMARY KEY); INSERT INTO probe_${name} VALUES (1);
       INSERT INTO probe_${name} SELECT 1 FROM ${from};`,
    ]),
  );
}

describe.each(engines)('the sample rows on %s', { tags: 'long' }, (engine) => {
  test('every parent table has a row without children, and no two tables share an id', async () => {
    const { failed } = await verified(
      engine,
      `CREATE TABLE teams (id int PRIMARY KEY, code varchar(20) NOT NULL UNIQUE);
       CREATE TABLE members (id int PRIMARY KEY, team int NOT NULL, rival varchar(20), kind varchar(9) CHECK (kind IN (${labels(40)})),
         FOREIGN KEY (team) REFERENCES teams (id), FOREIGN KEY (rival) REFERENCES teams (code));
       CREATE TABLE tags (id varchar(30) PRIMARY KEY); CREATE TABLE labels (id varchar(30) PRIMARY KEY);`,
      probes({
        childless: 'teams t WHERE NOT EXISTS (SELECT 1 FROM members m WHERE m.team = t.id OR m.rival = t.code)',
        children: 'teams t JOIN members m ON m.team = t.id',
        numbers: 'teams t JOIN members m ON m.id = t.id',
        texts: 'tags t JOIN labels l ON l.id = t.id',
        nulls: 'tags WHERE id IS NULL',
      }),
    );
    expect(failed).toEqual(['childless', 'children']);
  });

  test('a text column holds what its default shows', async () => {
    const { failed } = await verified(
      engine,
      `CREATE TABLE t (id int PRIMARY KEY, prefs varchar(200) DEFAULT '{}', list varchar(200) DEFAULT '[]',
         seen varchar(40) DEFAULT '1970-01-01T00:00:00Z', day varchar(10) DEFAULT '2020-01-01',
         token varchar(36) DEFAULT '00000000-0000-0000-0000-000000000000', word varchar(20) DEFAULT '{x');`,
      // Each column is tested under another name, since a value that a column is compared with would become a sample.
      probes({
        prefs: "(SELECT prefs AS v FROM t) x WHERE v NOT LIKE '{%}' AND v <> 'null'",
        list: "(SELECT list AS v FROM t) x WHERE v NOT LIKE '[%]' AND v <> 'null'",
        seen: "(SELECT seen AS v FROM t) x WHERE v NOT LIKE '____-__-__T__:__:__Z'",
        day: "(SELECT day AS v FROM t) x WHERE v NOT LIKE '____-__-__'",
        token: "(SELECT token AS v FROM t) x WHERE v NOT LIKE '________-____-____-____-____________'",
        word: "(SELECT word AS v FROM t) x WHERE v LIKE 'word-_'",
      }),
    );
    expect(failed).toEqual(['word']);
  });

  test('samples says what the schema cannot', async () => {
    const schema = `CREATE TABLE users (id int PRIMARY KEY, role varchar(20), slug varchar(20), live boolean, n int);
      CREATE TABLE site (id int PRIMARY KEY, name varchar(20));`;
    const ups = {
      ...probes({
        other: "(SELECT role AS v FROM users) x WHERE v NOT IN ('admin', 'O''Neil')",
        second: "(SELECT role AS v FROM users) x WHERE v = 'O''Neil'",
        nulls: 'users WHERE slug IS NULL OR n IS NULL',
        flag: '(SELECT live AS v, n AS w FROM users) x WHERE NOT v OR w <> 5',
        rows: 'site a JOIN site b ON a.id < b.id',
      }),
      unique: 'CREATE UNIQUE INDEX u ON users (slug);',
    };
    const samples = {
      'users.role': ['admin', "O'Neil"],
      'users.slug': { unique: true, nullable: false },
      'users.live': [true],
      'users.n': { values: [5], nullable: false },
      site: { rows: 1 },
    };
    expect((await verified(engine, schema, ups)).failed).toEqual(['other', 'nulls', 'flag', 'rows', 'unique']);
    const { failed, warnings } = await verified(engine, schema, ups, { samples });
    expect({ failed, warnings }).toEqual({ failed: ['second'], warnings: [] });
  });

  test('a new column gets samples that satisfy its keys and the setting', async () => {
    const reference = engine === 'mysql' ? ', ADD FOREIGN KEY (team) REFERENCES teams (id)' : ' REFERENCES teams (id)';
    const { failed } = await verified(
      engine,
      'CREATE TABLE teams (id int PRIMARY KEY); CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE keyless (n int);',
      {
        before: 'UPDATE t SET id = id; UPDATE keyless SET n = n;',
        add: `ALTER TABLE t ADD team int${reference}; ALTER TABLE t ADD note varchar(20); ALTER TABLE t ADD slug varchar(20);
          ALTER TABLE t ADD role varchar(20); ALTER TABLE keyless ADD note varchar(20);`,
        ...probes({
          parent: 't JOIN teams ON teams.id = t.team',
          childless: 'teams WHERE NOT EXISTS (SELECT 1 FROM t WHERE t.team = teams.id)',
          repeated: 't a JOIN t b ON a.note = b.note AND a.id < b.id',
          nulls: 't WHERE note IS NULL',
          keyless: 'keyless WHERE note IS NOT NULL',
          slug: 't a JOIN t b ON a.slug IS NULL OR (a.slug = b.slug AND a.id < b.id)',
          role: "(SELECT role AS v FROM t) x WHERE v NOT IN ('a', 'b')",
        }),
      },
      { samples: { 't.slug': { unique: true, nullable: false }, 't.role': ['a', 'b'] } },
    );
    expect(failed).toEqual(['parent', 'childless', 'repeated', 'nulls', 'keyless']);
  });

  test('the line for samples that a failure gives answers it', async () => {
    const schema = `CREATE TABLE links (id int PRIMARY KEY, url varchar(20), title varchar(20), n int, asset varchar(20) NOT NULL, owner int);
      CREATE TABLE site (id int PRIMARY KEY, name varchar(20));`;
    const ups = {
      copied:
        'CREATE TABLE assets (id varchar(20) PRIMARY KEY, link int);\nINSERT INTO assets SELECT asset, id FROM links;',
      required: 'CREATE TABLE owners (who int NOT NULL);\nINSERT INTO owners SELECT owner FROM links;',
      single: 'ALTER TABLE site ADD k int NOT NULL DEFAULT 1;\nCREATE UNIQUE INDEX u ON site (k);',
    };
    const { found } = await verified(engine, schema, ups);
    expect(Object.values(found).map(({ rows }) => rows.samples)).toEqual([
      "samples: { 'links.asset': { unique: true } }",
      "samples: { 'links.owner': { nullable: false } }",
      'samples: { site: { rows: 1 } }',
    ]);
    const samples = { 'links.asset': { unique: true }, 'links.owner': { nullable: false }, site: { rows: 1 } };
    expect((await verified(engine, schema, ups, { samples })).failed).toEqual([]);
  });

  test('columns that samples calls unique can be merged', async () => {
    const schema = 'CREATE TABLE links (id int PRIMARY KEY, icon varchar(20) NOT NULL, photo varchar(20) NOT NULL);';
    const copy = (column) => `INSERT INTO assets\nSELECT ${column} FROM links;`;
    const merge = `CREATE TABLE assets (id varchar(20) PRIMARY KEY);\n${copy('icon')}\n${copy('photo')}`;
    const samples = { 'links.icon': { unique: true } };
    const { found } = await verified(engine, schema, { merge }, { samples });
    expect(found.merge.rows.samples).toContain("'links.photo': { unique: true }");
    samples['links.photo'] = { unique: true };
    expect((await verified(engine, schema, { merge }, { samples })).failed).toEqual([]);
  });

  test('a date that no calendar has is no crash', async () => {
    const column = {
      sqlite: "datetime DEFAULT '2021-13-45 00:00:00'",
      postgres: "date CHECK (at::text <> '0000-00-00')",
      mysql: "datetime NOT NULL DEFAULT '0000-00-00 00:00:00'",
    }[engine];
    const mode = engine === 'mysql' ? "SET sql_mode = 'STRICT_ALL_TABLES';" : '';
    const { failed } = await verified(
      engine,
      `${mode} CREATE TABLE t (id int PRIMARY KEY, at ${column});`,
      probes({ rows: 't' }),
    );
    expect(failed).toEqual(['rows']);
  });
});

describe.runIf(engines.includes('sqlite'))('the search for a failing row', () => {
  test('runs the up a few times, although there are many rows', { tags: 'long' }, async () => {
    const p = await project('sqlite', {
      '1_t.sql': `CREATE TABLE t (id int PRIMARY KEY, a int, kind text CHECK (kind IN (${labels(90)})));`,
      '2_unique.js': `import { appendFileSync } from 'node:fs';
        export async function up(db) {
          appendFileSync(new URL('../../runs', import.meta.url), 'x');
          await db.execute('CREATE UNIQUE INDEX u ON t (a)');
        }`,
    });
    const { migrations } = await p.migrator().verify({ rows: true });
    expect(migrations[1].rows.example.columns).toEqual(['id', 'a']);
    expect(readFileSync(join(p.root, 'runs')).length).toBeLessThan(15);
  });
});

describe.runIf(engines.includes('postgres'))('the sample values on PostgreSQL', { tags: 'long' }, () => {
  test("include JSON's null and the attributes of a composite", async () => {
    const { found, failed } = await verified(
      'postgres',
      `CREATE TYPE mood AS ENUM ('a', 'b'); CREATE TYPE inner_part AS (m mood, at date);
       CREATE TYPE address AS ("the street" varchar(12), zip int, part inner_part, tags text[]);
       CREATE TABLE t (id int PRIMARY KEY, doc jsonb NOT NULL, home address NOT NULL, prefs text DEFAULT '{}',
         seen text DEFAULT now(), token text DEFAULT gen_random_uuid());`,
      {
        casts: sections(
          `ALTER TABLE t ALTER prefs DROP DEFAULT, ALTER prefs TYPE jsonb USING prefs::jsonb;
           SELECT seen::timestamptz, token::uuid FROM t;`,
          "ALTER TABLE t ALTER prefs TYPE text, ALTER prefs SET DEFAULT '{}';",
        ),
        ...probes({
          attributes: 't WHERE (home).zip > 0 AND ((home).part).at IS NOT NULL AND (home).tags IS NOT NULL',
        }),
        path: "UPDATE t SET doc = jsonb_set(doc, '{a}', '1');",
      },
    );
    expect({ failed, casts: found.casts.result }).toEqual({ failed: ['attributes', 'path'], casts: 'ok' });
    expect(found.path.rows.example.row.doc).toBe("'null'");
  });
});

test.runIf(engines.includes('sqlite'))('a wrong entry in samples is refused with its name', async () => {
  const p = await project('sqlite');
  for (const [samples, message] of [
    [['users.a'], 'samples must map tables and columns'],
    [{ 'users.a': [] }, "samples['users.a'] must be a list of at least one value"],
    [{ 'users.a': [{ a: 1 }] }, "Each value in samples['users.a'] must be a string"],
    [{ 'users.a': 'x' }, "samples['users.a'] must be a list of values, or an object"],
    [{ 'users.a': { uniqe: true } }, 'Did you mean'],
    [{ 'users.a': { unique: 'yes' } }, "samples['users.a'].unique must be true or false"],
    [{ users: ['x'] }, 'its name must be table.column'],
    [{ users: { rows: -1 } }, "samples['users'].rows must be a whole number"],
    [{ users: { rows: 1, unique: true } }, 'mixes rows'],
  ]) {
    const error = await failureOf((async () => p.migrator({ samples }).status())());
    expect(error).toMatchObject({ code: 'SETTINGS', message: expect.stringContaining(message) });
  }
});

describe('the sample rows of generate --diff', { tags: 'long' }, () => {
  async function diffed(engine, from, to, settings = {}) {
    const p = await project(engine, { '1_first.sql': from });
    p.put({ 'database/schema.sql': to });
    const { file, dataLoss } = await p.migrator(settings).generate('second', { diff: true, format: 'sql' });
    return { dataLoss, text: p.read(file) };
  }

  test.runIf(engines.includes('mysql'))('have the id 0 in any table whose key becomes a counter', async () => {
    const schema = (id) => `CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int ${id} PRIMARY KEY);`;
    const { dataLoss } = await diffed('mysql', schema(''), schema('AUTO_INCREMENT'));
    expect(dataLoss.join()).toMatch(/b.id is \d+, was 0/);
  });

  test.runIf(engines.includes('postgres'))('have no extreme values', async () => {
    const table = (type) => `CREATE TABLE t (id int PRIMARY KEY, doc ${type}, note text);`;
    const { text } = await diffed('postgres', table('json'), `${table('jsonb')} CREATE INDEX i ON t (note);`);
    expect(text).toContain('CREATE INDEX');
    expect(text).not.toContain('This fails on');
  });

  test.each(engines)('follow the setting samples on %s', async (engine) => {
    const table = 'CREATE TABLE t (id int PRIMARY KEY, slug varchar(20));';
    const texts = [];
    for (const samples of [{}, { 't.slug': { unique: true } }])
      texts.push((await diffed(engine, table, `${table} CREATE UNIQUE INDEX u ON t (slug);`, { samples })).text);
    expect(texts.map((text) => text.includes('This fails on a row'))).toEqual([true, false]);
  });
});
