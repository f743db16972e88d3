import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listen } from '../support/listener.js';
import { findProgram } from '../support/programs.js';
import {
  code,
  engines,
  failureOf,
  project,
  sections,
  serverEngines,
  servers,
  table,
  tables,
} from '../support/project.js';

const USERS = sections(
  'CREATE TABLE users (id int PRIMARY KEY, name varchar(40), fax varchar(40));',
  'DROP TABLE users;',
);
const LONG = { tags: 'long' };

/** A project in git whose `main` has these files, with a new branch checked out. */
async function branchOf(engine, merged) {
  const p = await project(engine, merged);
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args], {
      cwd: p.root,
      stdio: 'pipe',
    });
  const save = () => [git('add', '-A'), git('commit', '-m', 'change')];
  git('init', '-b', 'main');
  save();
  git('checkout', '-b', 'work');
  const check = (settings, options) => p.migrator(settings).check({ since: 'main', ...options });
  /** Gives each finding as "file:line severity rule". */
  const found = async (settings, options) =>
    (await check(settings, options)).findings.map(
      ({ file, line, severity, rule }) => `${file}:${line} ${severity} ${rule}`,
    );
  return Object.assign(p, { git, save, check, found });
}

const said = (p, type) => p.events.filter((event) => event.type === type).map(({ message }) => message);

