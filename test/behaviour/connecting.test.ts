import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { query } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, failureOf, project, serverEngines, servers, tables, until } from '../support/project.js';
import { freePort, startMariadb, startPostgres } from '../support/servers.js';

const PASSWORD = 'p@ss:#/?%+ é&=\\x';
const ENGINES = {
  postgres: {
    program: 'initdb',
    start: (files) =>
      startPostgres({
        files,
        settings: ['ssl=on', 'ssl_cert_file={folder}/cert', 'ssl_key_file={folder}/key', 'ssl_ca_file={folder}/ca'],
      }),
    user: `CREATE USER app SUPERUSER PASSWORD '${PASSWORD}'`,
    session: 'SELECT ssl::int AS secure, client_dn AS client FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
    names: {
      mode: 'sslmode',
      ca: 'sslrootcert',
      cert: 'sslcert',
      key: 'sslkey',
      off: 'disable',
      require: 'require',
      chain: 'verify-ca',
      full: 'verify-full',
    },
  },
  mysql: {
    program: 'mariadbd',
    start: (files) =>
      startMariadb({ files, settings: ['ssl-cert={folder}/cert', 'ssl-key={folder}/key', 'ssl-ca={folder}/ca'] }),
    user: `CREATE USER app IDENTIFIED BY '${PASSWORD.replace('\\', '\\\\')}'; GRANT ALL ON *.* TO app; CREATE USER certified REQUIRE X509; GRANT ALL ON *.* TO certified`,
    session:
      "SELECT variable_value <> '' AS secure FROM information_schema.session_status WHERE variable_name = 'Ssl_cipher'",
    names: {
      mode: 'ssl-mode',
      ca: 'ssl-ca',
      cert: 'ssl-cert',
      key: 'ssl-key',
      off: 'DISABLED',
      require: 'REQUIRED',
      chain: 'VERIFY_CA',
      full: 'VERIFY_IDENTITY',
    },
  },
};

