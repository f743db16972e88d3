// The command line of each tool. Its work is in the folder named after its format.
import { fileURLToPath } from 'node:url';
import { peerProgram } from '../test/support/peers.js';
import { findProgram, mariadbArguments } from '../test/support/programs.js';
import { LAUNCHER } from '../test/support/workspace.js';
import { WATCH_MEMORY } from './measure.js';

/** The Node that runs the tools. The benchmark itself stays on the one that started it. */
export const TOOL_NODE = process.env.TOOL_NODE || process.execPath;

const peer = (name) => [TOOL_NODE, peerProgram(name)];
const inBench = (name) => fileURLToPath(new URL(name, import.meta.url));

export const node = (...args) => [TOOL_NODE, ...args];
export const milepost = (url, dir, ...args) => node(LAUNCHER, ...args, '--url', url, '--dir', dir);
export const bareBackfill = (url) => node(inBench('bare-backfill.js'), url);
export const watched = ([program, ...args]) => [program, ...WATCH_MEMORY, ...args];

export function dbmate(url, ...args) {
  const address = url.startsWith('postgres') ? `${url}?sslmode=disable` : url;
  return [...peer('dbmate'), '--url', address, '--migrations-dir', 'sql', '--no-dump-schema', ...args];
}

/** knex reads the folder `knex`. It is told to give each migration a transaction of its own, as the other tools do. */
export function knex(url) {
  return ['env', `DATABASE_URL=${url}`, ...peer('knex'), 'migrate:latest'];
}

export const KNEXFILE = `const url = process.env.DATABASE_URL;
const [scheme] = url.split(':');
module.exports = {
  client: { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[scheme],
  connection: { sqlite: { filename: url.slice(7) }, postgres: url, mysql: { uri: url, multipleStatements: true } }[scheme],
  useNullAsDefault: true,
  migrations: { directory: 'knex', disableTransactions: true },
};
`;

/** The engine's own client, running one file. */
export function client(url, file) {
  if (url.startsWith('sqlite:')) return [findProgram('sqlite3'), '-bail', url.slice('sqlite:'.length), `.read ${file}`];
  if (url.startsWith('postgres')) return [findProgram('psql'), '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', file, url];
  return ['sh', '-c', 'exec "$@" < "$0"', file, findProgram('mariadb'), ...mariadbArguments(url)];
}
