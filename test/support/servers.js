// Throwaway servers on loopback, each in a temporary folder.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { query } from './database.js';
import { PEER_MODULES } from './peers.js';
import { findProgram, isRoot } from './programs.js';

// PostgreSQL and PgBouncer refuse to run as root.
const owner = isRoot ? { uid: 65534, gid: 65534 } : {};

// `npm run test:servers` sets these to start a server from test/peers in place of the machine's own.
const { TEST_POSTGRES_VERSION, TEST_MYSQL_VERSION } = process.env;
const ORACLE_MYSQL = join(PEER_MODULES, `mysql-server-${TEST_MYSQL_VERSION}-lin-x64/server`);

function pathOf(program, postgresVersion = TEST_POSTGRES_VERSION) {
  if (program === 'mysqld') return join(ORACLE_MYSQL, program);
  const isPackaged = postgresVersion && ['initdb', 'pg_ctl'].includes(program);
  return isPackaged ? join(PEER_MODULES, `postgres-${postgresVersion}/native/bin`, program) : findProgram(program);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** The tests create thousands of databases, which takes much less time in memory, if there is room. */
function quickPlace() {
  const { bavail = 0, bsize = 0 } = existsSync('/dev/shm') ? statfsSync('/dev/shm') : {};
  return bavail * bsize > 8e9 ? '/dev/shm' : tmpdir();
}

function serverFolder(files = {}, durable = true) {
  const folder = mkdtempSync(join(durable ? tmpdir() : quickPlace(), 'milepost-server-'));
  chmodSync(folder, 0o755);
  if (isRoot) chownSync(folder, owner.uid, owner.gid);
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, name), content, { mode: 0o600 });
    if (isRoot) chownSync(join(folder, name), owner.uid, owner.gid);
  }
  return folder;
}

function runAsOwner(folder, program, args, postgresVersion = undefined) {
  return execFileSync(pathOf(program, postgresVersion), args, { ...owner, cwd: folder, stdio: 'pipe' });
}

