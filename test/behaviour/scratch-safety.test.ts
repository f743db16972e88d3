import { existsSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName, withDatabaseName } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, failureOf, project, sections, serverEngines, servers } from '../support/project.js';
import { startMysql, startPgbouncer, startPostgres } from '../support/servers.js';

const resultsOf = ({ migrations }) => migrations.map(({ result }) => result);
const REFUSED = { code: 'UNSAFE_MIGRATION', message: expect.stringContaining('outside the scratch database') };

async function own(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server;
}

test.runIf(servers.pgbouncer)('a pooler that leads every name to the real database gets no replay', async () => {
  const p = await project('postgres', {
    '1_a.sql': sections('CREATE TABLE IF NOT EXISTS users (id int)', 'DROP TABLE users'),
  });
  await p.query('CREATE TABLE users (id int); INSERT INTO users VALUES (1)');
  const pooler = await own(startPgbouncer(servers.postgres, p.name));
  p.put({ 'database/schema.sql': 'DROP TABLE IF EXISTS users;' });
  const migrator = p.migrator({ connection: withDatabaseName(pooler.url, p.name) });
  for (const run of [() => migrator.verify(), () => migrator.drift(), () => migrator.generate('x', { diff: true })])
    expect(await failureOf(run())).toMatchObject({
      code: 'UNSAFE_MIGRATION',
      message: expect.stringContaining(p.name),
    });
  expect(await p.column('SELECT id FROM users')).toEqual([1]);
});

