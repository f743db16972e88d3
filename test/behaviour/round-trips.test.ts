import { createHash } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { startCountingProxy } from '../support/counting-proxy.js';
import { query, uniqueName } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, has, project, servers } from '../support/project.js';
import { startMysql } from '../support/servers.js';

const guarded = (
  change,
) => `SET @change = (SELECT IF(count(*) >= 0, '${change}', 'DO 0') FROM information_schema.ENGINES);
  PREPARE change_it FROM @change; EXECUTE change_it; DEALLOCATE PREPARE change_it;`;

/** What each of ten further migrations costs. `script` gets the migration's number. */
async function costOf(engine, script, extension = 'sql') {
  const counts = [];
  for (const length of [3, 13]) {
    const files = Array.from({ length }, (_, i) => [`${i + 1}_m.${extension}`, script(i)]);
    const p = await project(engine, Object.fromEntries(files));
    const proxy = await startCountingProxy(p.url);
    onTestFinished(proxy.close);
    const { migrations } = await createMigrator({ connection: proxy.url }, { cwd: p.root }).commit();
    expect(migrations).toHaveLength(length);
    counts.push(proxy.counts);
  }
  const [few, many] = counts;
  return { trips: (many.trips - few.trips) / 10, connections: (many.connections - few.connections) / 10 };
}

test.runIf(servers.postgres)('on PostgreSQL, a migration of plain statements takes two round trips', async () => {
  const script = (n) => `CREATE TABLE t${n} (a int); CREATE INDEX ON t${n} (a); INSERT INTO t${n} VALUES (1)`;
  expect(await costOf('postgres', script)).toEqual({ trips: 2, connections: 0 });
});

