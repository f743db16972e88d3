import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findProgram, isRoot } from '../support/programs.js';
import { code, failureOf, project, sections, serverEngines, servers, tables, until } from '../support/project.js';
import { withoutInstalledServers } from '../support/server-path.ts';

const LONG = { tags: 'long' };
const installed = serverEngines.filter((engine) => findProgram(engine === 'mysql' ? 'mariadbd' : 'initdb'));
const resultsOf = ({ migrations }) => migrations.map(({ result }) => result);
const noticesOf = (p) => p.events.map(({ message }) => message).join('\n');
/** A database whose server is not running. */
const absent = (p) => `${p.engine}://app@localhost/shop?socket=${p.root}/none`;

/** A folder that a throwaway server could read and write, whoever runs it. */
function openFolder() {
  const folder = mkdtempSync('/tmp/milepost-');
  chmodSync(folder, 0o777);
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

describe.each(installed)('a throwaway server for %s', (engine) => {
  test('lets a replay create roles, also on sample rows', LONG, async () => {
    const p = await project(engine, {
      ...tables('a'),
      '2_r.sql': sections(
        'CREATE USER reader; CREATE TABLE t (a int); GRANT SELECT ON t TO reader;',
        'DROP TABLE t; DROP USER reader;',
      ),
      '3_b.sql': sections('CREATE TABLE b (a int); GRANT SELECT ON b TO reader;', 'DROP TABLE b;'),
    });
    expect(resultsOf(await p.migrator({ connection: absent(p) }).verify({ rows: true }))).toEqual(['ok', 'ok', 'ok']);
    expect(noticesOf(p)).toMatch(/throwaway (PostgreSQL|MariaDB|MySQL) \d+\./);
  });

  test('refuses files, programs and outward connections, also hidden ones', LONG, async () => {
    const folder = openFolder();
    writeFileSync(`${folder}/in`, 'secret');
    const [plain, hide] =
      engine === 'mysql'
        ? [
            [
              `SELECT 1 INTO OUTFILE '${folder}/out'`,
              `SELECT LOAD_FILE('${folder}/in')`,
              `LOAD DATA INFILE '${folder}/in' INTO TABLE t`,
              `SET GLOBAL general_log_file = '${folder}/log'`,
              `CREATE SERVER s FOREIGN DATA WRAPPER mysql OPTIONS (SOCKET '${folder}/socket')`,
            ],
            (sql) => `PREPARE s FROM "${sql.replace(/SELECT (LOAD_FILE.*)/, 'INSERT INTO t VALUES ($1)')}"; EXECUTE s`,
          ]
        : [
            [
              `COPY t TO '${folder}/out'`,
              `COPY t TO PROGRAM 'touch ${folder}/ran'`,
              `COPY t FROM '${folder}/in'`,
              `SELECT pg_read_file('${folder}/in')`,
              `SELECT dblink_connect('host=${folder}')`,
              `CREATE SERVER s FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '${folder}')`,
            ],
            (sql) => `DO $$ BEGIN EXECUTE reverse($s$${[...sql].reverse().join('')}$s$); END $$`,
          ];
    const attempts = [...plain, ...plain.map(hide)];
    const extensions = engine === 'mysql' ? '' : 'CREATE EXTENSION dblink; CREATE EXTENSION postgres_fdw;';
    const p = await project(engine, {
      '1_t.sql': `CREATE TABLE t (a text NOT NULL); ${extensions}`,
      '2_a.js': code(
        `const errors = [];
        for (const sql of ${JSON.stringify(attempts)})
          errors.push(await (async () => { for (const part of sql.split(/; (?=EXECUTE s)/)) await db.execute(part); })().then(() => 'ran', (error) => error.message));
        (await import('node:fs')).writeFileSync('${folder}/errors', JSON.stringify(errors));`,
        'export const transaction = false;',
      ),
    });
    await p.migrator({ connection: absent(p) }).verify();
    expect(JSON.parse(readFileSync(`${folder}/errors`, 'utf8'))).toEqual(
      attempts.map(() =>
        expect.stringMatching(
          /reaches outside|no rollback|files or programs|another server|denied|cannot be null|not supported/,
        ),
      ),
    );
    expect(readdirSync(folder)).toEqual(['errors', 'in']);
  });

  test('is private, and gone after SIGKILL in the middle of a statement', LONG, async () => {
    const tmp = openFolder();
    const sleep = engine === 'mysql' ? 'SLEEP' : 'pg_sleep';
    const p = await project(engine, {
      '1_a.js': code(
        `(await import('node:fs')).writeFileSync('started', ''); await db.execute('SELECT ${sleep}(600)');`,
      ),
    });
    const runner = p.start(['verify'], { env: { DATABASE_URL: absent(p), TMPDIR: tmp } });
    await until(() => existsSync(`${p.root}/started`));
    const folder = `${tmp}/${readdirSync(tmp).find((name) => name.startsWith('milepost_server_'))}`;
    const owners = () =>
      execFileSync('ps', ['-eww', '-o', 'uid=,args='], { encoding: 'utf8' })
        .split('\n')
        .filter((line) => line.includes(`${folder}/data`))
        .map((line) => Number.parseInt(line, 10));
    expect({ mode: statSync(folder).mode & 0o777, owners: owners() }).toEqual({
      mode: 0o700,
      owners: [isRoot ? 65534 : process.getuid()],
    });
    runner.child.kill('SIGKILL');
    await until(() => !existsSync(folder));
    expect(owners()).toEqual([]);
  });

  test('takes the place of a server whose database is marked as protected', LONG, async () => {
    const p = await project(engine, tables('a'));
    await p.migrator({ protected: true }).commit();
    expect(resultsOf(await p.migrator().verify())).toEqual(['ok']);
    expect(noticesOf(p)).toMatch(/throwaway.*marked as protected/);
  });

  test('is not started for testDatabase(), and where none is installed the error says what to install', async () => {
    const p = await project(engine, tables('a'));
    const migrator = p.migrator({ connection: absent(p) });
    expect(await failureOf(migrator.testDatabase())).toMatchObject({ code: 'CONNECTION_FAILED' });
    withoutInstalledServers(p);
    expect((await failureOf(migrator.verify())).hint).toMatch(/install (PostgreSQL|MySQL)'s/);
  });
});

test.runIf(installed.includes('postgres'))("Supabase's stand-in makes no role beside real data", LONG, async () => {
  const p = await project('postgres', {
    '1_a.sql': sections(
      `CREATE TABLE notes (id uuid PRIMARY KEY DEFAULT uuid_generate_v4(), author uuid REFERENCES auth.users);
      CREATE POLICY own ON notes TO authenticated USING (author = auth.uid());
      GRANT SELECT ON notes TO supabase_auth_admin;
      ALTER PUBLICATION supabase_realtime ADD TABLE notes;`,
      'DROP TABLE notes;',
    ),
  });
  expect(resultsOf(await p.migrator({ platform: 'supabase' }).verify({ rows: true }))).toEqual(['ok']);
  expect(noticesOf(p)).toMatch(/stand-in for Supabase.*\n.*throwaway/);
  expect(await p.column("SELECT to_regrole('supabase_auth_admin')::text")).toEqual([null]);
});

test.runIf(servers.sqlite)('a platform of another engine is an error', async () => {
  const p = await project('sqlite', tables('a'));
  expect((await failureOf(p.migrator({ platform: 'supabase' }).verify())).message).toContain('runs on postgres');
});
