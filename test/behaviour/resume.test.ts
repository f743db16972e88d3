import { describe, expect, test } from 'vitest';
import { engines, failureOf, has, project, sections, servers, tables, until } from '../support/project.js';

describe.each(engines)('a migration that is not one transaction, on %s', (engine) => {
  const option = engine === 'mysql' ? '' : 'transaction:false';
  const UP = 'CREATE TABLE one (id int);\nINSERT INTO one VALUES (1);\nCREATE TABLE two (id int,);';

  async function halfDone() {
    const p = await project(engine, {
      '1_a.sql': sections(UP, 'DROP TABLE two;\nDROP TABLE typo;', option),
      '2_b.sql': sections('SELECT 1', 'SELECT 1'),
    });
    return [p, await p.run('commit')];
  }

  test('is partial after a failure, and goes on at the fixed statement, in the same group', async () => {
    const [p, failed] = await halfDone();
    expect(failed).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /statement 3 of 3, line 4[\s\S]*statements 1 and 2 stay applied[\s\S]*continues at statement 3/,
      ),
    });
    expect((await p.ok('status')).stdout).toContain('partial 2/3');
    expect((await p.run('status', '--check')).code).toBe(5);
    expect((await failureOf(p.migrator().rollback())).code).toBe('NEEDS_REPAIR');
    p.edit('1_a.sql', 'int,)', 'int)');
    p.edit('1_a.sql', 'CREATE TABLE one', '-- reformatted\ncreate table\r\n one');
    expect((await p.migrator().commit({ dryRun: true })).migrations[0].statements).toEqual([
      'CREATE TABLE two (id int)',
    ]);
    expect(await p.json('commit')).toMatchObject({ exit: 0, group: 1 });
    expect([await p.column('SELECT id FROM one'), await p.states()]).toEqual([[1], ['committed', 'committed']]);
  });

  test('is refused if a statement that ran was edited, until repair says where to go on', async () => {
    const [p] = await halfDone();
    p.edit('1_a.sql', '(1);\nCREATE TABLE two (id int,)', '(2);\nCREATE TABLE two (id int)');
    expect(await p.json('commit')).toMatchObject({ exit: 3, error: { code: 'MODIFIED' } });
    await p.ok('repair', '1_a', '--resume-at', '2');
    await p.ok('commit');
    expect(await p.column('SELECT id FROM one ORDER BY id')).toEqual([1, 2]);
  });

  test('resumes its down too, and until then blocks other requests', async () => {
    const [p] = await halfDone();
    p.edit('1_a.sql', 'int,)', 'int)');
    await p.migrator().commit();
    expect((await p.run('rollback', '2')).code).toBe(1);
    expect((await p.migrator().status()).migrations[0]).toMatchObject({
      state: 'partial',
      progress: { direction: 'down', done: 1, total: 2 },
    });
    for (const other of [p.migrator().commit(), p.migrator().rollback({ limit: 1, dryRun: true })].map(failureOf)) {
      expect(await other).toMatchObject({ code: 'NEEDS_REPAIR', hint: expect.stringContaining('migrate rollback 2') });
    }
    p.edit('1_a.sql', 'typo', 'one');
    await p.ok('rollback', '2');
    expect([await p.tables(), await p.states()]).toEqual([[], ['pending', 'pending']]);
  });

  test('stays pending when its first statement fails', async () => {
    const p = await project(engine, { '1_a.sql': sections('DROP TABLE absent; SELECT 1', '', option) });
    await failureOf(p.migrator().commit());
    expect(await p.column('SELECT count(*) FROM migrations')).toEqual([0]);
  });

  test('cannot resume without the temporary table that it needs', async () => {
    const p = await project(engine, {
      '1_a.sql': sections(
        'CREATE TEMPORARY TABLE work (n int); CREATE TABLE t (n int); CREATE TABLE u; INSERT INTO t SELECT n FROM work',
        '',
        option,
      ),
    });
    await failureOf(p.migrator().commit());
    expect(await failureOf(p.migrator().commit())).toMatchObject({
      code: 'NEEDS_REPAIR',
      message: expect.stringContaining('temporary table work'),
    });
  });

  test('can be declared finished or undone', async () => {
    const [p] = await halfDone();
    expect(await p.json('repair', '1', '--as', 'committed')).toMatchObject({ exit: 0, id: '1_a', state: 'committed' });
    expect(await p.states()).toEqual(['committed', 'pending']);
    await p.ok('repair', '1_a.sql', '--as', 'pending');
    expect([await p.states(), await p.tables()]).toEqual([['pending', 'pending'], ['one']]);
  });
});

