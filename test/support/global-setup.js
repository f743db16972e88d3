import { lackingFeatures } from './features.js';
import { turnHostile } from './hostile.js';
import { providePeers } from './peers.js';
import {
  provideChromium,
  provideClients,
  provideMariadb,
  providePgbouncer,
  providePostgres,
  provideTableCopier,
} from './programs.js';
import { buildReleases } from './released.js';
import { startMysql, startPgbouncer, startPostgres } from './servers.js';

export default async function setUp({ provide }) {
  const { TEST_POSTGRES_URL, TEST_MYSQL_URL, TEST_ENGINES = 'sqlite,postgres,mysql', TEST_HOSTILE } = process.env;
  const isWanted = (engine) => TEST_ENGINES.split(',').includes(engine);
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
    if (TEST_HOSTILE && (TEST_POSTGRES_URL || TEST_MYSQL_URL))
      throw new Error(
        'The hostile run changes its servers, so it starts its own. Unset TEST_POSTGRES_URL and TEST_MYSQL_URL.',
      );
    providePeers();
    const postgres =
      isWanted('postgres') && (TEST_POSTGRES_URL || (providePostgres() && (await start(startPostgres()))));
    const mysql = isWanted('mysql') && (TEST_MYSQL_URL || (provideMariadb() && (await start(startMysql()))));
    const pgbouncer = postgres && !TEST_HOSTILE && providePgbouncer() && (await start(startPgbouncer(postgres)));
    if ((isWanted('postgres') && !postgres) || (isWanted('mysql') && !mysql))
      console.error('A running server will do as well: set TEST_POSTGRES_URL or TEST_MYSQL_URL.');
    const lacking = { sqlite: process.env.TEST_NODE_SQLITE ? ['usualDriver'] : [] };
    for (const [engine, url] of Object.entries({ postgres, mysql })) {
      lacking[engine] = url ? await lackingFeatures(engine, url) : [];
      if (url && TEST_HOSTILE) await turnHostile[engine](url);
    }
    // Under a global sql_select_limit, mariadb-dump leaves out tables.
    if (TEST_HOSTILE) lacking.mysql.push('dump');
    provide('lacking', lacking);
    provide('servers', {
      sqlite: isWanted('sqlite') && 'sqlite:',
      postgres,
      mysql,
      pgbouncer,
      clients: provideClients(),
      tableCopier: Boolean(mysql) && provideTableCopier(),
      chromium: provideChromium(),
    });
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}
