import { provideChromium, provideClients, provideMariadb, providePgbouncer, providePostgres } from './programs.js';
import { buildReleases } from './released.js';
import { startMariadb, startPgbouncer, startPostgres } from './servers.js';

export default async function setUp({ provide }) {
  const { releases, remove: removeReleases } = buildReleases();
  provide('releases', releases);
  const started = [];
  const start = async (starting) => {
    started.push(await starting);
    return started.at(-1).url;
  };
  const stop = async () => {
    removeReleases();
    await Promise.all(started.map((server) => server.stop()));
  };
  try {
    const { TEST_POSTGRES_URL, TEST_MYSQL_URL } = process.env;
    const postgres = TEST_POSTGRES_URL || (providePostgres() && (await start(startPostgres())));
    const mysql = TEST_MYSQL_URL || (provideMariadb() && (await start(startMariadb())));
    const pgbouncer = postgres && providePgbouncer() && (await start(startPgbouncer(postgres)));
    if (!postgres || !mysql)
      console.error('A running server will do as well: set TEST_POSTGRES_URL or TEST_MYSQL_URL.');
    provide('servers', {
      sqlite: 'sqlite:',
      postgres,
      mysql,
      pgbouncer,
      clients: provideClients(),
      chromium: provideChromium(),
    });
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}
