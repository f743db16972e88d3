// A small certificate authority in a temporary folder.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const KEY_PASSWORD = 'key-s3cret';

/**
 * Makes `ca`, `stranger`, `server` and `client`, each with a `.key`. `client.locked` and `client.p12` need
 * KEY_PASSWORD. `none.crl` revokes nothing, and `server.crl` revokes the server's certificate.
 */
export function makeCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'milepost-tls-'));
  const file = (name) => join(folder, name);
  const read = (name) => readFileSync(file(name));
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
  const issue = (name, more = '') =>
    openssl(
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}${more}`,
    );
  const signed = ' -CA ca -CAkey ca.key -addext basicConstraints=CA:FALSE';
  issue('ca');
  issue('stranger');
  issue('server', `${signed} -addext subjectAltName=IP:127.0.0.1,DNS:db.invalid`);
  issue('client', signed);
  openssl(`pkey -in client.key -aes128 -passout pass:${KEY_PASSWORD} -out client.locked`);
  openssl(`pkcs12 -export -in client -inkey client.key -passout pass:${KEY_PASSWORD} -out client.p12`);
  writeFileSync(file('index'), '');
  writeFileSync(
    file('ca.conf'),
    '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=2\n',
  );
  const ca = 'ca -config ca.conf -cert ca -keyfile ca.key';
  openssl(`${ca} -gencrl -out none.crl`);
  openssl(`${ca} -revoke server`);
  openssl(`${ca} -gencrl -out server.crl`);
  return {
    file,
    read,
    serverFiles: { ca: read('ca'), cert: read('server'), key: read('server.key') },
    remove: () => rmSync(folder, { recursive: true }),
  };
}