/** A server that is this process's child. `url` must answer once it is up. */
function childServer(folder, url, program, args) {
  let child;
  const end = async (signal) => {
    if (child?.exitCode !== null || child.signalCode) return;
    child.kill(signal);
    await once(child, 'exit');
  };
  return {
    folder,
    url,
    async start() {
      const log = openSync(join(folder, 'log'), 'a');
      child = spawn(pathOf(program), args, { ...owner, cwd: folder, stdio: ['ignore', log, log] });
      for (let attempt = 0; ; attempt++) {
        const error = await query(url, 'SELECT 1 FROM information_schema.schemata LIMIT 1').then(
          () => undefined,
          (failure) => failure,
        );
        if (!error) return this;
        if (attempt > 900 || child.exitCode !== null) {
          await end('SIGKILL');
          throw new Error(
            `${program} did not start: ${error.message}\n${readFileSync(join(folder, 'log'), 'utf8').slice(-3000)}`,
          );
        }
        await sleep(100);
      }
    },
    crash: () => end('SIGKILL'),
    async stop() {
      await end('SIGKILL');
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

/**
 * `files` go into the server's folder, which `settings` may name as {folder}. A `version` of null asks for the
 * machine's own.
 */
export async function startPostgres({ durable = false, settings = [], files, version } = {}) {
  const folder = serverFolder(files, durable);
  const port = await freePort();
  const data = join(folder, 'data');
  runAsOwner(
    folder,
    'initdb',
    ['-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    version,
  );
  // Only the superuser is trusted, so that tests of passwords mean something.
  const rules = [
    'local all postgres trust',
    'host all postgres 127.0.0.0/8 trust',
    'host all postgres ::1/128 trust',
    'local all all scram-sha-256',
    'host all all all scram-sha-256',
  ];
  writeFileSync(join(data, 'pg_hba.conf'), `${rules.join('\n')}\n`);
  const all = [
    `port=${port}`,
    'listen_addresses=127.0.0.1,::1',
    `unix_socket_directories=${folder}`,
    'max_connections=200',
    'password_encryption=scram-sha-256',
    ...(durable ? [] : ['fsync=off', 'full_page_writes=off', 'autovacuum=off']),
    ...settings,
  ];
  const options = all.map((setting) => `-c ${setting.replace('{folder}', folder)}`).join(' ');
  const control = (...args) => runAsOwner(folder, 'pg_ctl', ['-D', data, '-w', ...args], version);
  let running = false;
  return {
    folder,
    port,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async start() {
      control('-o', options, '-l', join(folder, 'log'), 'start');
      running = true;
      return this;
    },
    async crash() {
      if (running) control('-m', 'immediate', 'stop');
      running = false;
    },
    async stop() {
      await this.crash();
      rmSync(folder, { recursive: true, force: true });
    },
  }.start();
}

export async function startMariadb({ durable = false, settings = [], files } = {}) {
  const folder = serverFolder(files, durable);
  const port = await freePort();
  // A server that starts deletes all temporary tables in its tmpdir, another server's too.
  const common = ['--no-defaults', `--datadir=${folder}/data`, `--tmpdir=${folder}`, '--innodb-log-file-size=32M'];
  runAsOwner(folder, 'mariadb-install-db', [...common, '--auth-root-authentication-method=normal', '--skip-test-db']);
  const args = [
    ...common,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    `--socket=${folder}/socket`,
    '--skip-name-resolve',
    '--character-set-server=utf8mb4',
    ...(durable ? [] : ['--innodb-flush-log-at-trx-commit=0', '--debug-no-sync']),
    ...settings.map((setting) => `--${setting.replace('{folder}', folder)}`),
  ];
  return Object.assign(childServer(folder, `mysql://root@127.0.0.1:${port}/mysql`, 'mariadbd', args), { port }).start();
}

/** Oracle's MySQL, with the binary log and GTIDs on, as hosted servers have them. */
async function startOracleMysql({ durable = false, settings = [], files } = {}) {
  const folder = serverFolder(files, durable);
  const port = await freePort();
  // Without a folder of its own for character sets, it reads MariaDB's and aborts.
  mkdirSync(join(folder, 'charsets'));
  const common = [
    '--no-defaults',
    `--basedir=${ORACLE_MYSQL}`,
    `--lc-messages-dir=${ORACLE_MYSQL}/share/mysql`,
    `--character-sets-dir=${folder}/charsets`,
    `--datadir=${folder}/data`,
    `--tmpdir=${folder}`,
    '--secure-file-priv=NULL',
    '--innodb-log-file-size=32M',
  ];
  runAsOwner(folder, 'mysqld', [...common, '--initialize-insecure']);
  const args = [
    ...common,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    `--socket=${folder}/socket`,
    '--character-set-server=utf8mb4',
    // It would make a certificate of its own, where MariaDB has none.
    ...(settings.some((setting) => setting.startsWith('ssl')) ? [] : ['--skip-ssl']),
    '--server-id=1',
    '--log-bin=log',
    '--gtid-mode=ON',
    '--enforce-gtid-consistency=ON',
    '--log-bin-trust-function-creators=ON',
    ...(durable ? [] : ['--innodb-flush-log-at-trx-commit=0', '--sync-binlog=0', '--sync-frm=OFF']),
    ...settings.map((setting) => `--${setting.replace('{folder}', folder)}`),
  ];
  return Object.assign(childServer(folder, `mysql://root@127.0.0.1:${port}/mysql`, 'mysqld', args), { port }).start();
}

/** Starts the kind of server that this run tests as its `mysql` engine. */
export const startMysql = TEST_MYSQL_VERSION ? startOracleMysql : startMariadb;

/**
 * PgBouncer in transaction mode, in front of every database of the server at `url`. With `only`, every name leads to
 * that one.
 */
export async function startPgbouncer(url, only = undefined) {
  const { hostname, port: serverPort, username, password } = new URL(url);
  const port = await freePort();
  const folder = serverFolder({
    users: `"${username}" "${decodeURIComponent(password)}"\n`,
    ini: `[databases]\n* = host=${hostname} port=${serverPort || 5432}${only ? ` dbname=${only}` : ''}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\nserver_idle_timeout = 2\n`,
  });
  return childServer(folder, `postgres://${username}@127.0.0.1:${port}/postgres`, 'pgbouncer', ['ini']).start();
}

export const GALERA_LIBRARY = '/usr/lib/galera/libgalera_smm.so';

export async function startGalera(size) {
  const nodes = [];
  let seed = '';
  try {
    while (nodes.length < size) {
      const [group, transfer, snapshot] = [await freePort(), await freePort(), await freePort()];
      const settings = [
        'wsrep-on=ON',
        `wsrep-provider=${GALERA_LIBRARY}`,
        'binlog-format=ROW',
        'innodb-autoinc-lock-mode=2',
        `wsrep-cluster-address=gcomm://${seed}`,
        `wsrep-node-address=127.0.0.1:${group}`,
        'wsrep-sst-method=rsync',
        `wsrep-sst-receive-address=127.0.0.1:${snapshot}`,
        `wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:${group};ist.recv_addr=127.0.0.1:${transfer};gcache.size=16M`,
      ];
      nodes.push(await startMariadb({ settings }));
      seed ||= `127.0.0.1:${group}`;
    }
    return nodes;
  } catch (error) {
    for (const node of nodes) await node.stop();
    throw error;
  }
}
