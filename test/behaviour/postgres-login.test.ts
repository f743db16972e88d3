import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, chmodSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { TLSSocket } from 'node:tls';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { KEY_PASSWORD, makeCertificates } from '../support/certificates.js';
import { query, uniqueName } from '../support/database.js';
import { listen, relay } from '../support/listener.js';
import { findProgram } from '../support/programs.js';
import { code, failureOf, project, sections, servers, tables, until } from '../support/project.js';
import { freePort, startPostgres } from '../support/servers.js';

const PASSWORD = 'hunter2:x';
const RULES = `local all postgres trust
host all,replication postgres 127.0.0.1/32 trust
host all clear 127.0.0.1/32 password
host all hashed 127.0.0.1/32 md5
hostssl all client 127.0.0.1/32 cert
hostnossl all plain 127.0.0.1/32 trust
hostssl all secure 127.0.0.1/32 trust
host all scram 127.0.0.1/32 scram-sha-256
`;
const SESSION = `SELECT ssl, version, client_dn, current_user::text AS "user", current_database()::text AS database,
  inet_server_port() AS port, current_setting('application_name') AS application, current_setting('TimeZone') AS zone,
  current_setting('DateStyle') AS dates, current_setting('statement_timeout') AS timeout
  FROM pg_stat_ssl WHERE pid = pg_backend_pid()`;

