import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { code, engines, project, sections, tables } from '../support/project.js';
import { commandOf, describeEachRelease } from './each-release.js';

const BROKEN = sections('CREATE TABLE x (id int);\nCREATE TABLE y (id int,);', 'DROP TABLE x;', 'transaction:false');
const NO_FOLDER = '--dir absent';

// A step is a function that prepares the project, or a command with what it is meant to show: a success, a finding
// (exit 5) or a failure. The fields and the exit code to expect come from the release.
const SCENARIOS = {
  'starting a project': [
    ['succeeds', 'init'],
    ['fails', 'init'],
    (p) => p.put({ 'migrate.config.ts': 'export default {};' }),
    ['succeeds', 'setup'],
    ['fails', 'setup --url sqlite:package.json'],
    ['succeeds', 'info'],
    ['fails', 'info --url sqlite:package.json'],
    ['fails', 'generate'],
    ['succeeds', 'generate first --sql'],
    ['fails', 'no-such-command'],
  ],
  'running migrations': [
    (p) => p.write({ ...tables('a', 'b'), '3_c.js': code('await db.schema();', "export const down = 'SELECT 1';") }),
    (p) => p.write({ '4_d.sql': sections('DROP TABLE a;', 'CREATE TABLE a (id int);') }),
    ['succeeds', 'commit --dry-run'],
    ['succeeds', 'commit'],
    ['succeeds', 'redo 1'],
    ['succeeds', 'rollback 1 --dry-run'],
    ['succeeds', 'rollback 1'],
    ['succeeds', 'goto 2'],
    ['fails', 'goto 9'],
    (p) => p.write({ '20260301_101500-broken.sql': BROKEN }),
    ['fails', 'commit'],
    ['succeeds', 'status'],
    ['finds', 'status --check'],
    ['fails', `status ${NO_FOLDER}`],
    ['fails', 'rollback'],
    ['fails', 'redo'],
    ['fails', 'repair 1_a'],
    ['succeeds', 'repair 20260301_101500-broken --as pending'],
  ],
  'checking a schema': [
    (p) => p.write(tables('a')),
    ['succeeds', 'commit'],
    ['succeeds', 'verify'],
    ['succeeds', 'drift'],
    ['succeeds', 'lint'],
    ['succeeds', 'schema'],
    (p) => p.put({ 'database/schema.sql': 'CREATE TABLE a (id int);' }),
    ['succeeds', 'generate same --diff'],
    (p) => p.put({ 'database/schema.sql': 'CREATE TABLE other (id int);' }),
    ['succeeds', 'generate other --diff --sql'],
    (p) => p.query('DROP TABLE a; CREATE TABLE a (id text, extra int)'),
    ['finds', 'drift'],
    (p) =>
      p.write({
        '3_no_down.sql': 'CREATE TABLE c (id int);',
        '4_data.sql': 'INSERT INTO c VALUES (1);',
        '5_differs.sql': sections('CREATE TABLE d (id int);', 'SELECT 1;'),
        '6_fails.sql': sections('ALTER TABLE c ADD n int NOT NULL;', 'DROP TABLE typo;'),
      }),
    ['finds', 'verify --suggest-down'],
    ['finds', 'lint'],
    ['fails', `verify ${NO_FOLDER}`],
    ['fails', `drift ${NO_FOLDER}`],
    ['fails', 'lint --engine oracle'],
    ['fails', 'schema --url sqlite:package.json'],
  ],
  "adopting another tool's history": [
    (p) => p.write(tables('a', 'b', 'c')),
    ['fails', 'adopt'],
    (p) =>
      p.query(`CREATE TABLE schema_migrations (version varchar(128) PRIMARY KEY);
        INSERT INTO schema_migrations VALUES ('1'), ('3'), ('9')`),
    ['succeeds', 'adopt --tool dbmate'],
  ],
  'working on a development database': [
    (p) => p.write(tables('a', 'b')),
    ['succeeds', 'dev --yes'],
    ['fails', `dev ${NO_FOLDER}`],
    ['succeeds', 'reset --yes'],
    ['fails', 'reset'],
    ['succeeds', 'rehearse'],
    ['fails', `rehearse ${NO_FOLDER}`],
    ['fails', 'squash 9'],
    ['succeeds', 'squash'],
  ],
  'taking over a live database': [
    ['fails', 'baseline --url sqlite:package.json'],
    (p) => p.query('CREATE TABLE a (id int)'),
    ['succeeds', 'baseline'],
  ],
  'running every project': [
    (p) => p.write(tables('a')),
    (p) => p.configure({ projects: { one: { connection: 'sqlite:one.db' }, two: { connection: 'sqlite:two.db' } } }),
    ['succeeds', 'commit --all'],
    (p) => p.write({ '2_broken.sql': BROKEN }),
    ['fails', 'commit --all --fail-fast --concurrency 1'],
  ],
};

