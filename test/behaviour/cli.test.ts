import { existsSync } from 'node:fs';
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { createProgram } from '../../dist/index.js';
import { wrapLine } from '../../src/cli/wrap.js';
import { code, engines, has, project, sections, servers, table, tables, until } from '../support/project.js';
import { LAUNCHER, launch, ROOT } from '../support/workspace.js';

describe.each(engines)('status and info on %s', (engine) => {
  test('status lists every field, marks the next migration, and --check exits with 5', async () => {
    const p = await project(engine, {
      '20260301_101500-add-a.sql': table('a'),
      '20260302_090000-b.ts': "export const name = 'Fill it'; export const up = 'SELECT 1';",
    });
    await p.migrator().commit({ limit: 1 });
    const { stdout } = await p.ok('status');
    expect(stdout).toMatch(/^ {2}1 +committed +1 +Add a +20\S+ \S+ +2026-03-01 10:15:00 +20260301_101500-add-a.sql$/m);
    expect(stdout).toMatch(/^→ 2 +pending +breakpoint +- +Fill it +- +2026-03-02 09:00:00/m);
    expect(stdout).toMatch(/\n2 migrations: 1 committed, 1 pending. Next: #2.\n$/);
    expect(await p.json('status', '--check')).toMatchObject({
      exit: 5,
      pending: 1,
      migrations: [
        { group: 1 },
        {
          id: '20260302_090000-b',
          name: 'Fill it',
          state: 'pending',
          breakpoint: true,
          group: null,
          createdAt: '2026-03-02T09:00:00.000Z',
          committedAt: null,
        },
      ],
    });
    await p.migrator().commit();
    expect(await p.run('-q', 'migratte:status', '--check')).toMatchObject({ code: 0, stdout: '', stderr: '' });
  });

  test('info gives each setting with its source, and the server', async () => {
    const p = await project(engine);
    p.configure({ timezone: 'Europe/Prague' });
    expect(await p.json('info', '--table', 'log')).toMatchObject({
      configFile: `${p.root}/migrate.config.json`,
      timezone: 'Europe/Prague',
      migrationsDir: p.dir,
      migrationsTable: { name: 'log', fileName: 'filename' },
      sources: {
        connection: 'DATABASE_URL',
        timezone: 'migrate.config.json',
        migrationsTable: '--table',
        migrationsDir: 'default',
      },
      server: { engine, version: expect.stringMatching(/^\d+\.\d+/) },
    });
  });
});

test.each([
  [['commit', '0'], 'whole number'],
  [['rollback', '1x'], 'whole number'],
  [['commit', '-1'], '-1'],
  [['commit', '--to', '2026-02-30'], 'not a date'],
  [['commit', '--from', '2026-01-01'], 'has none'],
  [['commit', '--wait', '5'], 'with a unit'],
  [['rollback', '--strategy', 'dat'], 'date, order or file'],
  [['rollback', '--file', '9_z'], 'no migration "9_z"'],
  [['rollback', '1', '--file', '1_a'], 'no limit'],
  [['commit', '--url', ''], '--url is empty'],
  [['commit', '--url', 'oracle://a:hunter2@b/c'], 'unknown scheme'],
  [['commit', '--dir', 'absent'], 'does not exist'],
  [['commit', '--config', 'absent.ts'], 'does not exist'],
  [['commit', '--dryrun'], 'Unknown option'],
  [['status', '--uri=postgres://a:hunter2@b/c'], 'Unknown option'],
  [['comit'], 'Unknown command'],
  [['generate'], 'needs a name'],
  [['repair', '1_a'], 'exactly one'],
])('%j is bad usage, and nothing changes', async (args, message) => {
  const p = await project('sqlite', tables('a'));
  const result = await p.json(...args);
  expect(result).toMatchObject({ exit: 2, error: { message: expect.stringContaining(message) } });
  expect(result.stderr.match(/✗/g)).toHaveLength(1);
  expect(JSON.stringify(result)).not.toContain('hunter2');
  expect(existsSync(`${p.root}/app.sqlite`)).toBe(false);
});

test('with no command the help is shown, and every command has an example', async () => {
  const p = await project('sqlite');
  const { stdout } = await p.ok();
  expect(stdout).not.toContain('migratte');
  for (const name of createProgram()
    .commands.map((command) => command.name())
    .filter((each) => !each.includes(':'))) {
    expect(stdout).toContain(`  ${name} `);
    expect((await p.ok(name, '--help')).stdout).toMatch(new RegExp(`--json[^]*Examples?:\\n  migrate ${name}`));
  }
});

test('a name cannot steer the terminal', async () => {
  const p = await project('sqlite', {
    '1_a.ts': "export const name = 'a\\u001b[2Jb\\nc'; export const up = 'SELECT 1';",
  });
  expect((await p.ok('status')).stdout).toContain('a�[2Jb c');
});

test("createProgram serves a user's own executable and commands", async () => {
  const p = await project('sqlite', { '1_a.sql': sections('SELECT 1') });
  p.put({
    'cli.mjs': `import { createProgram } from '${ROOT}dist/index.js';
      const program = createProgram({ connection: 'sqlite:own.db' });
      program.command('hello').action(() => console.log('hi'));
      program.command('seed').option('--env <name>', '', 'local').action((own, command) => console.log(own.env, command.optsWithGlobals().url));
      await program.parseAsync();`,
  });
  const run = (...args) => launch(process.execPath, ['cli.mjs', ...args], { cwd: p.root }).done;
  expect((await run('hello')).stdout).toBe('hi\n');
  expect((await run('--url', 'u', 'seed', '--env', 'staging')).stdout).toBe('staging u\n');
  expect((await run('up')).stderr).toContain('Did you mean commit?');
  expect((await run('commit', '--quiet', '--dry-run')).code).toBe(0);
  expect((await run('commit')).stderr).toContain('own.db');
  expect((await run('rollback')).code).toBe(3);
});

describe.runIf(servers.clients && process.platform === 'linux')('on a terminal', () => {
  const onTerminal = (p, args) =>
    launch('script', ['-qec', `stty cols 80; ${process.execPath} ${LAUNCHER} ${args}`, '/dev/null'], {
      cwd: p.root,
      env: { ...p.env, TERM: 'xterm' },
      input: '',
    });

  test('there is colour and progress, and tables fit 80 columns', async () => {
    const p = await project('sqlite', { [`20260301_101500-${'a-long-name-'.repeat(7)}表.sql`]: 'SELECT 1' });
    expect((await onTerminal(p, 'commit').done).stdout).toMatch(/… 20260301[\s\S]*\[32m✓/);
    for (const command of ['status', 'status -c', 'info']) {
      const { stdout } = await onTerminal(p, `${command} --no-color`).done;
      expect(stdout).not.toContain('\u001b');
      expect(Math.max(...stdout.split('\r\n').map((line) => line.replace('表', '..').length))).toBeLessThanOrEqual(80);
    }
  });

  test.each([
    ['generate', 'Asked for', 0, /created .*asked_for/],
    ['commit --mark', 'n', 3, /Cancelled/],
    ['commit --mark', 'y', 0, /Marked 1 migration/],
  ])('%s asks, and is answered %j', async (command, answer, code, output) => {
    const running = onTerminal(await project('sqlite', tables('a')), command);
    await until(() => /migration: |\[y\/N\]/.test(running.stdout));
    running.child.stdin.write(`${answer}\r`);
    expect(await running.done).toMatchObject({ code, stdout: expect.stringMatching(output) });
  });
});

test('status --pending leaves out what is committed, and 120 columns have one line of headings', async () => {
  const [first, second] = ['20260301_101500-create-the-users-table.sql', '20260302_101500-add-an-email-to-users.sql'];
  const p = await project('sqlite', { [first]: 'SELECT 1;' });
  await p.ok('commit');
  expect((await p.ok('status', '--pending')).stdout).toBe('Nothing is pending. Up to date.\n');
  p.write({ [second]: 'SELECT 2;' });
  expect(await p.json('status', '--pending', '--check')).toMatchObject({ exit: 5, migrations: [{ file: second }] });
  const { stdout } = await p.start(['status'], { env: { COLUMNS: '120' } }).done;
  expect(stdout.split('\n').slice(0, 2)).toEqual([
    expect.stringMatching(/Committed +File$/),
    expect.stringContaining(first),
  ]);
});

test('a line is wrapped between words, and never inside a command', () => {
  expect(wrapLine('If it matches: migrate repair 1_a --as committed', 36)).toEqual([
    'If it matches:',
    'migrate repair 1_a --as committed',
  ]);
  expect(wrapLine('Look at `migrate status`, and go on.', 20)).toEqual(['Look at', '`migrate status`,', 'and go on.']);
});

test.each([
  ["await db.execute('SELECT $1', [1]);", /write a \? for each value/],
  ["await db.raw('SELECT 1');", /use `db\.execute/],
  [
    "const t = db.table('t'); await t.eachBatch({}, async (rows) => {\nrows[0].n = 5; rows[1].n = NaN;\nawait t.save(rows);\n});",
    /line 5.*The row with id = 2 of "t"/s,
  ],
  [
    "const t = db.table('t'); await t.eachBatch({}, async (rows) => {\nfor (const row of rows) row.n = null;\nawait t.save(rows);\n});",
    /line 5.*from id = 1 to id = 2/s,
  ],
])('a slip in code is explained: %s', async (body, said) => {
  const p = await project('sqlite', {
    '1_t.sql': 'CREATE TABLE t (id integer PRIMARY KEY, n int NOT NULL); INSERT INTO t VALUES (1, 1), (2, 2);',
    '2_code.js': code(body),
  });
  expect((await p.run('commit')).stderr).toMatch(said);
});

test('a pool as the connection gets one sentence', async () => {
  const p = await project('sqlite');
  const status = async () => p.migrator({ connection: new pg.Pool() }).status();
  await expect(status()).rejects.toThrow(/^[^\n]* is an open connection or a pool\.$/);
});

test.each(engines.filter((engine) => has(engine, 'usualDriver')))(
  "a commit on %s loads no other engine's driver",
  async (engine) => {
    const p = await project(engine, tables('a'));
    p.put({ 'list.cjs': "process.on('exit', () => console.log(Object.keys(require.cache).join()));" });
    const { stdout } = await p.start(['commit'], { env: { NODE_OPTIONS: '-r ./list.cjs' } }).done;
    const drivers = { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' };
    expect(Object.values(drivers).filter((name) => stdout.includes(`node_modules/${name}/`))).toEqual([
      drivers[engine],
    ]);
  },
);
