// `npm run faults [-- <word>]`: the long fault run. A word keeps only the lines that contain it. SEED sets the seed.
import { provide, provideMariadb, providePgbouncer, providePostgres, provideTableCopier } from '../support/programs.js';
import { GALERA_LIBRARY, startGalera, startMariadb, startPgbouncer, startPostgres } from '../support/servers.js';
import { fillKills, onlineKills } from './online.js';
import { backfillKills, crashes, kills, races, seeded } from './scenarios.js';

const seed = Number(process.env.SEED ?? 1);
const size = 40;
const wanted = (label) => label.toLowerCase().includes((process.argv[2] ?? '').toLowerCase());

async function report(label, scenario) {
  if (!wanted(label)) return;
  try {
    console.log(`${label.padEnd(32)} ok ${JSON.stringify(await scenario(seeded(seed)))}`);
  } catch (error) {
    console.log(`${label.padEnd(32)} FAILED\n${error.stack}`);
    process.exitCode = 1;
  }
}

async function using(starting, work) {
  const started = await starting;
  try {
    return await work(started);
  } finally {
    for (const server of [started].flat()) await server.stop();
  }
}

console.log(`Seed ${seed}, ${size} migrations of five statements each way.`);
await report('SQLite kills', (random) => kills({ engine: 'sqlite', size }, 200, random));
await report('SQLite backfill', (random) => backfillKills({ engine: 'sqlite' }, 1e6, 20, random));
await report('SQLite races', () => races({ engine: 'sqlite', size }, 20));

for (const [name, engine, isThere, start] of [
  ['PostgreSQL', 'postgres', providePostgres, startPostgres],
  ['MariaDB', 'mysql', provideMariadb, startMariadb],
]) {
  if (!isThere()) continue;
  const on = (scenario) => (random) =>
    using(start({ durable: true }), (server) => scenario({ engine, server: server.url, size }, random, server));
  await report(
    `${name} kills`,
    on((setup, random) => kills(setup, 200, random)),
  );
  if (engine === 'postgres' || provideTableCopier())
    await report(
      `${name} online kills`,
      on((setup, random) => onlineKills(setup, 50, random)),
    );
  await report(
    `${name} fill kills`,
    on((setup, random) => fillKills(setup, 200_000, 50, random)),
  );
  await report(
    `${name} backfill`,
    on((setup, random) => backfillKills(setup, 1e6, 20, random)),
  );
  await report(
    `${name} races`,
    on((setup) => races(setup, 20)),
  );
  await report(
    `${name} server kills`,
    on((setup, random, server) => crashes(setup, 20, random, server)),
  );
  if (engine === 'postgres' && providePgbouncer()) {
    await report(
      'PgBouncer races',
      on((setup) => using(startPgbouncer(setup.server), (pooler) => races(setup, 20, [pooler.url]))),
    );
  }
}

if (
  wanted('Galera races') &&
  provide(
    'Galera',
    [GALERA_LIBRARY, 'wsrep_sst_rsync', 'rsync', 'lsof'],
    ['mariadb-server', 'galera-4', 'rsync', 'lsof'],
  )
) {
  await report('Galera races', () =>
    using(startGalera(3), (nodes) =>
      races(
        { engine: 'mysql', server: nodes[0].url, size },
        20,
        nodes.map(({ url }) => url),
      ),
    ),
  );
}