describe.runIf(servers.postgres)('on PostgreSQL', () => {
  const validity = (p) => p.column("SELECT indisvalid FROM pg_index WHERE indrelid = 't'::regclass");

  test('a resumed file has its search path again', async () => {
    const p = await project('postgres', {
      '1_a.sql': sections(
        'CREATE SCHEMA s; DO $$ BEGIN PERFORM set_config($x$search_path$x$, $x$s$x$, false); END $$; CREATE TABLE a (); CREATE TABLE b (,)',
        '',
        'transaction:false',
      ),
    });
    await failureOf(p.migrator().commit());
    p.edit('1_a.sql', '(,)', '()');
    await p.migrator().commit();
    expect(await p.column("SELECT tablename FROM pg_tables WHERE schemaname = 's' ORDER BY 1")).toEqual(['a', 'b']);
  });

  test('an invalid index never passes for success', async () => {
    const build = 'CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS i ON t (n)';
    const p = await project('postgres', { '1_a.sql': build });
    await p.query('CREATE TABLE t AS SELECT 1 AS n FROM generate_series(1, 2)');
    await failureOf(p.query(build));
    expect((await failureOf(p.migrator().commit())).message).toContain('duplicated');
    expect([await validity(p), await p.states()]).toEqual([[], ['pending']]);
    await p.query('TRUNCATE t');
    await p.migrator().commit();
    expect(await validity(p)).toEqual([true]);
  });

  test.runIf(has('postgres', 'abandonsDeadClients'))('a concurrent build that was killed is built again', async () => {
    const p = await project('postgres', { '1_a.sql': 'CREATE INDEX CONCURRENTLY i ON t (n)' });
    const application = await p.session();
    await p.query('CREATE TABLE t (n int)');
    await application.query('BEGIN; INSERT INTO t VALUES (1)');
    const runner = p.start(['commit']);
    await until(async () => (await validity(p)).length > 0);
    runner.child.kill('SIGKILL');
    await until(
      async () =>
        (
          await p.column(
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'CREATE INDEX%'",
          )
        ).length === 0,
    );
    await application.query('COMMIT');
    await p.ok('commit');
    expect(await validity(p)).toEqual([true]);
  });

  test.runIf(has('postgres', 'abandonsDeadClients'))(
    'a killed block that commits by itself is in doubt, and says so',
    async () => {
      const p = await project('postgres', {
        ...tables('t'),
        '2_a.sql':
          'DO $$ BEGIN INSERT INTO t VALUES (1); COMMIT; PERFORM pg_sleep(600); END $$; INSERT INTO t VALUES (2)',
      });
      const runner = p.start(['commit']);
      await until(() =>
        p.column('SELECT id FROM t').then(
          (found) => found.length,
          () => 0,
        ),
      );
      runner.child.kill('SIGKILL');
      expect(await p.run('commit')).toMatchObject({
        code: 3,
        stderr: expect.stringMatching(/not known whether statement 1[\s\S]*DO \$\$[\s\S]*repair 2_a --resume-at 2/),
      });
      await p.ok('repair', '2_a', '--resume-at', '2');
      await p.ok('commit');
      expect(await p.column('SELECT id FROM t ORDER BY id')).toEqual([1, 2]);
    },
  );
});

