// `npm run bench [-- <word or folder> …]`. Words keep only those engines or cases. Folders of real histories take the
// place of the generated one. ROUNDS sets how often a history runs, and ROWS the size of `online` and `fill`.
// TOOL_NODE names another Node to run the tools on. For SQLite, its driver must have been built for that Node.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cpus } from 'node:os';
import { resolve } from 'node:path';
import { providePeers } from '../test/support/peers.js';
import { provideClients, provideMariadb, providePostgres } from '../test/support/programs.js';
import { startMariadb, startPostgres } from '../test/support/servers.js';
import { shortcuts } from './histories.js';
import { backfill, dump } from './large-work.js';
import { fill, online } from './online.js';
import { history } from './other-tools.js';
import { start } from './start.js';
import { TOOL_NODE } from './tools.js';
import { inNew } from './trials.js';

const CASES = { start, history, shortcuts, dump, backfill, online, fill };
const SERVERS = {
  sqlite: () => ({}),
  postgres: () => providePostgres() && startPostgres({ durable: true }),
  // The server's own default for the log, where the tests make it small.
  mysql: () => provideMariadb() && startMariadb({ durable: true, settings: ['innodb-log-file-size=96M'] }),
};

const words = process.argv.slice(2);
const known = [...Object.keys(SERVERS), ...Object.keys(CASES)];
// npm runs a script in the package's folder, and says where the user was.
const histories = words
  .filter((word) => !known.includes(word))
  .map((word) => resolve(process.env.INIT_CWD ?? '', word));
const unknown = histories.find((folder) => !existsSync(folder));
if (unknown) throw new Error(`${unknown} is no folder, and none of ${known.join(', ')}.`);
const chosen = (all) =>
  Object.entries(all).filter(([name]) => words.includes(name) || !words.some((word) => word in all));

providePeers();
if (!provideClients()) process.exit(1);
const version = execFileSync(TOOL_NODE, ['--version'], { encoding: 'utf8' }).trim();
console.log(`Node ${version}, ${cpus().length} × ${cpus()[0].model}. Median (fastest–slowest).`);
for (const [engine, startServer] of chosen(SERVERS)) {
  const server = await startServer();
  if (!server) continue;
  try {
    for (const [, measure] of chosen(CASES))
      await inNew({ engine: 'sqlite' }, (folder) => measure({ engine, server: server.url, histories }, folder));
  } finally {
    await server.stop?.();
  }
}
