// Finds the servers' programs, and installs them where that is this machine's way.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export const isRoot = process.getuid?.() === 0;

export function findProgram(name) {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : [];
  const folders = [
    ...versions.map((version) => join(debian, version, 'bin')),
    ...process.env.PATH.split(delimiter),
    '/usr/sbin',
  ];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** The first arguments of MariaDB's client programs, which take no URL. */
export function mariadbArguments(url) {
  const { hostname, port, username, password, pathname } = new URL(url);
  const login = [`-h${hostname}`, `-P${port}`, `-u${username}`, `--password=${decodeURIComponent(password)}`];
  return ['--no-defaults', ...login, pathname.slice(1)];
}

let listsUpdated = false;

/** Whether all these programs or absolute paths are there. If not, it installs the packages or says what it skips. */
export function provide(what, programs, packages) {
  const present = () =>
    programs.every((program) => (program.startsWith('/') ? existsSync(program) : findProgram(program)));
  if (!present() && isRoot && existsSync('/etc/debian_version')) {
    console.error(`${what} is not installed. Installing ${packages.join(', ')}.`);
    const options = {
      stdio: ['ignore', 'ignore', 'inherit'],
      env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
    };
    if (!listsUpdated) execFileSync('apt-get', ['update', '-qq'], options);
    listsUpdated = true;
    execFileSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], options);
  }
  if (present()) return true;
  const message = `${what} is not installed. Put ${programs.join(' and ')} on the PATH (on Debian: ${packages.join(', ')}).`;
  if (process.env.CI) throw new Error(`${message} In CI nothing may be skipped.`);
  console.error(`SKIPPED: ${message}`);
  return false;
}

export const providePostgres = () => provide('PostgreSQL', ['initdb', 'pg_ctl'], ['postgresql']);
export const provideMariadb = () =>
  provide(
    'MariaDB',
    ['mariadbd', 'mariadb-install-db', 'my_print_defaults'],
    ['mariadb-server-core', 'mariadb-client-core'],
  );
export const providePgbouncer = () => provide('PgBouncer', ['pgbouncer'], ['pgbouncer']);
export const provideClients = () =>
  provide(
    'A command-line client',
    ['psql', 'pg_dump', 'mariadb', 'mariadb-dump', 'sqlite3', 'openssl', 'script'],
    ['postgresql-client', 'mariadb-client', 'sqlite3', 'openssl', 'bsdutils'],
  );
export const provideTableCopier = () => provide('Percona Toolkit', ['pt-online-schema-change'], ['percona-toolkit']);
export const provideChromium = () => provide('Chromium', ['chromium'], ['chromium', 'fonts-dejavu-core']);