describe.each(serverEngines.filter((engine) => servers.clients && findProgram(ENGINES[engine].program)))(
  'connecting to %s',
  (engine) => {
    const { start, user, session, names } = ENGINES[engine];
    const folder = mkdtempSync(join(tmpdir(), 'milepost-tls-'));
    const file = (name) => join(folder, name);
    let server = null;

    beforeAll(async () => {
      const issue = (name, ...args) =>
        execFileSync(
          'openssl',
          [
            'req',
            '-x509',
            '-newkey',
            'rsa:2048',
            '-nodes',
            '-subj',
            `/CN=${name}`,
            '-keyout',
            `${name}.key`,
            '-out',
            name,
            ...args,
          ],
          { cwd: folder, stdio: 'ignore' },
        );
      issue('ca');
      issue('stranger');
      issue('server', '-CA', 'ca', '-CAkey', 'ca.key', '-addext', 'subjectAltName=IP:127.0.0.1');
      issue('client', '-CA', 'ca', '-CAkey', 'ca.key');
      server = await start({
        ca: readFileSync(file('ca')),
        cert: readFileSync(file('server')),
        key: readFileSync(file('server.key')),
      });
      await query(server.url, user);
    });
    afterAll(async () => {
      await server?.stop();
      rmSync(folder, { recursive: true });
    });

    const probing = () =>
      project(
        engine,
        { '1_a.ts': code(`db.log(JSON.stringify(await db.one(${JSON.stringify(session)})))`) },
        { server: server.url },
      );
    const withQuery = (url, parameters) =>
      `${url}?${Object.entries(parameters)
        .map(([key, value]) => `${names[key]}=${key === 'mode' ? names[value] : file(value)}`)
        .join('&')}`;
    async function sessionOf(p, connection) {
      await p.migrator({ connection }).commit();
      return JSON.parse(p.events.findLast(({ type }) => type === 'log').message);
    }

    test.each([
      [{}, 1],
      [{ mode: 'off' }, 0],
      [{ mode: 'require' }, 1],
      [{ mode: 'chain', ca: 'ca' }, 1],
      [{ mode: 'full', ca: 'ca' }, 1],
    ])('with %j, TLS is %i', async (parameters, secure) => {
      const p = await probing();
      expect(await sessionOf(p, withQuery(p.url, parameters))).toMatchObject({ secure });
    });

    test.each([[{ mode: 'full' }], [{ mode: 'chain', ca: 'stranger' }], [{ ca: 'stranger' }]])(
      'with %j, the certificate is refused',
      async (parameters) => {
        expect(await failureOf(createMigrator({ connection: withQuery(server.url, parameters) }).info())).toMatchObject(
          { code: 'CONNECTION_FAILED', message: expect.stringContaining('certificate') },
        );
      },
    );

    test('only the full check looks at the host name', async () => {
      const info = (mode) =>
        createMigrator({
          connection: withQuery(server.url.replace('127.0.0.1', 'localhost'), { mode, ca: 'ca' }),
        }).info();
      expect((await info('chain')).server.engine).toBe(engine);
      expect((await failureOf(info('full'))).message).toMatch(/does not match/);
    });

    test('a client certificate is presented', async () => {
      const p = await probing();
      const ssl = { ca: file('ca'), cert: file('client'), key: readFileSync(file('client.key')) };
      const found = await sessionOf(p, { url: p.url, ssl, ...(engine === 'mysql' && { user: 'certified' }) });
      expect(found).toEqual(engine === 'mysql' ? { secure: 1 } : { secure: 1, client: '/CN=client' });
    });

    test.runIf(!process.env[`TEST_${engine.toUpperCase()}_URL`])(
      'a request for TLS never ends in plain text',
      async () => {
        for (const connection of [
          withQuery(servers[engine], { mode: 'require' }),
          { url: servers[engine], ssl: true },
        ]) {
          expect((await failureOf(createMigrator({ connection }).info())).message).toMatch(
            /does not support (SSL|secure)/,
          );
        }
      },
    );

    test('a password may hold any character, and is never shown', async () => {
      const p = await project(
        engine,
        {
          '1_a.ts': code(
            "throw new Error(process.env.DATABASE_URL + ' ' + decodeURIComponent(new URL(process.env.DATABASE_URL).password))",
          ),
        },
        { server: server.url },
      );
      p.env = { DATABASE_URL: p.url.replace(/\/\/\w+@/, `//app:${encodeURIComponent(PASSWORD)}@`) };
      p.configure({ logFile: 'log' });
      const outputs = [
        await p.ok('info'),
        await p.ok('info', '--json'),
        await p.run('commit', '-v', '--json'),
        readFileSync(`${p.root}/log`, 'utf8'),
      ];
      expect(outputs[2].code).toBe(1);
      expect(JSON.stringify(outputs)).not.toMatch(/p@ss|p%40ss/);
      expect(
        await failureOf(p.migrator({ connection: { url: p.url, username: 'app', pass: 'wrong-one' } }).info()),
      ).toMatchObject({ code: 'CONNECTION_FAILED', hint: expect.stringContaining('password') });
    });

    test('a socket, IPv6 and the PG variables work', async () => {
      const p = await project(engine, tables('a'), { server: server.url });
      const socket = engine === 'mysql' ? `${server.folder}/socket` : server.folder;
      await p.ok('commit', '--url', `${p.url}?socket=${socket}`);
      if (engine === 'mysql') return;
      await p.ok('status', '--check', '--url', p.url.replace('127.0.0.1', '[::1]'));
      p.env = {
        DATABASE_URL: 'postgres://',
        PGHOST: '127.0.0.1',
        PGPORT: String(server.port),
        PGUSER: 'app',
        PGDATABASE: p.name,
      };
      expect((await p.run('status')).stderr).toContain('asks for a password');
      p.env.PGPASSWORD = PASSWORD;
      await p.ok('status', '--check');
    });

    test('info still prints the settings when nothing answers', async () => {
      const p = await project('sqlite');
      p.env = { DATABASE_URL: `${engine}://app:hunter2@127.0.0.1:${await freePort()}/shop` };
      expect(await p.json('info')).toMatchObject({
        exit: 4,
        server: null,
        timezone: 'UTC',
        error: { code: 'CONNECTION_FAILED' },
      });
      expect((await p.run('info')).stdout).toMatch(/connection +\w+:\/\/app@127/);
    });

    test('--wait waits for a server that is starting', async () => {
      const p = await project(engine, tables('a'), { server: server.url });
      await query(server.url, engine === 'mysql' ? 'FLUSH ENGINE LOGS' : 'CHECKPOINT');
      await server.crash();
      const runner = p.start(['commit', '--wait', '100s']);
      await until(() => runner.stderr.includes('Waiting for the server'));
      await server.start();
      expect([(await runner.done).code, await p.tables()]).toEqual([0, ['a']]);
    });
  },
);