describe.each(engines)('check on %s', (engine) => {
  const dropIndex = (name) => `DROP INDEX ${name}${engine === 'mysql' ? ' ON users' : ''};`;

  test('judges what the branch adds, and writes nothing to the database', async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    p.write({ '2_b.sql': table('b'), '3_no_down.sql': 'CREATE TABLE c (id int);' });
    const { exit, stderr, ...result } = await p.json('check');
    expect({ exit, result, tables: await p.allTables() }).toEqual({
      exit: 0,
      result: {
        since: 'main',
        migrations: [
          { id: '2_b', file: '2_b.sql' },
          { id: '3_no_down', file: '3_no_down.sql' },
        ],
        findings: [],
      },
      tables: [],
    });
    p.write({ '4_bad.sql': 'SELECT 1;\nALTER TABLE nowhere ADD x int;', '5_e.sql': table('e') });
    const failed = await p.run('check');
    expect(failed.code).toBe(5);
    expect(failed.stdout).toMatch(
      /4_bad.sql:2 error up-failed[\s\S]*Not checked: 5_e.sql on a database, since 4_bad.sql/,
    );
  });

  test('gives one finding for one cause, which its mark accepts', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const cases = [
      ['ALTER TABLE users DROP COLUMN fax;', 'ALTER TABLE users ADD fax varchar(40);', 2, 'drop-column'],
      ['CREATE TABLE x (id int);', 'DROP TABLE y;', 4, 'down-failed'],
      ['CREATE TABLE IF NOT EXISTS x (id int);', 'SELECT 1;', 4, 'down-differs'],
      ['CREATE UNIQUE INDEX u ON users (name);', dropIndex('u'), 2, 'fails-on-rows'],
      ["UPDATE users SET name = 'x' WHERE fax IS NOT NULL;", 'SELECT 1;', 2, 'data-loss'],
    ];
    const settings = { lint: { blocking: 'off' } };
    for (const [up, down, line, rule] of cases) {
      p.write({ '2_change.sql': sections(up, down) });
      const { findings } = await p.check(settings);
      expect(findings, up).toMatchObject([{ id: '2_change', file: '2_change.sql', line, rule, severity: 'error' }]);
      const [, mark] = /To accept it, add `(.*?)`/.exec(findings[0].message);
      p.write({ '2_change.sql': sections(`${mark}\n${up}`, down) });
      expect(await p.found(settings), mark).toEqual([]);
    }
  });

  test('reports a required column once, and an up that loses data without a down', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const errors = async () => (await p.found()).filter((each) => each.includes(' error '));
    p.write({ '2_change.sql': 'ALTER TABLE users ADD age int NOT NULL;' });
    expect(await errors()).toEqual([
      expect.stringMatching(/^2_change.sql:1 error (not-null-without-default|up-failed)$/),
    ]);
    p.write({
      '2_change.sql': `CREATE TABLE copy (id int PRIMARY KEY, name varchar(40), fax varchar(40));
INSERT INTO copy (id, name) SELECT id, name FROM users;
DROP TABLE users;
ALTER TABLE copy RENAME TO users;`,
    });
    expect(await errors()).toEqual([expect.stringMatching(engine === 'sqlite' ? / data-loss$/ : / drop-table$/)]);
  });

  test('still tries the up on rows where a faulty down is accepted', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    p.write({
      '2_u.sql': sections('-- migrate:allow down-differs\nCREATE UNIQUE INDEX u ON users (name);', 'SELECT 1;'),
    });
    expect(await p.found({ lint: { blocking: 'off' } })).toEqual(['2_u.sql:3 error fails-on-rows']);
  });

  test('warns once of what blocks a table that is deployed, and fails for it only with --strict', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const block = (name) =>
      engine === 'mysql' ? `ALTER TABLE ${name} MODIFY id bigint;` : `CREATE INDEX i_${name} ON ${name} (id);`;
    p.write({ '2_b.sql': table('b'), '3_block.sql': `${block('b')}\n${block('users')}` });
    const { findings } = await p.check();
    expect(findings).toMatchObject([{ file: '3_block.sql', line: 2, rule: 'blocking', severity: 'warning' }]);
    expect(findings[0].message).toContain(engine === 'postgres' ? '--online` avoids' : '--online` does not avoid');
    expect({ plain: (await p.run('check')).code, strict: (await p.run('check', '--strict')).code }).toEqual({
      plain: 0,
      strict: 5,
    });
    expect(await p.found({ lint: { blocking: 'error' } })).toEqual(['3_block.sql:2 error blocking']);
    p.write({ '3_block.sql': `-- migrate:allow blocking\n${block('users')}` });
    expect(await p.found()).toEqual([]);
  });

  test('lints the SQL that code sends', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const body = "await db.execute('ALTER TABLE users DROP COLUMN ' + 'fax');";
    const settings = { lint: { blocking: 'off' } };
    p.write({ '2_code.mjs': code(body) });
    expect(await p.found(settings)).toEqual(['2_code.mjs:3 error drop-column']);
    p.write({ '2_code.mjs': code(body, "export const allow = ['drop-column'];") });
    expect(await p.found(settings)).toEqual([]);
    p.write({
      '2_code.mjs': code("if (await db.one('SELECT id FROM users')) await db.execute('UPDATE users SET fax = name');"),
    });
    expect(await p.found(settings)).toEqual(['2_code.mjs:null error missing-where']);
  });

  test('finds what a new migration breaks further on, and a schema file that it outdates', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS, '5_b.sql': table('b') });
    p.write({ '2_early.sql': table('b') });
    expect(await p.found()).toEqual(['2_early.sql:null warning out-of-order', '5_b.sql:2 error up-failed']);
    p.remove('2_early.sql');
    p.write({ '6_c.sql': table('c') });
    const schema = `${USERS.split('\n')[1]}\nCREATE TABLE b (id int);\n`;
    p.put({ 'database/schema.sql': schema });
    expect(await p.found()).toEqual(['database/schema.sql:null error schema-file']);
    p.put({ 'database/schema.sql': `${schema}CREATE TABLE c (id int);` });
    expect(await p.found()).toEqual([]);
  });

  test('tries the branch on a database that has all of the base, where that differs from a new one', LONG, async () => {
    const view = (head) => `${head}CREATE VIEW v AS SELECT id FROM users;`;
    const p = await branchOf(engine, { '1_users.sql': USERS, 'R__v.sql': view('DROP VIEW IF EXISTS v;\n') });
    p.write({ 'R__v.sql': view('') });
    expect(await p.found()).toEqual(['R__v.sql:1 error up-failed']);
    p.git('checkout', 'main');
    p.git('checkout', '.');
    p.write({ '2_theirs.sql': table('b') });
    p.save();
    p.git('checkout', 'work');
    p.write({ '3_ours.sql': table('b') });
    expect(await p.found()).toEqual(['3_ours.sql:2 error up-failed']);
    p.write({ '3_ours.sql': table('c') });
    expect(await p.found()).toEqual([]);
  });

  test('finds a drop that lint cannot read, also without a down', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const rebuild = (columns, values) =>
      `CREATE TABLE copy (id int PRIMARY KEY, ${columns}); INSERT INTO copy SELECT id, ${values} FROM users; DROP TABLE users; ALTER TABLE copy RENAME TO users;`;
    const hidden = (change) =>
      engine === 'mysql' ? `PREPARE s FROM '${change}'; EXECUTE s;` : `DO $$ BEGIN ${change}; END $$;`;
    const settings = { lint: { blocking: 'off' } };
    const [drop, rename] =
      engine === 'sqlite'
        ? [rebuild('name text', 'name'), rebuild('name text, phone text', 'name, fax')]
        : [
            hidden('ALTER TABLE users DROP fax'),
            hidden(`ALTER TABLE users ${engine === 'mysql' ? 'CHANGE fax phone varchar(40)' : 'RENAME fax TO phone'}`),
          ];
    p.write({ '2_change.sql': drop });
    expect((await p.check(settings)).findings).toMatchObject([
      { rule: 'data-loss', message: expect.stringContaining('users.fax is dropped') },
    ]);
    for (const text of [rename, `-- migrate:allow data-loss users.fax\n${drop}`]) {
      p.write({ '2_change.sql': text });
      expect(await p.found(settings), text).toEqual([]);
    }
    p.write({ '2_change.sql': 'ALTER TABLE users DROP COLUMN fax;' });
    expect(await p.found({ lint: { blocking: 'off', 'drop-column': 'off' } })).toEqual([]);
  });

  test.runIf(engine === 'postgres')('needs no down for the validation of a constraint', LONG, async () => {
    const p = await branchOf(engine, {
      '1_t.sql': 'CREATE TABLE t (a int); ALTER TABLE t ADD CONSTRAINT c CHECK (true) NOT VALID;',
    });
    p.write({ '2_validate.sql': sections('ALTER TABLE t VALIDATE CONSTRAINT c;', 'SELECT 1;') });
    expect(await p.found()).toEqual([]);
  });

  test('finds a stale schema dump', LONG, async () => {
    const p = await branchOf(engine, { '1_users.sql': USERS });
    const settings = { schemaDump: 'dump.sql' };
    p.configure(settings);
    await p.ok('schema', '--write');
    p.write({ '2_b.sql': table('b') });
    expect(await p.found(settings)).toEqual(['dump.sql:null error schema-dump']);
    await p.ok('schema', '--write');
    expect(await p.found(settings)).toEqual([]);
  });
});

