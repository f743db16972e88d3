// The command line of each tool. Its work is in the folder named after its format.
import { fileURLToPath } from 'node:url';
import { peerProgram } from '../test/support/peers.js';
import { findProgram, mariadbArguments } from '../test/support/programs.js';
import { LAUNCHER } from '../test/support/workspace.js';
import { WATCH_MEMORY } from './measure.js';

const peer = (name) => [process.execPath, peerProgram(name)];
const inBench = (name) => fileURLToPath(new URL(name, import.meta.url));

export const node = (...args) => [process.execPath, ...args];
export const milepost = (url, dir, ...args) => node(LAUNCHER, ...args, '--url', url, '--dir', dir);
export const bareBackfill = (url) => node(inBench('bare-backfill.js'), url);
export const watched = ([program, ...args]) => [program, ...WATCH_MEMORY, ...args];

export function dbmate(url, ...args) {
  const address = url.startsWith('postgres') ? `${url}?sslmode=disable` : url;
  return [...peer('dbmate'), '--url', address, '--migrations-dir', 'sql', '--no-dump-schema', ...args];
}

/** The engine's own client, running one file. */
export function client(url, file) {
  if (url.startsWith('sqlite:')) return [findProgram('sqlite3'), '-bail', url.slice('sqlite:'.length), `.read ${file}`];
  if (url.startsWith('postgres')) return [findProgram('psql'), '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', file, url];
  return ['sh', '-c', 'exec "$@" < "$0"', file, findProgram('mariadb'), ...mariadbArguments(url)];
}
