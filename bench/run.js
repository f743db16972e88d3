// `npm run bench [-- <words>]`. Words keep only those engines or cases. ROUNDS sets how often the long cases run.
import { symlinkSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { PEER_MODULES, providePeers } from '../test/support/peers.js';
import { provideClients, provideMariadb, providePostgres } from '../test/support/programs.js';
import { startMariadb, startPostgres } from '../test/support/servers.js';
import { createWorkspace } from '../test/support/workspace.js';
import { backfill, commit, data, idle, many, start } from './cases.js';

const CASES = { start, commit, idle, many, data, backfill };
const SERVERS = {
  sqlite: () => ({}),
  postgres: () => providePostgres() && startPostgres({ durable: true }),
  // The server's own default for the log, where the tests make it small.
  mysql: () => provideMariadb() && startMariadb({ durable: true, settings: ['innodb-log-file-size=96M'] }),
};

const words = process.argv.slice(2);
const known = [...Object.keys(SERVERS), ...Object.keys(CASES)];
const unknown = words.find((word) => !known.includes(word));
if (unknown) throw new Error(`"${unknown}" is none of ${known.join(', ')}.`);
const chosen = (all) =>
  Object.entries(all).filter(([name]) => words.includes(name) || !words.some((word) => word in all));

providePeers();
if (!provideClients()) process.exit(1);
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Median (fastest–slowest).`);
for (const [engine, startServer] of chosen(SERVERS)) {
  const cases = chosen(CASES).filter(([name]) => name !== 'start' || engine === 'sqlite');
  const server = cases.length > 0 && (await startServer());
  if (!server) continue;
  try {
    for (const [, measure] of cases) {
      const folder = await createWorkspace('sqlite', undefined, 'milepost-bench-');
      // knex looks for itself in the project.
      symlinkSync(PEER_MODULES, join(folder.root, 'node_modules'));
      await measure({ engine, server: server.url }, folder).finally(folder.dispose);
    }
  } finally {
    await server.stop?.();
  }
}