describe.runIf(servers.mysql)('on MySQL', () => {
  test.each([
    ['two schema changes', 3, (n) => `CREATE TABLE t${n} (a int); CREATE INDEX i ON t${n} (a)`],
    [
      'three prepared changes',
      11,
      (n) => [`CREATE TABLE t${n} (a int)`, `CREATE INDEX i ON t${n} (a)`, `DROP TABLE t${n}`].map(guarded).join(''),
    ],
  ])('a migration of %s takes at most %i round trips, and no connection', async (_, most, script) => {
    const { trips, connections } = await costOf('mysql', script);
    expect(connections).toBe(0);
    expect(trips).toBeLessThanOrEqual(most);
  });

  test('code takes no connection either', async () => {
    const script = (n) => `export const up = (db) => db.execute('SET @n = ${n}');`;
    expect((await costOf('mysql', script, 'mjs')).connections).toBe(0);
  });

  test('what a procedure or a prepared statement leaves on the connection ends with its migration', async () => {
    const probe = (n) => `INSERT INTO seen (n, found) VALUES (${n}, CONCAT_WS('|', @hidden, IS_USED_LOCK('{lock}'),
      LAST_INSERT_ID(), YEAR(NOW()) > 2001, DATABASE(), @@sql_mode, @@time_zone, @@foreign_key_checks, @@insert_id,
      @@collation_connection, @@character_set_database, @@sql_log_bin, @@tx_isolation));
      CREATE TEMPORARY TABLE w (a int); DROP TEMPORARY TABLE w;`;
    const files = {
      '1_a.sql': `CREATE TABLE seen (id int AUTO_INCREMENT PRIMARY KEY, n int, found text);
        CREATE PROCEDURE litter() BEGIN
          SET @hidden = GET_LOCK('{lock}', 0), sql_mode = 'PIPES_AS_CONCAT', time_zone = '+03:00', foreign_key_checks = 0;
        END`,
      '2_b.sql': probe(2),
      '3_c.sql': `CREATE TEMPORARY TABLE w (a int); CALL litter();
        ${guarded('SET timestamp = 1000')} PREPARE kept FROM 'DO 1';
        SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE; SET collation_connection = latin1_bin;
        DO LAST_INSERT_ID(77); USE information_schema; SET insert_id = 500`,
      '4_d.sql': probe(4),
      '5_e.sql': 'EXECUTE kept',
    };
    const p = await project('mysql');
    const isolation = (await p.query("SHOW VARIABLES LIKE 'tx_isolation'")).length > 0 ? 'tx_' : 'transaction_';
    for (const [name, text] of Object.entries(files))
      p.write({ [name]: text.replaceAll('{lock}', p.name).replace('@@tx_', `@@${isolation}`) });
    await expect(p.migrator().commit()).rejects.toThrow(/Unknown prepared statement/);
    const [[, before], [id, after]] = await p.query('SELECT id, found FROM seen ORDER BY n');
    expect({ id, found: after }).toEqual({ id: 2, found: before });
  });

  test('a failure before a prepared change is reported at its own statement, and the rerun goes on there', async () => {
    const changes = [guarded('CREATE TABLE a (id int)'), guarded('CREATE TABEL b (id int)')];
    const p = await project('mysql', { '1_a.sql': changes.join('\n') });
    await expect(p.migrator().commit()).rejects.toMatchObject({ line: 4, hint: expect.not.stringMatching(/doubt/) });
    expect((await p.migrator().status()).migrations[0].progress).toMatchObject({ done: 3, inDoubt: false });
    p.edit('1_a.sql', 'TABEL', 'TABLE');
    await p.migrator().commit();
    expect(await p.tables()).toEqual(['a', 'b']);
  });

  /** Code that ends the run's other connection, and then runs `rest`. */
  const closingSecondConnection = (rest) =>
    code(`const id = await db.value(
        'SELECT ID AS id FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND ID <> CONNECTION_ID() ORDER BY ID DESC LIMIT 1');
      await db.execute('KILL ' + Number(id));
      await db.execute('DO SLEEP(0.1)');
      ${rest}`);

  test('a run goes on if the server closes the connection that guards the lock between migrations', async () => {
    const p = await project('mysql', {
      '1_a.sql': 'SET @a = 1',
      '2_b.ts': closingSecondConnection(''),
      '3_c.sql': 'CREATE TABLE c (id int)',
    });
    await p.migrator().commit();
    expect(await p.tables()).toEqual(['c']);
  });

  test('a run stops if nothing has kept other runners out', async () => {
    const p = await project('mysql', { '1_a.sql': 'SET @a = 1', '3_c.sql': 'CREATE TABLE c (id int)' });
    const hash = createHash('sha256').update(`\`${p.name}\`.\`migrations\``).digest('hex');
    p.write({
      '2_b.ts': closingSecondConnection(`await db.execute("DO RELEASE_LOCK('milepost-${hash.slice(0, 40)}')")`),
    });
    await expect(p.migrator().commit()).rejects.toThrow('The lock on the history was lost.');
    expect(await p.tables()).toEqual([]);
  });

  describe.runIf(findProgram('mariadbd'))('on a server of its own', () => {
    async function asUser(files) {
      const server = await startMysql();
      onTestFinished(() => server.stop());
      const p = await project('mysql', files, { server: server.url });
      const user = uniqueName();
      await query(server.url, `CREATE USER ${user} IDENTIFIED BY 'letmein'; GRANT ALL ON ${p.name}.* TO ${user}`);
      const connection = Object.assign(new URL(p.url), { username: user, password: 'letmein' }).href;
      return { p, user, migrator: createMigrator({ connection }, { cwd: p.root }) };
    }

    test("every migration finds what the server's init_connect has set", { tags: 'long' }, async () => {
      const { p, migrator } = await asUser({
        '1_a.sql': 'CREATE TABLE seen (n int); INSERT INTO seen VALUES (@given); SET @given = 1',
        '2_b.sql': 'INSERT INTO seen VALUES (@given); SET @given = 2',
        '3_c.sql': 'INSERT INTO seen VALUES (@given)',
      });
      await p.query("SET GLOBAL init_connect = 'SET @given = 7'");
      await migrator.commit();
      expect(await p.column('SELECT n FROM seen')).toEqual([7, 7, 7]);
    });

    test('a second login that is refused gives way to a new connection', { tags: 'long' }, async () => {
      const { p, user } = await asUser({ '1_a.sql': 'SET @a = 1', '2_b.sql': 'CREATE TABLE b (id int)' });
      const url = Object.assign(new URL(p.url), { username: user, password: '' }).href;
      let asked = 0;
      // The first is asked for the working connection, and the second for the one that guards the lock.
      const password = () => (++asked === 3 ? 'wrong' : 'letmein');
      await p.migrator({ connection: { url, password } }).commit();
      expect({ asked, tables: await p.tables() }).toEqual({ asked: 4, tables: ['b'] });
    });

    test.runIf(has('mysql', 'roles'))('a role ends with its migration', { tags: 'long' }, async () => {
      const { p, user, migrator } = await asUser({
        '1_a.sql': 'CREATE TABLE seen (n int, name text); SET ROLE helper',
        '2_b.sql': 'INSERT INTO seen VALUES (2, CURRENT_ROLE()); SET DEFAULT ROLE helper',
        '3_c.sql': 'INSERT INTO seen VALUES (3, CURRENT_ROLE())',
      });
      await p.query(`CREATE ROLE helper; GRANT helper TO ${user}`);
      await migrator.commit();
      expect(await p.column('SELECT name FROM seen ORDER BY n')).toEqual([null, 'helper']);
    });
  });
});