describe.runIf(servers.postgres)("on PostgreSQL's own server", () => {
  /** SQL that runs a statement which no reading of its text would find. */
  const built = (statement) => `EXECUTE reverse('${[...statement].reverse().join('').replaceAll("'", "''")}');`;
  const block = (body) => `DO $$ BEGIN ${body} END $$`;

  test('a change to what the server shares is stopped before it commits, however it is hidden', async () => {
    const p = await project('postgres');
    const role = uniqueName();
    onTestFinished(() => query(servers.postgres, `DROP ROLE IF EXISTS ${role}`));
    const create = built(`CREATE ROLE ${role}`);
    const trigger = `CREATE TABLE t (a int); CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${create} RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER g AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION f(); INSERT INTO t VALUES (1)`;
    const files = [
      ['1_a.sql', block(create)],
      ['1_a.sql', trigger],
      ['1_a.sql', block(`COMMIT; ${create} COMMIT;`)],
      ['1_a.sql', `CREATE PROCEDURE p() LANGUAGE plpgsql AS $$ BEGIN COMMIT; ${create} COMMIT; END $$; CALL p()`],
      ['1_a.js', code(`await db.execute(${JSON.stringify(block(create))});`, 'export const transaction = false;')],
      ['1_a.sql', block(built(`ALTER DATABASE ${p.name} SET work_mem = '9MB'`))],
      ['1_a.sql', `UPDATE pg_database SET datconnlimit = 0 WHERE datname = '${p.name}'`],
    ];
    for (const [name, source] of files) {
      p.write({ [name]: source });
      expect(await failureOf(p.migrator().verify()), source).toMatchObject(REFUSED);
      p.remove(name);
    }
    expect(await p.query(`SELECT to_regrole('${role}')::text, current_setting('work_mem') = '9MB'`)).toEqual([
      [null, false],
    ]);
  });

  test('slots and files are out of reach, even for a superuser', async () => {
    const p = await project('postgres');
    const [slot, file] = [uniqueName(), `/tmp/${uniqueName()}`];
    await p.query(`SELECT pg_create_physical_replication_slot('${slot}')`);
    onTestFinished(() => query(servers.postgres, `SELECT pg_drop_replication_slot('${slot}')`));
    const copy = built(`COPY (SELECT 1) TO '${file}'`);
    for (const down of [
      `SELECT pg_drop_replication_slot('${slot}')`,
      block(built(`SELECT pg_drop_replication_slot('${slot}')`)),
      block(copy),
      `CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$ BEGIN ${copy} END $$; SELECT f()`,
      block(built(`SELECT lo_export(lo_create(0), '${file}')`)),
    ]) {
      p.write({ '1_a.sql': sections('SELECT 1', down) });
      expect(await failureOf(p.migrator().verify()), down).toMatchObject(REFUSED);
    }
    expect([
      await p.column(`SELECT count(*) FROM pg_replication_slots WHERE slot_name = '${slot}'`),
      existsSync(file),
    ]).toEqual([[1], false]);
  });

  test('what stays inside the scratch database still runs, and leaves no role behind', async () => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE t (id serial PRIMARY KEY); CREATE TABLE c (id int REFERENCES t);
        ${block(built('INSERT INTO t DEFAULT VALUES'))}; INSERT INTO c VALUES (1)`,
      '2_b.sql': sections('CREATE INDEX CONCURRENTLY i ON c (id); VACUUM t', 'DROP INDEX CONCURRENTLY i'),
      '3_c.sql': block(
        "INSERT INTO t DEFAULT VALUES; COMMIT; EXECUTE format('ALTER DATABASE %I SET work_mem = 9000', current_database());",
      ),
      '4_d.sql': block(
        'IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = current_user) THEN CREATE ROLE never; END IF;',
      ),
      '5_e.js': code("globalThis.lastScratch = await db.value('SELECT current_database()');"),
    });
    expect(resultsOf(await p.migrator().verify())).toEqual([
      'breakpoint',
      'ok',
      'breakpoint',
      'breakpoint',
      'breakpoint',
    ]);
    expect(await p.column(`SELECT to_regrole('${globalThis.lastScratch}')::text`)).toEqual([null]);
  });

  test("the scratch database has the target's settings", async () => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE t (at timestamptz DEFAULT '2026-01-02 10:00', d date DEFAULT '03/04/2026') PARTITION BY RANGE (at);
        CREATE TABLE t1 PARTITION OF t FOR VALUES FROM ('2026-01-01') TO ('2027-01-01')`,
    });
    await p.query(
      `ALTER DATABASE ${p.name} SET TimeZone = 'Asia/Tokyo'; ALTER DATABASE ${p.name} SET DateStyle = 'SQL, DMY'`,
    );
    await p.migrator().commit();
    expect((await p.migrator().drift()).differences).toEqual([]);
  });

  // `npm run test:servers` starts the suite's server from another version than this machine's own.
  test.runIf(process.env.TEST_POSTGRES_VERSION && findProgram('initdb'))(
    'another major version is named, and is no drift',
    async () => {
      const scratch = (await own(startPostgres({ version: null }))).url;
      const p = await project('postgres', {
        '1_a.sql':
          "CREATE TABLE t (a int NOT NULL, at timestamp DEFAULT (now() AT TIME ZONE 'UTC')); CREATE VIEW v AS SELECT a FROM t; GRANT ALL ON t TO PUBLIC",
      });
      await p.migrator().commit();
      const drift = async () =>
        (await p.migrator({ scratch, rights: true }).drift()).differences.map(({ object }) => object);
      expect(await drift()).toEqual([]);
      expect(p.events.map(({ message }) => message)).toContainEqual(
        expect.stringMatching(/^The scratch server is PostgreSQL \d+, and/),
      );
      await p.query('CREATE OR REPLACE VIEW v AS SELECT a FROM t WHERE a > 0');
      expect(await drift()).toEqual(['v']);
    },
  );
});

describe.each(serverEngines.filter((engine) => findProgram(engine === 'mysql' ? 'mariadbd' : 'initdb')))(
  'a %s scratch server of its own',
  (engine) => {
    test('is left as it was found, so that a second run works as the first did', async () => {
      const scratch = (await own((engine === 'mysql' ? startMysql : startPostgres)())).url;
      await query(scratch, 'CREATE USER earlier');
      const up =
        'CREATE USER reader; CREATE DATABASE archive; CREATE TABLE t (a int); GRANT SELECT ON t TO reader, earlier';
      const p = await project(engine, { '1_a.sql': up });
      for (const _ of [1, 2]) expect(resultsOf(await p.migrator({ scratch }).verify())).toEqual(['breakpoint']);
      await query(scratch, 'DROP USER earlier');
    });
  },
);

describe.runIf(servers.mysql)('on MySQL', () => {
  test('tables that were made before a migration changed the default character set are no drift', async () => {
    const p = await project('mysql', {
      '1_a.sql': 'CREATE TABLE a (s varchar(9))',
      '2_b.sql': 'ALTER DATABASE CHARACTER SET utf8mb4; CREATE TABLE b (s varchar(9))',
    });
    await p.query(`ALTER DATABASE ${p.name} CHARACTER SET latin1`);
    await p.migrator().commit();
    expect((await p.migrator().drift()).differences).toEqual([]);
  });
});