describe.runIf(servers.clients && findProgram('initdb'))('logging in to PostgreSQL', () => {
  let certificates = null;
  /** The primary offers TLS. The standby follows it, and does not. */
  let primary = null;
  let standby = null;

  beforeAll(async () => {
    certificates = makeCertificates();
    const settings = ['ssl=on', 'ssl_cert_file={folder}/cert', 'ssl_key_file={folder}/key', 'ssl_ca_file={folder}/ca'];
    primary = await startPostgres({ files: certificates.serverFiles, settings });
    standby = await startPostgres();
    const users = (...names) => names.map((name) => `CREATE USER ${name} SUPERUSER PASSWORD '${PASSWORD}';`).join('');
    await query(
      primary.url,
      `SET password_encryption = 'scram-sha-256'; ${users('scram', 'clear', 'client', 'plain', 'secure')}
      SET password_encryption = 'md5'; ${users('hashed')}`,
    );
    await Promise.all([primary.crash(), standby.crash()]);
    writeFileSync(`${primary.folder}/data/pg_hba.conf`, RULES);
    rmSync(`${standby.folder}/data`, { recursive: true });
    execFileSync('cp', ['-Rp', `${primary.folder}/data`, standby.folder]);
    writeFileSync(`${standby.folder}/data/standby.signal`, '');
    const source = `primary_conninfo = 'host=127.0.0.1 port=${primary.port} user=postgres'\n`;
    appendFileSync(`${standby.folder}/data/postgresql.auto.conf`, source);
    await primary.start();
    await standby.start();
  });
  afterAll(async () => {
    await standby?.stop();
    await primary?.stop();
    certificates?.remove();
  });
  afterEach(() => vi.unstubAllEnvs());

  /** In `parameters`, {name} stands for one of the certificates' files. */
  const url = (user, parameters = '', place = `127.0.0.1:${primary.port}`, database = 'postgres') =>
    `postgres://${user}@${place}/${database}?${parameters.replace(/\{([\w.]+)\}/g, (_, name) => certificates.file(name))}`;
  const login = (user) => `${user}:${encodeURIComponent(PASSWORD)}`;
  const hosts = (...list) => list.map(({ port }) => `127.0.0.1:${port}`).join(',');
  const setEnv = (variables) => {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  };
  /** Gives `connected`, or else the message of the failure. */
  const outcome = async (connection) => {
    try {
      return (await createMigrator({ connection }).info()) && 'connected';
    } catch (error) {
      return `${error.message}\n${error.hint}`;
    }
  };
  /** Gives what a migration sees of its session. */
  async function sessionOf(connection, settings = {}) {
    const p = await project('sqlite', {
      '1_a.ts': code(`db.log(JSON.stringify(await db.one(${JSON.stringify(SESSION)})))`),
    });
    await p.migrator({ connection, migrationsTable: uniqueName(), ...settings }).commit();
    return JSON.parse(p.events.findLast(({ type }) => type === 'log').message);
  }
  async function home(files) {
    const p = await project('sqlite');
    p.put(files);
    setEnv({ HOME: p.root });
    return p;
  }

  test.each([
    ['scram', 'channel_binding=require', 'connected'],
    ['scram', 'channel_binding=disable&require_auth=scram-sha-256', 'connected'],
    ['scram', 'channel_binding=require&sslmode=disable', 'channel_binding is required'],
    ['clear', 'channel_binding=require', 'channel_binding is required'],
    ['postgres', 'channel_binding=require', 'without asking for a password'],
    ['postgres', 'require_auth=scram-sha-256', 'without asking for a password'],
    ['postgres', 'require_auth=!none', 'without asking for a password'],
    ['postgres', 'require_auth=!password', 'connected'],
    ['hashed', 'require_auth=md5,password', 'connected'],
    ['hashed', 'require_auth=!md5', '"md5", which require_auth does not allow'],
    ['scram', 'require_auth=none', 'require_auth does not allow'],
    ['plain', 'sslmode=prefer', 'connected'],
    ['plain', 'ssl=true&sslmode=disable', 'pg_hba.conf'],
    ['secure', 'sslmode=allow', 'connected'],
    ['client', `sslcert={client}&sslkey={client.locked}&sslpassword=${KEY_PASSWORD}&sslcertmode=require`, 'connected'],
    ['client', 'sslcert={client}&sslkey={client.locked}', 'Give its password with sslpassword'],
    ['client', 'sslcert={client}&sslkey={ca}', 'or is not a key'],
    ['client', 'sslcert={client}&sslkey={client.key}&sslcertmode=disable', 'client certificate'],
    ['client', `sslcert={ca}&sslidentity={client.p12}&sslpassword=${KEY_PASSWORD}&sslaccept=strict`, 'connected'],
    ['postgres', 'sslcert={stranger}&sslaccept=strict', 'certificate was not accepted'],
    ['postgres', 'sslcert={stranger}&sslaccept=accept_invalid_certs', 'connected'],
    ['postgres', 'sslrootcert={ca}&sslcrl={none.crl}', 'connected'],
    ['postgres', 'sslrootcert={ca}&sslcrl={server.crl}', 'revoked'],
    ['postgres', 'ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory', 'connected'],
  ])('as %s with %s: %s', async (user, parameters, expected) => {
    expect(await outcome(url(login(user), parameters))).toContain(expected);
  });

  /** A server that gives these authentication messages in answer to the start of a session, and notes what follows. */
  async function serverSaying(...messages) {
    const heard = [];
    const { port, sockets } = await listen(async (socket) => {
      await once(socket, 'data');
      socket.on('data', (bytes) => heard.push(String(bytes)));
      const packets = messages.map(([type, text = '']) => [
        82,
        0,
        0,
        0,
        8 + text.length,
        0,
        0,
        0,
        type,
        ...Buffer.from(text),
      ]);
      socket.write(Buffer.from([...packets.flat(), 90, 0, 0, 0, 5, 73]));
    });
    return { place: `127.0.0.1:${port}`, heard, closed: () => until(() => sockets.every(({ closed }) => closed)) };
  }

  test.each([
    ['require_auth=scram-sha-256', [[3]], 'require_auth does not allow'],
    ['channel_binding=require', [[3]], 'channel_binding is required'],
    ['require_auth=scram-sha-256', [[10, 'SCRAM-SHA-256\0\0'], [0]], 'without proving'],
    ['', [[7]], 'GSSAPI'],
  ])('with "%s", a server that says %j gets no password', async (parameters, messages, expected) => {
    const { place, heard, closed } = await serverSaying(...messages);
    expect(await outcome(url(login('app'), `sslmode=disable&${parameters}`, place))).toContain(expected);
    await closed();
    expect(heard.join('')).not.toContain(PASSWORD);
  });

  test('the TLS version is kept within the limits', async () => {
    expect(await sessionOf(url('postgres', 'ssl_max_protocol_version=TLSv1.2'))).toMatchObject({ version: 'TLSv1.2' });
    const { place } = await tlsProxy({ maxVersion: 'TLSv1.2' });
    expect(await outcome(url('postgres', `${DIRECT}&ssl_min_protocol_version=TLSv1.3`, place))).toMatch(
      /protocol version/,
    );
  });

  test('hostaddr says where to connect, and host which name to check', async () => {
    const at = (host) =>
      url('postgres', 'hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert={ca}', `${host}:${primary.port}`);
    expect(await outcome(at('db.invalid'))).toBe('connected');
    expect(await outcome(at('other.invalid'))).toContain('does not match');
  });

  const DIRECT = 'sslmode=require&sslnegotiation=direct&hostaddr=127.0.0.1';
  /**
   * Takes a direct TLS handshake in front of the primary, as a host's proxy does, and notes the names that it is told.
   */
  async function tlsProxy(options = {}) {
    const names = [];
    const { cert, key } = certificates.serverFiles;
    const { port } = await listen(async (socket) => {
      const secure = new TLSSocket(socket, { isServer: true, cert, key, ALPNProtocols: ['postgresql'], ...options });
      await once(secure, 'secure');
      names.push(secure.servername);
      relay(secure, connect(primary.port, '127.0.0.1'));
    });
    return { place: `db.invalid:${port}`, names };
  }

  test('a direct handshake names the host unless sslsni=0, and must reach PostgreSQL', async () => {
    const { place, names } = await tlsProxy();
    expect(await outcome(url('postgres', DIRECT, place))).toBe('connected');
    expect(await outcome(url('postgres', `${DIRECT}&sslsni=0`, place))).toBe('connected');
    expect(names).toEqual(['db.invalid', false]);
    const other = await tlsProxy({ ALPNProtocols: undefined });
    expect(await outcome(url('postgres', DIRECT, other.place))).toContain('did not confirm');
  });

  test('sslcertmode=require refuses a server that asks for no certificate', async () => {
    const parameters = `${DIRECT}&sslcertmode=require&sslcert={client}&sslkey={client.key}`;
    expect(await outcome(url('postgres', parameters, (await tlsProxy()).place))).toContain('did not ask for one');
  });

  test('prefer keeps its socket when the server has no TLS, and a socket is never encrypted', async () => {
    const { port, sockets } = await listen((socket) => relay(socket, connect(standby.port, '127.0.0.1')));
    expect([await outcome(url('postgres', 'sslmode=prefer', hosts({ port }))), sockets.length]).toEqual([
      'connected',
      1,
    ]);
    expect(await outcome(url('postgres', `host=${primary.folder}&sslmode=verify-ca`))).toBe('connected');
  });

  test("the files in ~/.postgresql count for libpq's modes only", async () => {
    const { read } = certificates;
    const p = await home({ '.postgresql/root.crt': read('stranger') });
    expect(await outcome(url('postgres', 'sslmode=require'))).toContain('.postgresql/root.crt');
    for (const ssl of ['prefer', 'no-verify', { rejectUnauthorized: false }])
      expect(await outcome({ url: url('postgres'), ssl })).toBe('connected');
    p.put({ '.postgresql/root.crt': read('ca') });
    expect(await outcome(url('postgres', 'sslmode=verify-full'))).toBe('connected');
    expect(await outcome({ url: url('postgres'), ssl: true })).toContain('certificate was not accepted');
    p.put({ '.postgresql/postgresql.crt': read('client'), '.postgresql/postgresql.key': read('client.key') });
    expect(await outcome(url('client'))).toBe('connected');
    p.put({ '.postgresql/postgresql.crt': read('stranger'), '.postgresql/postgresql.key': read('stranger.key') });
    expect(await outcome(url('postgres'))).toBe('connected');
    p.put({ '.postgresql/root.crl': read('server.crl') });
    expect(await outcome(url('postgres', 'sslmode=verify-ca'))).toContain('revoked');
  });

  test('a password file is used if only its owner may read it', async () => {
    const entries = `# note\n127.0.0.1:1:*:scram:wrong\n127.0.0.1:${primary.port}:*:scram:${PASSWORD.replace(':', '\\:')}\r\n`;
    const { root } = await home({ '.pgpass': entries, other: entries });
    chmodSync(`${root}/.pgpass`, 0o644);
    chmodSync(`${root}/other`, 0o600);
    expect(await outcome(url('scram'))).toContain('only its owner');
    expect(await outcome(url('scram', `passfile=${root}/other`))).toBe('connected');
    chmodSync(`${root}/.pgpass`, 0o600);
    expect(await outcome(url('scram'))).toBe('connected');
  });

  test('the URL beats the service, which beats the environment', async () => {
    const service = `[other]\nuser=nobody\n[shop]\n# note\nhost=127.0.0.1\nport=${primary.port}\nuser=secure\ndbname=template0\n`;
    const { root } = await home({ 'etc/pg_service.conf': service });
    setEnv({
      PGSERVICE: 'shop',
      PGSYSCONFDIR: `${root}/etc`,
      PGUSER: 'nobody',
      PGPORT: String(standby.port),
      PGAPPNAME: 'from-env',
    });
    expect(await sessionOf('postgres:///postgres')).toMatchObject({
      user: 'secure',
      database: 'postgres',
      application: 'from-env',
    });
    expect(await outcome('postgres:///postgres?service=absent')).toContain('"absent" is not defined');
  });

  test("libpq's variables set up the session, and the driver's own do nothing", async () => {
    setEnv({ PGTZ: 'Asia/Tokyo', PGDATESTYLE: 'German', PGREPLICATION: 'true', PGOPTIONS: '-c statement_timeout=9s' });
    setEnv({ PGSSLNEGOTIATION: 'direct' });
    const parameters = 'sslnegotiation=postgres&options=&fallback_application_name=mine&keepalives_idle=5';
    expect(await sessionOf(url('postgres', parameters))).toMatchObject({
      zone: 'Asia/Tokyo',
      dates: 'German, DMY',
      application: 'mine',
      timeout: '0',
    });
  });

  test("statementTimeout '0s' lifts the limit that the user has on the server", async () => {
    await query(primary.url, "ALTER USER plain SET statement_timeout = '9s'");
    expect(await sessionOf(url('plain'))).toMatchObject({ timeout: '9s' });
    expect(await sessionOf(url('plain'), { statementTimeout: '0s' })).toMatchObject({ timeout: '0' });
  });

  test('a password function is asked for each connection, and what it gives is never shown', async () => {
    const p = await project('sqlite', {
      '1_a.ts': code(`db.log('${PASSWORD}'); throw new Error('${PASSWORD} ${KEY_PASSWORD}')`),
    });
    const requests = [];
    const password = async (request) => requests.push(request) && PASSWORD;
    const migrator = p.migrator({
      connection: { url: url('scram', `sslpassword=${KEY_PASSWORD}`), password },
      migrationsTable: uniqueName(),
    });
    await migrator.info();
    const { message } = await failureOf(migrator.commit());
    expect(requests).toMatchObject(Array(2).fill({ host: '127.0.0.1', port: primary.port, user: 'scram' }));
    expect(message).toContain('*** ***');
    expect(JSON.stringify(p.events)).not.toContain(PASSWORD);
  });

  test.each([
    [() => Promise.reject(new Error('no token')), 'The password function failed: no token'],
    [async () => undefined, 'must return a string'],
    [() => new Promise(() => {}), 'no answer within connectTimeout'],
  ])('the password function %s is an error', async (password, expected) => {
    expect(await outcome({ url: url('scram'), password, connectTimeout: '200ms' })).toContain(expected);
  });

  describe('with several hosts', () => {
    /** Says which server answers. Only the standby refuses an initSql that needs to write. */
    async function serverFor(wanted, ...list) {
      const connection = url('postgres', `target_session_attrs=${wanted}`, hosts(...list));
      const result = await outcome({ url: connection, initSql: 'SELECT pg_current_wal_lsn()' });
      return result === 'connected' ? 'primary' : /recovery is in progress/.test(result) ? 'standby' : result;
    }

    test.each([
      ['any', 'primary', 'standby'],
      ['read-write', 'primary', 'primary'],
      ['primary', 'primary', 'primary'],
      ['read-only', 'standby', 'standby'],
      ['standby', 'standby', 'standby'],
      ['prefer-standby', 'standby', 'standby'],
    ])('%s gives the %s, and in the other order the %s', async (wanted, ...expected) => {
      const down = { port: await freePort() };
      expect([await serverFor(wanted, down, primary, standby), await serverFor(wanted, standby, primary)]).toEqual(
        expected,
      );
    });

    test('a preference gives way, and a demand says what each host is', async () => {
      expect(await serverFor('prefer-standby', primary)).toBe('primary');
      expect(await serverFor('read-write', standby, { port: await freePort() })).toMatch(
        /it is read-only\n.*ECONNREFUSED/,
      );
    });

    test('a host that never answers costs its own timeout, and a refused login ends the search', async () => {
      const silent = await listen(() => {});
      expect(await outcome({ url: url('postgres', '', hosts(silent, primary)), connectTimeout: '1s' })).toBe(
        'connected',
      );
      const next = await listen(() => {});
      expect(await outcome(url('scram:wrong', '', hosts(primary, next)))).toContain('authentication failed');
      expect(next.sockets).toEqual([]);
    });

    test('load_balance_hosts=random reaches each host', async () => {
      const seen = new Set();
      setEnv({ PGLOADBALANCEHOSTS: 'random' });
      await until(async () => seen.add(await serverFor('any', primary, standby)).size === 2);
      expect([...seen].sort()).toEqual(['primary', 'standby']);
    });

    test('a database is created and migrated on the primary while the standby lags', async () => {
      const p = await project('sqlite', tables('a'));
      setEnv({
        PGHOST: '127.0.0.1,127.0.0.1',
        PGPORT: `${standby.port},${primary.port}`,
        PGTARGETSESSIONATTRS: 'primary',
      });
      const migrator = p.migrator({ connection: 'postgres://postgres@/fresh' });
      await query(standby.url, 'SELECT pg_wal_replay_pause()');
      await migrator.setup({ create: true });
      await migrator.commit();
      await query(standby.url, 'SELECT pg_wal_replay_resume()');
      await until(() => query(standby.url.replace(/postgres$/, 'fresh'), 'SELECT * FROM a').catch(() => false));
    });

    test('an interrupt cancels the statement on the server that was chosen', async () => {
      const p = await project('sqlite', { '1_a.sql': sections('SELECT pg_sleep(100);') });
      const controller = new AbortController();
      const connection = url('postgres', 'target_session_attrs=read-write', hosts(standby, primary));
      const settings = { connection, migrationsTable: uniqueName(), lock: 'lease' };
      const failure = failureOf(p.migrator(settings, { signal: controller.signal }).commit());
      const sleepers = () => query(primary.url, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
      await until(async () => (await sleepers()).length > 0);
      controller.abort();
      await until(async () => (await sleepers()).length === 0);
      expect(await failure).toMatchObject({ code: 'INTERRUPTED' });
    });
  });
});