describe.each(serverEngines)('check and the target on %s', (engine) => {
  const hasPrograms = findProgram(engine === 'mysql' ? 'mariadbd' : 'initdb');

  test('never connects to a protected one', async () => {
    const p = await project(engine, tables('a'));
    const { port, sockets } = await listen((socket) => socket.destroy());
    const settings = {
      connection: `${engine}://app@127.0.0.1:${port}/shop`,
      protected: true,
      scratch: servers[engine],
    };
    const { findings } = await p.migrator(settings).check();
    expect({ findings, connections: sockets.length }).toEqual({ findings: [], connections: 0 });
  });

  test.runIf(hasPrograms)('moves to a throwaway server for a migration that creates a role', LONG, async () => {
    const p = await project(engine, { '1_role.sql': 'CREATE USER check_reader;' });
    expect((await p.migrator().check()).findings).toEqual([]);
    expect(said(p, 'notice').join()).toContain('Using a throwaway');
  });

  test.runIf(hasPrograms && engine === 'postgres')(
    "passes over Supabase's own extensions, and says so",
    LONG,
    async () => {
      const p = await project(engine);
      p.put({
        'supabase/migrations/1_pull.sql':
          'CREATE EXTENSION IF NOT EXISTS "pg_graphql" WITH SCHEMA "graphql";\nCREATE TABLE a (id int);',
      });
      const { code, stdout } = await p.start(['check'], { env: { DATABASE_URL: undefined } }).done;
      expect({ code, stdout }).toEqual({
        code: 0,
        stdout: expect.stringContaining('Not checked: the statements about pg_graphql'),
      });
    },
  );

  test.runIf(hasPrograms)('leaves the server of one that is marked as protected', LONG, async () => {
    const p = await project(engine, tables('a'));
    await p.migrator().setup({ protect: true });
    expect(await p.migrator().check()).toMatchObject({ migrations: [{ id: '1_a' }], findings: [] });
    expect(said(p, 'notice').join()).toMatch(/Using a throwaway .* is marked as protected/);
  });
});

