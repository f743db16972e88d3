import { once } from 'node:events';
import { connect } from 'node:net';
import { TLSSocket } from 'node:tls';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { KEY_PASSWORD, makeCertificates } from '../support/certificates.js';
import { query } from '../support/database.js';
import { listen, relay } from '../support/listener.js';
import { findProgram } from '../support/programs.js';
import { code, failureOf, project, servers, tables } from '../support/project.js';
import { startMariadb } from '../support/servers.js';

const PASSWORD = 'hunter2-token';
const CLIENT_SSL = 0x800;

function packet(number, payload) {
  const header = Buffer.alloc(4, number);
  header.writeUIntLE(payload.length, 0, 3);
  return Buffer.concat([header, payload]);
}

async function readPayload(socket) {
  const take = async (length) => socket.read(length) ?? once(socket, 'readable').then(() => take(length));
  return take((await take(4)).readUIntLE(0, 3));
}

describe.runIf(servers.clients && findProgram('mariadbd'))('logging in to MariaDB', () => {
  let certificates = null;
  let server = null;

  beforeAll(async () => {
    certificates = makeCertificates();
    const tls = ['ssl-cert={folder}/cert', 'ssl-key={folder}/key', 'ssl-ca={folder}/ca'];
    const settings = [...tls, 'version=10.3.9-MariaDB', 'max-statement-time=90'];
    server = await startMariadb({ files: certificates.serverFiles, settings });
    await query(
      server.url,
      `CREATE USER app IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON *.* TO app WITH GRANT OPTION;
      CREATE USER secure REQUIRE SSL; CREATE USER client REQUIRE X509; GRANT ALL ON *.* TO secure, client`,
    );
  });
  afterAll(async () => {
    await server?.stop();
    certificates?.remove();
  });

  /** In `parameters`, {name} stands for one of the certificates' files. */
  const url = (user, parameters, port = server.port) =>
    `mysql2://${user}@127.0.0.1:${port}/mysql?${parameters.replace(/\{([\w.]+)\}/g, (_, name) => certificates.file(name))}`;
  const outcome = (connection) =>
    createMigrator({ connection })
      .info()
      .then(
        () => 'connected',
        ({ message, hint }) => `${message}\n${hint}`,
      );

  test.each([
    ['secure', 'useSSL=true&requireSSL=true&verifyServerCertificate=false&serverTimezone=UTC', 'connected'],
    ['secure', 'useSSL=false', 'Access denied'],
    ['secure', 'useSSL=true&verifyServerCertificate=true', 'certificate'],
    ['secure', 'sslaccept=strict', 'certificate'],
    ['secure', 'sslaccept=strict&sslcert={ca}&connection_limit=5', 'connected'],
    ['secure', 'ssl={"rejectUnauthorized":true}', 'certificate'],
    ['secure', 'ssl={"rejectUnauthorized":false}&timezone=Z&reconnect=true', 'connected'],
    ['secure', 'ssl=Amazon%20RDS', 'certificate'],
    ['secure', 'ssl-ca={ca}&ssl-crl={server.crl}&timezone=local', 'revoked'],
    ['client', `sslidentity={client.p12}&sslpassword=${KEY_PASSWORD}`, 'connected'],
  ])('as %s with %s: %s', async (user, parameters, expected) => {
    expect(await outcome(url(user, parameters))).toContain(expected);
  });

  /** Stands in front of the server, and ends each login by asking for the password in clear text, as PAM would. */
  async function cleartextServer(path = undefined) {
    const heard = [];
    const { cert, key } = certificates.serverFiles;
    const { port } = await listen(async (socket) => {
      const upstream = connect(server.port, '127.0.0.1');
      socket.on('close', () => upstream.destroy()).write(packet(0, await readPayload(upstream)));
      const first = await readPayload(socket);
      const isSecure = (first.readUInt16LE() & CLIENT_SSL) !== 0;
      const client = isSecure ? new TLSSocket(socket, { isServer: true, cert, key }) : socket;
      const login = isSecure ? await readPayload(client) : first;
      login.writeUInt16LE(login.readUInt16LE() & ~CLIENT_SSL);
      upstream.write(packet(1, login));
      const verdict = await readPayload(upstream);
      client.write(packet(isSecure ? 3 : 2, Buffer.from('\xfemysql_clear_password\0', 'latin1')));
      heard.push(String(await readPayload(client)));
      client.write(packet(isSecure ? 5 : 4, verdict));
      relay(client, upstream);
    }, path);
    return { port, heard };
  }

  test('a password goes in clear text over verified TLS or a socket, and nowhere else', async () => {
    const { port, heard } = await cleartextServer();
    const at = (parameters) => outcome(url(`app:${PASSWORD}`, parameters, port));
    for (const parameters of ['', 'ssl-mode=DISABLED&enableCleartextPlugin=true', 'ssl-mode=REQUIRED&ssl-ca={ca}'])
      expect(await at(parameters)).toMatch(/\(mysql_clear_password\)\nIt is sent only over a socket or verified TLS/);
    expect(await at('ssl-ca={ca}&allowCleartextPasswords=false')).toContain('which the URL forbids');
    expect(heard).toEqual([]);
    expect([await at('ssl-mode=VERIFY_IDENTITY&ssl-ca={ca}'), heard]).toEqual(['connected', [`${PASSWORD}\0`]]);
    const local = await cleartextServer(certificates.file('socket'));
    expect([await at('socket={socket}'), local.heard]).toEqual(['connected', [`${PASSWORD}\0`]]);
  });

  test("a password function serves each connection but the scratch user's, and stays secret", async () => {
    const p = await project('mysql', tables('a'), { server: server.url });
    const users = new Set();
    const password = async ({ user }) => users.add(user) && PASSWORD;
    const migrator = p.migrator({ connection: { url: p.url, user: 'app', password } });
    await migrator.commit();
    await migrator.verify();
    p.write({ '2_b.ts': code(`throw new Error('token ${PASSWORD}')`) });
    expect((await failureOf(migrator.commit())).message).toContain('token ***');
    expect([...users]).toEqual(['app']);
  });

  test('a server that is too old gets one warning for each command', async () => {
    const p = await project('mysql', tables('a'), { server: server.url });
    const warnings = () => p.events.splice(0).flatMap(({ type, message }) => (type === 'warning' ? message : []));
    const migrator = p.migrator({ projects: { one: { migrationsTable: 'one' }, two: { migrationsTable: 'two' } } });
    for (const command of [
      () => p.migrator().setup(),
      () => p.migrator().verify(),
      () => migrator.forEachProject((each) => each.info()),
    ]) {
      await command();
      expect(warnings()).toEqual([expect.stringContaining('MariaDB 10.3.9 is older than 10.5')]);
    }
  });

  test.each([
    [undefined, 90],
    ['0s', 0],
  ])("with statementTimeout %s, the server's limit is %i", async (statementTimeout, limit) => {
    const files = { '1_a.sql': 'CREATE TABLE seen AS SELECT @@max_statement_time AS n;' };
    const p = await project('mysql', files, { server: server.url });
    await p.migrator({ statementTimeout }).commit();
    expect(await p.column('SELECT n FROM seen')).toEqual([limit]);
  });
});