const SINCE_FORMAT_2 = ['working on a development database', 'taking over a live database'];

/** Each path in a document with its type, such as `.migrations[].group: number`. */
function fieldsOf(value, path = '') {
  if (value === null) return [`${path}: null`];
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  const inner = typeof value === 'object' ? Object.entries(value) : [];
  return [`${path}: ${typeof value}`, ...inner.flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`))];
}

async function documentOf(command, line) {
  const { code: exit, stdout } = await command.run(...line.split(' '), '--json');
  const document = JSON.parse(stdout);
  return { exit, error: document.error, fields: [...new Set(fieldsOf(document))] };
}

describeEachRelease('the JSON of', (release) => {
  /** Takes the release and today's build through the same steps, each in a project of its own. */
  async function expectSameDocuments(engine, steps) {
    const projects = [await project(engine), await project(engine)];
    const commands = [commandOf(release, projects[0]), projects[1]];
    for (const step of steps) {
      if (typeof step === 'function') {
        await Promise.all(projects.map(step));
        continue;
      }
      const [outcome, line] = step;
      const [released, today] = await Promise.all(commands.map((command) => documentOf(command, line)));
      const releasedOutcome = { 0: 'succeeds', 5: 'finds' }[released.exit] ?? 'fails';
      expect(releasedOutcome, `${release.version}: migrate ${line}: ${released.error?.message}`).toBe(outcome);
      const lost = released.fields.filter((field) => !today.fields.includes(field));
      expect
        .soft({ exit: today.exit, code: today.error?.code, lost }, `migrate ${line}`)
        .toEqual({ exit: released.exit, code: released.error?.code, lost: [] });
    }
  }

  const newer = release.version === 'format-1' ? SINCE_FORMAT_2 : [];
  test.for(Object.keys(SCENARIOS).filter((name) => !newer.includes(name)))(
    'keeps its fields, types and exit codes when %s',
    { tags: 'long' },
    (name) => expectSameDocuments('sqlite', SCENARIOS[name]),
  );

  test.each(engines)('keeps the fields of the schema and of the server on %s', (engine) => {
    const everything = readFileSync(join(release.root, `test/fixtures/everything.${engine}.sql`), 'utf8');
    return expectSameDocuments(engine, [
      (p) => p.write({ '1_all.sql': everything }),
      ['succeeds', 'commit'],
      ['succeeds', 'schema'],
      ['succeeds', 'info'],
    ]);
  });

  test('is compared above for a success and a failure of every command', async () => {
    const { createProgram } = await import(pathToFileURL(join(release.root, 'dist/index.js')).href);
    const compared = Object.values(SCENARIOS)
      .flatMap((steps) => steps.filter(Array.isArray))
      .map(([outcome, line]) => `${line.split(' ')[0]} ${outcome}`);
    // A `migratte:` command is a second name for one of the others.
    const wanted = createProgram()
      .commands.filter((command) => !command.name().startsWith('migratte:'))
      .flatMap((command) => [`${command.name()} succeeds`, `${command.name()} fails`]);
    expect(compared).toEqual(expect.arrayContaining(wanted));
  });
});
