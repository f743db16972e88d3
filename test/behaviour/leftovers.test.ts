import { describe, expect, test } from 'vitest';
import { numbers } from '../live/corpus.js';
import { engines, failureOf, has, project, servers, until } from '../support/project.js';

const ONLINE = ['commit', '--online', '--large', '0'];
const said = (p) => p.events.map(({ message }) => message).join('\n');

describe.runIf(engines.includes('postgres'))('what a killed step leaves on PostgreSQL', () => {
  const others = 'FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';
  const invalid = (p) => p.column('SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid');
  const checks = (p) => p.column("SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass AND contype = 'c'");

  /** Kills a run while an index build waits for an old snapshot, or while a check waits in `gate`. */
  async function killed(sql, command = ONLINE) {
    const p = await project('postgres', {
      '1_t.sql': `CREATE TABLE t (id int, v int); INSERT INTO t VALUES (1, 1);
        CREATE FUNCTION gate(int) RETURNS bool IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN PERFORM pg_advisory_xact_lock(7); RETURN true; END $$`,
    });
    await p.migrator().commit();
    p.write({ '2_change.sql': sql });
    const holder = await p.session();
    await holder.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_advisory_xact_lock(7)');
    const runner = p.start(command);
    const waiting = `${others} AND wait_event IN ('virtualxid', 'advisory')`;
    await until(async () => (await p.column(`SELECT pid ${waiting}`)).length);
    runner.child.kill('SIGKILL');
    await runner.done;
    // A server before version 14 would go on with the statement of a dead client.
    await p.query(`SELECT pg_terminate_backend(pid) ${waiting}`);
    await until(async () => (await p.column(`SELECT pid ${waiting}`)).length === 0);
    await holder.query('COMMIT');
    return p;
  }

  test('every refusal names the index, and repair drops it', async () => {
    const p = await killed('CREATE INDEX by_v ON t (v)');
    p.write({ '2_change.sql': 'ALTER TABLE t ADD w int' });
    const migrator = p.migrator({ disposable: true });
    for (const command of [
      () => migrator.commit(),
      () => migrator.rollback(),
      () => migrator.goto(0),
      () => migrator.dev(),
    ])
      expect((await failureOf(command())).hint).toMatch(/by_v.*invalid index.*DROP INDEX IF EXISTS \S*by_v/s);
    expect(await invalid(p)).toEqual(['by_v']);
    await migrator.repair('2_change', { resumeAt: 1 });
    expect(await invalid(p)).toEqual([]);
    await migrator.commit();
  });

  test('repair drops the index even if the settings of the file fail', async () => {
    const p = await killed('SET work_mem = 4096; CREATE INDEX by_v ON t (v)');
    p.edit('2_change.sql', '4096', 'nonsense');
    await p.migrator().repair('2_change', { as: 'pending' });
    expect([await invalid(p), said(p)]).toEqual([[], expect.stringContaining('could not be restored')]);
  });

  test('a rerun without --online builds it again', async () => {
    const p = await killed('CREATE INDEX by_v ON t (v)');
    await p.migrator().commit();
    expect([await invalid(p), await p.column("SELECT to_regclass('by_v')::text")]).toEqual([[], ['by_v']]);
  });

  test('repair keeps an index that was finished by hand', async () => {
    const p = await killed('CREATE INDEX by_v ON t (v)');
    await p.query('REINDEX INDEX by_v');
    expect((await p.migrator().repair('2_change', { as: 'committed' })).removed).toBeUndefined();
    expect(await p.column("SELECT to_regclass('by_v')::text")).toEqual(['by_v']);
  });

  test('repair drops the invalid index of a build that the user wrote', async () => {
    const p = await killed('CREATE INDEX CONCURRENTLY by_v ON t (v)', ['commit']);
    expect((await p.migrator().repair('2_change', { as: 'pending' })).removed).toEqual([
      'the invalid index public.by_v',
    ]);
    expect(await invalid(p)).toEqual([]);
  });

  test('repair drops a helper check', async () => {
    const p = await killed('ALTER TABLE t ADD PRIMARY KEY (id)');
    expect(await checks(p)).toHaveLength(1);
    await p.migrator().repair('2_change', { as: 'pending' });
    expect([await checks(p), await invalid(p)]).toEqual([[], []]);
  });

  test("repair names the user's constraint that is not valid, and leaves it", async () => {
    const p = await killed('ALTER TABLE t ADD CONSTRAINT mine CHECK (gate(v))');
    await p.migrator().repair('2_change', { as: 'pending' });
    expect(said(p)).toMatch(/NOT VALID.*DROP CONSTRAINT IF EXISTS "?mine/s);
    expect(await checks(p)).toEqual(['mine']);
  });
});

test.runIf(servers.tableCopier && has('mysql', 'blocks'))(
  "after a kill and an edit, the table copier's triggers are named, and repair drops them",
  { tags: 'long' },
  async () => {
    const p = await project('mysql', {
      '1_t.sql': `CREATE TABLE t (id int PRIMARY KEY, v int, note text); INSERT INTO t SELECT i, 1, 'x' FROM ${numbers('mysql', 1000)}`,
    });
    await p.migrator().commit();
    p.write({ '2_change.sql': 'ALTER TABLE t MODIFY v smallint' });
    p.configure({ online: { tool: 'pt-online-schema-change', args: ['--chunk-size=10', '--sleep=1'] } });
    const triggers = () =>
      p.column('SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE()');
    const runner = p.start(ONLINE);
    await until(async () => (await triggers()).length === 3);
    runner.child.kill('SIGKILL');
    await runner.done;
    p.write({ '2_change.sql': 'ALTER TABLE t DROP COLUMN note' });
    expect((await p.json('commit')).error.hint).toMatch(/MODIFY v smallint.*its triggers/);
    await p.ok('repair', '2_change', '--resume-at', '1');
    await p.ok('commit');
    await p.query('INSERT INTO t VALUES (-1, 1)');
    expect([await triggers(), await p.tables()]).toEqual([[], ['t']]);
  },
);
