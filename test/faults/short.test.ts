import { describe, expect, onTestFinished, test } from 'vitest';
import { findProgram } from '../support/programs.js';
import { engines, servers } from '../support/project.js';
import { startMariadb, startPostgres } from '../support/servers.js';
import { crashes, kills, races, seeded } from './scenarios.js';

const OWN_SERVER = { postgres: findProgram('initdb') && startPostgres, mysql: findProgram('mariadbd') && startMariadb };

describe.each(engines)('the short fault run on %s', (engine) => {
  const setup = { engine, server: servers[engine], size: 16 };

  test('a plain rerun finishes a killed commit or rollback', async () => {
    expect(await kills(setup, 6, seeded(1))).toEqual({ kills: 6 });
  });

  test('eight runners at once all succeed', async () => {
    expect(await races(setup, 1)).toEqual({ races: 1 });
  });

  if (engine === 'sqlite') return;

  if (engine === 'postgres')
    test.runIf(servers.pgbouncer)('also through PgBouncer', async () => {
      expect(await races(setup, 1, [servers.pgbouncer])).toEqual({ races: 1 });
    });

  test.runIf(OWN_SERVER[engine])('a killed server leaves a run that finishes, or a true doubt', async () => {
    const server = await OWN_SERVER[engine]({ durable: true });
    onTestFinished(() => server.stop());
    const { finished, inDoubt } = await crashes({ ...setup, server: server.url }, 2, seeded(1), server);
    expect(finished + inDoubt).toBe(2);
  });
});
