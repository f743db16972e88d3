import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  findPrograms,
  type InstalledServer,
  outputOf,
  type ServerPlan,
  type ServerPrograms,
} from '../../schema/server-programs.js';

const USUAL_FOLDERS = [
  '/usr/sbin',
  '/usr/libexec',
  '/usr/local/mysql/bin',
  '/opt/homebrew/opt/mysql*/bin',
  '/opt/homebrew/opt/mariadb*/bin',
  '/usr/local/opt/mysql*/bin',
  '/usr/local/opt/mariadb*/bin',
];
/** The server passes over a `loose` option that its version does not have. */
const SETTINGS = [
  '--loose-innodb-log-file-size=16M',
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-doublewrite=0',
  '--innodb-use-native-aio=0',
  '--loose-debug-no-sync',
  '--loose-sync-frm=OFF',
  '--loose-mysqlx=OFF',
  '--skip-log-bin',
];

/** `own` gives the options of one product, and the command that makes its data folder from all options. */
function planFor(
  program: string,
  folder: string,
  own: string[],
  initialize: (options: string[]) => string[],
): ServerPlan {
  mkdirSync(join(folder, 'empty'), { mode: 0o500 });
  const password = randomBytes(18).toString('hex');
  const socket = join(folder, 'socket');
  // A server that starts deletes all temporary tables in its tmpdir, another server's too.
  const options = ['--no-defaults', `--datadir=${folder}/data`, `--tmpdir=${folder}`, ...SETTINGS];
  return {
    files: { 'init.sql': `ALTER USER 'root'@'localhost' IDENTIFIED BY '${password}';\n` },
    initialize: initialize(options),
    serve: [
      program,
      ...options,
      ...own,
      '--skip-networking',
      `--socket=${socket}`,
      `--pid-file=${folder}/pid`,
      `--init-file=${folder}/init.sql`,
      '--character-set-server=utf8mb4',
      '--local-infile=0',
    ],
    login: { socket, user: 'root', password },
  };
}

function mariadbPlan(program: string, installer: string, folder: string): ServerPlan {
  // The plugins include the engines that read files and other servers.
  const own = [`--secure-file-priv=${folder}/empty`, `--plugin-dir=${folder}/empty`];
  return planFor(program, folder, own, (options) => [
    installer,
    ...options,
    `--basedir=${dirname(dirname(program))}`,
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
    '--skip-name-resolve',
  ]);
}

function mysqlPlan(program: string, folder: string): ServerPlan {
  const messages = join(dirname(program), 'share/mysql');
  const own = [
    '--secure-file-priv=NULL',
    // It has its character sets built in, and aborts if it finds MariaDB's files for them.
    `--character-sets-dir=${folder}/empty`,
    ...(existsSync(messages) ? [`--lc-messages-dir=${messages}`] : []),
    // Making keys and certificates takes seconds, and a socket needs none.
    '--loose-auto-generate-certs=OFF',
    '--loose-sha256-password-auto-generate-rsa-keys=OFF',
    '--loose-caching-sha2-password-auto-generate-rsa-keys=OFF',
  ];
  return planFor(program, folder, own, (options) => [program, ...options, ...own, '--initialize-insecure']);
}

function installedAt(program: string): InstalledServer[] {
  const [, version, rest = ''] = / Ver (\d[\d.]*)(.*)/.exec(outputOf(program, '--no-defaults', '--version')) ?? [];
  if (!version) return [];
  if (!rest.includes('MariaDB'))
    return [{ product: 'MySQL', version, plan: ({ folder }) => mysqlPlan(program, folder) }];
  const installer = ['bin', 'scripts']
    .map((folder) => join(dirname(dirname(program)), folder, 'mariadb-install-db'))
    .find(existsSync);
  return installer
    ? [{ product: 'MariaDB', version, plan: ({ folder }) => mariadbPlan(program, installer, folder) }]
    : [];
}

export const serverPrograms: ServerPrograms = {
  find: () => findPrograms(['mysqld', 'mariadbd'], USUAL_FOLDERS).flatMap(installedAt),
  stopSignal: 'KILL',
  toInstall(product) {
    if (product === undefined) return "MySQL's or MariaDB's server";
    return ['MySQL', 'MariaDB'].includes(product) ? `${product}'s server` : '';
  },
};
