import { describe, expect, onTestFinished, test } from 'vitest';
import { findProgram } from '../support/programs.js';
import { engines, has, servers } from '../support/project.js';
import { startMysql, startPostgres } from '../support/servers.js';
import { fillKills, onlineKills } from './online.js';
import { crashes, kills, races, seeded } from './scenarios.js';

const OWN_SERVER = { postgres: findProgram('initdb') && startPostgres, mysql: findProgram('mariadbd') && startMysql };

describe.each(engines)('the short fault run on %s', { tags: 'long' }, (engine) => {
  const setup = { engine, server: servers[engine], size: 16 };

  test('a plain rerun finishes a killed commit or rollback', async () => {
    const { finishedByRerun } = await kills(setup, 6, seeded(1));
    expect(finishedByRerun).toBe(6);
  });

  test('eight runners at once all succeed, and run each migration once between them', async () => {
    expect((await races(setup, 1)).migrationsRun).toBe(setup.size + 1);
  });

  if (engine === 'sqlite') return;

  const canGoOnline = has(engine, 'dump') && (engine === 'postgres' || (servers.tableCopier && has(engine, 'blocks')));
  test.runIf(canGoOnline)("a rerun of a killed online commit leaves the plain run's schema", async () => {
    expect(await onlineKills(setup, 3, seeded(1))).toEqual({ kills: 3 });
  });

  test('a killed fill repeats no batch and loses none', async () => {
    expect(await fillKills(setup, 40_000, 3, seeded(1))).toEqual({ kills: 3 });
  });

  if (engine === 'postgres')
    test.runIf(servers.pgbouncer)('also through PgBouncer', async () => {
      expect((await races(setup, 1, [servers.pgbouncer])).migrationsRun).toBe(setup.size + 1);
    });

  test.runIf(OWN_SERVER[engine])('a killed server leaves a run that finishes, or a true doubt', async () => {
    const server = await OWN_SERVER[engine]({ durable: true });
    onTestFinished(() => server.stop());
    const { inDoubt, ranAfterRestart, damagedByServer } = await crashes(
      { ...setup, server: server.url },
      2,
      seeded(1),
      server,
    );
    if (!damagedByServer) expect(ranAfterRestart).toBeGreaterThan(0);
    // PostgreSQL's catalogue settles every statement of these migrations.
    if (engine === 'postgres') expect(inDoubt).toBe(0);
  });
});
