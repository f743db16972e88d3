import { createRequire } from 'node:module';
import { connect, type Socket } from 'node:net';
import type Mysql from 'mysql2';
import { codeOf } from '../../errors.js';
import type { Address } from '../address.js';
import { readPem, readTlsFiles } from '../tls.js';
import type { Client } from './driver.js';

const require = createRequire(import.meta.filename);
const driver: typeof Mysql = require('mysql2');

/** Node checks a certificate against a socket's `_host`, which is unset for an IP address; it would use `localhost`. */
function socketTo(host: string, port: number): Socket {
  return Object.assign(connect({ host, port, noDelay: true, keepAlive: true }), { _host: host });
}

async function attempt(address: Address, runner: string, secure: boolean): Promise<Client> {
  const { host = 'localhost', port = 3306, tls } = address;
  const client = driver.createConnection({
    ...(address.socket ? { socketPath: address.socket } : { host, port, stream: () => socketTo(host, port) }),
    user: address.user,
    password: address.password,
    database: address.database,
    ssl: secure
      ? {
          ...readTlsFiles(tls),
          rejectUnauthorized: tls.mode.startsWith('verify'),
          verifyIdentity: tls.mode === 'verify-full',
        }
      : undefined,
    allowPublicKeyRetrieval: address.allowPublicKeyRetrieval,
    serverPublicKey: readPem(address.serverPublicKey),
    connectTimeout: address.connectTimeoutMs,
    connectAttributes: { program_name: `milepost ${runner}` },
    multipleStatements: true,
    // IGNORE_SPACE makes function names reserved words, and would be stored in every routine.
    flags: ['-IGNORE_SPACE', '-LOCAL_FILES'],
    supportBigNumbers: true,
    dateStrings: true,
    jsonStrings: true,
  }) as Client;
  // A connection that dies also fails its next query, and is reported there.
  client.on('error', () => {});
  try {
    await new Promise<void>((resolve, reject) => client.connect((error) => (error ? reject(error) : resolve())));
    return client;
  } catch (error) {
    client.destroy();
    throw error;
  }
}

/** Connects, and also gives the address to use for further connections. Only PREFERRED may fall back to plain text. */
export async function connectClient(address: Address, runner: string): Promise<[Client, Address]> {
  const { mode } = address.tls;
  try {
    return [await attempt(address, runner, mode !== 'disable'), address];
  } catch (error) {
    if ((mode !== 'prefer' && mode !== 'allow') || codeOf(error) !== 'HANDSHAKE_NO_SSL_SUPPORT') throw error;
    return connectClient({ ...address, tls: { mode: 'disable' } }, runner);
  }
}