describe.runIf(engines.includes('sqlite'))('check and git', () => {
  test('an edit to a merged up is an error, and its mark accepts only that edit', async () => {
    const p = await branchOf('sqlite', tables('a', 'b'));
    p.edit('1_a.sql', 'DROP TABLE a;', '-- Undo.\nDROP TABLE IF EXISTS a;');
    expect(await p.found()).toEqual([]);
    p.edit('1_a.sql', 'id int', 'id bigint');
    expect(await p.found()).toEqual(['1_a.sql:2 error edited-migration']);
    p.edit('1_a.sql', 'CREATE', '-- migrate:allow edited-migration\nCREATE');
    expect(await p.found()).toEqual([]);
    p.save();
    p.edit('1_a.sql', 'bigint', 'text');
    expect(await p.found({}, { since: 'HEAD' })).toEqual(['1_a.sql:3 error edited-migration']);
  });

  test('a merged module is compared by its up, with its imports, and leaves no copy behind', async () => {
    const module = (type, down) =>
      `import { name } from '../names.ts';\nexport const up = () => \`CREATE TABLE \${name} (id ${type})\`;\nexport const down = () => '${down}';`;
    const p = await branchOf('sqlite', {
      '../names.ts': "export const name = 'a';",
      '1_a.ts': module('int', 'SELECT 1'),
    });
    p.write({ '1_a.ts': module('int', 'DROP TABLE a') });
    expect(await p.found()).toEqual([]);
    p.write({ '1_a.ts': module('text', 'DROP TABLE a') });
    expect(await p.found()).toEqual(['1_a.ts:null error edited-migration']);
    expect(readdirSync(join(p.root, 'database'))).toEqual(['migrations', 'names.ts']);
  });

  test('a merged migration that is gone or renamed is an error, unless a baseline covers it', async () => {
    const p = await branchOf('sqlite', tables('a', 'b'));
    p.rename('1_a.sql', '1_other.sql');
    expect((await p.check()).findings).toMatchObject([
      { id: '1_a', rule: 'missing-migration', message: expect.stringContaining('renamed to 1_other.sql') },
    ]);
    p.remove('1_other.sql');
    expect(await p.found()).toEqual(['1_a.sql:null error missing-migration']);
    p.git('checkout', '.');
    await p.migrator().squash();
    for (const file of ['1_a.sql', '2_b.sql']) p.remove(file);
    expect(await p.found()).toEqual([]);
    const [baseline] = readdirSync(p.dir);
    p.write({ [baseline]: `${p.read(baseline)}\nCREATE TABLE extra (id int);` });
    expect(await p.found()).toEqual([`${baseline}:null error edited-migration`]);
  });

  test('what was merged since the branch left is not missing, and a new file must sort after it', async () => {
    const p = await branchOf('sqlite', tables('a'));
    p.git('checkout', 'main');
    p.write({ '3_c.sql': table('c') });
    p.save();
    p.git('checkout', 'work');
    p.write({ '2_b.sql': table('b') });
    expect(await p.found()).toEqual(['2_b.sql:null warning out-of-order']);
  });

  test("a new entry in Drizzle's journal must be later than the merged ones", async () => {
    const journal = (...times) => JSON.stringify({ entries: times.map((when, i) => ({ tag: `000${i}_t`, when })) });
    const p = await branchOf('sqlite', { '0000_t.sql': 'CREATE TABLE a (id int);', 'meta/_journal.json': journal(20) });
    p.write({ '0001_t.sql': 'CREATE TABLE b (id int);', 'meta/_journal.json': journal(20, 10) });
    expect(await p.found()).toEqual(['0001_t.sql:null warning out-of-order']);
  });

  test('warns of a new file that shares a version, or that never runs', async () => {
    const p = await branchOf('sqlite', tables('a'));
    p.write({ '1_same.sql': table('b'), 'add_users.sql': table('c') });
    expect(await p.found()).toEqual(['1_same.sql:null warning out-of-order', 'add_users.sql:null warning never-runs']);
  });

  test('with a limit it judges the last ones, and outside git all', async () => {
    const p = await project('sqlite', tables('a', 'b', 'c'));
    const judged = async (options) => (await p.migrator().check(options)).migrations.map(({ id }) => id);
    expect({ all: await judged(), last: await judged({ limit: 1 }) }).toEqual({
      all: ['1_a', '2_b', '3_c'],
      last: ['3_c'],
    });
    const branch = await branchOf('sqlite', tables('a'));
    branch.write({ '2_b.sql': table('b'), '3_more.sql': 'ALTER TABLE b ADD c int;' });
    expect(await branch.check({}, { limit: 1 })).toMatchObject({ migrations: [{ id: '3_more' }], findings: [] });
    expect(said(p, 'not-checked')[0]).toContain('not in a git repository');
    expect(await failureOf(judged({ since: 'main' }))).toMatchObject({ code: 'USAGE' });
  });

  test("takes a pull request's base, and says how to fetch one that a shallow clone lacks", LONG, async () => {
    const p = await branchOf('sqlite', tables('a'));
    p.write({ '2_b.sql': table('b') });
    p.save();
    p.git('branch', 'release');
    p.write({ '3_c.sql': table('c') });
    p.save();
    p.git('clone', '--depth=1', `file://${p.root}`, 'clone');
    const run = async (env, cwd = p.root) => JSON.parse((await p.start(['check', '--json'], { cwd, env }).done).stdout);
    for (const env of [{ GITHUB_BASE_REF: 'release' }, { CI_MERGE_REQUEST_TARGET_BRANCH_NAME: 'release' }])
      expect(await run(env)).toMatchObject({ since: 'release', migrations: [{ id: '3_c' }] });
    const clone = join(p.root, 'clone');
    expect((await run({}, clone)).error.message).toContain('shallow');
    const { error } = await run({ GITHUB_BASE_REF: 'main' }, clone);
    expect(error).toMatchObject({ code: 'USAGE', message: expect.stringContaining('shallow') });
    execFileSync('sh', ['-c', /git fetch.*/.exec(error.hint)[0]], { cwd: clone, stdio: 'pipe' });
    expect((await run({ GITHUB_BASE_REF: 'main' }, clone)).migrations).toHaveLength(2);
  });

  test("in GitHub Actions it annotates, and users' text stays text", async () => {
    const p = await branchOf('sqlite', tables('a'));
    p.write({
      '2_log.mjs': code("console.log('::stop-commands::x'); console.error('a ##[error]b');"),
      '3_a,b%.sql': 'SELECT * FROM "x\n::error::forged ##[error] <img src=y> | [a](b)";',
    });
    const env = { GITHUB_ACTIONS: 'true', GITHUB_STEP_SUMMARY: join(p.root, 'summary.md') };
    for (const flags of [[], ['--json']]) {
      const { stdout, stderr } = await p.start(['check', ...flags], { env }).done;
      const commands = `${stdout}\n${stderr}`.split('\n').filter((line) => /^\s*::|##\[/.test(line));
      expect(commands).toEqual([
        expect.stringMatching(/^::error file=database\/migrations\/3_a%2Cb%25.sql,line=1,title=up-failed::.*%0A/),
      ]);
      if (flags.length > 0) expect(JSON.parse(stdout).findings[0].message).toContain('\n::error::forged ##[error]');
    }
    const row = readFileSync(env.GITHUB_STEP_SUMMARY, 'utf8')
      .split('\n')
      .find((line) => line.includes('up-failed'));
    expect({ cells: row.split('|').length, isPlain: !/<img|\[a]/.test(row) }).toEqual({ cells: 6, isPlain: true });
  });
});