describe.runIf(servers.mysql)('on MySQL', () => {
  const waiting = (p, pattern) =>
    until(
      async () =>
        (
          await p.column(
            `SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state LIKE '${pattern}'`,
          )
        ).length > 0,
    );

  test('a resumed file has its settings, variables, last id and prepared statements as they were', async () => {
    const p = await project('mysql', {
      '1_a.sql': `CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, s text);
        SET @rows = (SELECT count(*) FROM t), @text = 'é;,', @nothing = NULL; SET sql_mode = 'PIPES_AS_CONCAT';
        INSERT INTO t VALUES (NULL, 'first'); PREPARE later FROM 'INSERT INTO t (s) VALUES (''prepared'')';
        ALTER TABLE t ADD x int; ALTER TABLE t ADD y nosuchtype;
        INSERT INTO t (s) VALUES (@rows || @text || ISNULL(@nothing) || LAST_INSERT_ID()); EXECUTE later`,
    });
    expect((await failureOf(p.migrator().commit())).excerpt).toMatchObject({ column: 53 });
    p.edit('1_a.sql', 'nosuchtype', 'int');
    await p.migrator().commit();
    expect(await p.column('SELECT s FROM t ORDER BY id')).toEqual(['first', '0é;,11', 'prepared']);
  });

  test('the text that a failed EXECUTE was prepared from can still be fixed', async () => {
    const p = await project('mysql', {
      '1_a.sql': "CREATE TABLE t (a int); SET @s = 'ALTER TABLE t ADD a int'; PREPARE s FROM @s; EXECUTE s",
    });
    await failureOf(p.migrator().commit());
    p.edit('1_a.sql', 'ADD a', 'ADD b');
    await p.migrator().commit();
    expect(await p.column('SELECT count(b) FROM t')).toEqual([0]);
  });

  test('a DROP of several tables that fails is not said to have done nothing', async () => {
    const p = await project('mysql', { ...tables('a'), '2_b.sql': 'DROP TABLE a, absent' });
    expect((await failureOf(p.migrator().commit())).hint).toContain('may have taken effect');
  });

  test("a procedure's ROLLBACK cannot take the migration's record with it", async () => {
    const p = await project('mysql', { '1_a.sql': 'CREATE PROCEDURE p() ROLLBACK', '2_b.sql': 'CALL p()' });
    await p.migrator().commit();
    expect(await p.states()).toEqual(['committed', 'committed']);
  });

  test('a run of data statements stays one transaction', async () => {
    const p = await project('mysql', {
      '1_a.sql': 'CREATE TABLE t (n int); INSERT INTO t VALUES (1); INSERT INTO t VALUES (1, 2)',
    });
    expect((await failureOf(p.migrator().commit())).hint).toContain('continues at statement 2');
    expect(await p.column('SELECT n FROM t')).toEqual([]);
  });

  test('rows in a table without transactions are not written twice', async () => {
    const p = await project('mysql', {
      '1_a.sql': 'CREATE TABLE t (n int) ENGINE=MyISAM',
      '2_b.sql': 'INSERT INTO t VALUES (1); INSERT INTO absent VALUES (2)',
    });
    await failureOf(p.migrator().commit());
    p.edit('2_b.sql', 'absent', 't');
    await p.migrator().commit();
    expect(await p.column('SELECT n FROM t')).toEqual([1, 2]);
  });

  test.runIf(has('mysql', 'createAsSelect'))(
    'a schema change that outlives its killed runner is recorded',
    async () => {
      const p = await project('mysql', {
        '1_a.sql': 'CREATE TABLE t AS SELECT SLEEP(1) AS n; INSERT INTO t VALUES (5)',
      });
      const runner = p.start(['commit']);
      await waiting(p, 'User sleep');
      runner.child.kill('SIGKILL');
      await p.ok('commit');
      expect(await p.column('SELECT n FROM t ORDER BY n')).toEqual([0, 5]);
    },
  );

  test('a schema change that was still queuing when its runner was killed runs again', async () => {
    const p = await project('mysql', { '1_a.sql': 'ALTER TABLE t ADD COLUMN b int' });
    const application = await p.session();
    await application.query('CREATE TABLE t (a int); BEGIN; SELECT * FROM t');
    const runner = p.start(['commit']);
    await waiting(p, 'Waiting for table%');
    runner.child.kill('SIGKILL');
    await until(
      async () =>
        (await p.column("SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state LIKE 'Waiting%'"))
          .length === 0,
    );
    await application.query('COMMIT');
    await p.ok('commit');
    expect(await p.column('SELECT count(b) FROM t')).toEqual([0]);
  });
});
