import { createRequire } from 'node:module';
import { connect, type Socket } from 'node:net';
import type Mysql from 'mysql2';
import { codeOf, messageOf } from '../../errors.js';
import { withinTime } from '../../time/within-time.js';
import { type Address, AMAZON_RDS, type Tls } from '../address.js';
import { passwordOf } from '../password.js';
import { proveScratch } from '../scratch-proof.js';
import { contextOptions, readPem } from '../tls.js';
import { type Client, fetch } from './driver.js';

const require = createRequire(import.meta.filename);
const driver: typeof Mysql = require('mysql2');

/** Node checks a certificate against a socket's `_host`, which is unset for an IP address; it would use `localhost`. */
function socketTo(host: string, port: number): Socket {
  return Object.assign(connect({ host, port, noDelay: true, keepAlive: true }), { _host: host });
}

function amazonAuthorities(): string[] {
  const { ConnectionConfig } = driver as unknown as {
    ConnectionConfig: { getSSLProfile(name: string): { ca: string[] } };
  };
  return ConnectionConfig.getSSLProfile(AMAZON_RDS).ca;
}

function sslOptions(tls: Tls): Mysql.SslOptions {
  return {
    ...contextOptions(tls.ca === AMAZON_RDS ? { ...tls, ca: amazonAuthorities().join('\n') } : tls),
    rejectUnauthorized: tls.mode.startsWith('verify'),
    verifyIdentity: tls.mode === 'verify-full',
  };
}

/** Replaces the driver's advice, which is to write a plugin, or to send clear text whoever may be listening. */
function loginError(error: unknown, { loginMethods }: Address): unknown {
  const plugin = /using unknown plugin (\w+)/.exec(messageOf(error))?.[1];
  const remedy = plugin === 'dialog' ? '. For PAM, set pam_use_cleartext_plugin on the server' : '';
  if (plugin) return new Error(`the server asks for the login method "${plugin}", which the driver lacks${remedy}`);
  if (codeOf(error) !== 'MYSQL_CLEAR_PASSWORD_NOT_ENABLED') return error;
  const request = 'the server asks for the password in clear text (mysql_clear_password)';
  if (loginMethods) return new Error(`${request}, which the URL forbids`);
  return Object.assign(new Error(request), { code: 'CLEARTEXT_REFUSED' });
}

async function attempt(address: Address, runner: string, password: string | undefined): Promise<Client> {
  const { host = 'localhost', port = 3306, tls } = address;
  // Without a verified certificate, anyone on the way could pose as the server and ask for the password.
  const isTrusted = address.socket !== undefined || tls.mode.startsWith('verify');
  const client = driver.createConnection({
    ...(address.socket ? { socketPath: address.socket } : { host, port, stream: () => socketTo(host, port) }),
    user: address.user,
    password,
    database: address.database,
    ssl: tls.mode === 'disable' ? undefined : sslOptions(tls),
    enableCleartextPlugin: isTrusted && address.loginMethods?.includes('password') !== false,
    allowPublicKeyRetrieval: address.allowPublicKeyRetrieval,
    serverPublicKey: readPem(address.serverPublicKey),
    connectTimeout: address.connectTimeoutMs,
    connectAttributes: { program_name: `milepost ${runner}` },
    multipleStatements: !address.scratch?.takesOneStatement,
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
  } catch (error) {
    client.destroy();
    throw loginError(error, address);
  }
  const askName = async (): Promise<unknown> =>
    (await fetch(client, ['SELECT SCHEMA() AS name LIMIT 1'])).rows[0]?.name;
  await proveScratch(address, askName, () => client.destroy());
  return client;
}

/**
 * Logs in again on an open connection, which ends its session and starts another. If that fails, it closes the
 * connection and gives false.
 */
export async function logInAgain(client: Client, address: Address): Promise<boolean> {
  // With the driver's own collation, MySQL 5.7 misreads the attributes that follow it and denies access.
  const options = { password: (await passwordOf(address)) ?? '', charset: 'utf8mb4_general_ci' };
  const answer = new Promise<boolean>((resolve) => client.changeUser(options, (error) => resolve(!error)));
  const hasWorked = await withinTime(answer, address.connectTimeoutMs, 'no answer').catch(() => false);
  if (!hasWorked) client.stream.destroy();
  return hasWorked;
}

/** Connects, and also gives the address to use for further connections. Only PREFERRED may fall back to plain text. */
export async function connectClient(address: Address, runner: string): Promise<[Client, Address]> {
  const { mode } = address.tls;
  const password = await passwordOf(address);
  try {
    return [await attempt(address, runner, password), address];
  } catch (error) {
    if ((mode !== 'prefer' && mode !== 'allow') || codeOf(error) !== 'HANDSHAKE_NO_SSL_SUPPORT') throw error;
    const plain: Address = { ...address, tls: { mode: 'disable' } };
    return [await attempt(plain, runner, password), plain];
  }
}
