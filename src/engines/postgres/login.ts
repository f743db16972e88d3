import { createRequire } from 'node:module';
import { connect as connectSocket } from 'node:net';
import { basename, dirname } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { codeOf, messageOf } from '../../errors.js';
import type { Address } from '../address.js';
import { readTlsFiles } from '../tls.js';
import { type Client, pg } from './driver.js';
import { readerFor } from './values.js';

const require = createRequire(import.meta.filename);

function tlsOptions({ tls }: Address): ConnectionOptions {
  const verifies = tls.mode === 'verify-ca' || tls.mode === 'verify-full';
  const skipName = tls.mode === 'verify-ca' ? { checkServerIdentity: () => undefined } : {};
  return { ...readTlsFiles(tls), rejectUnauthorized: verifies, ...skipName };
}

async function passwordFor({ password }: Address, login: object): Promise<string> {
  const found = password ?? (await new Promise<string | undefined>((resolve) => require('pgpass')(login, resolve)));
  if (found === undefined) throw new Error('the server asks for a password, but none was given');
  return found;
}

async function attempt(address: Address, runner: string, ssl: ConnectionOptions | false): Promise<Client> {
  const { socket, user, database } = address;
  const host = socket ? dirname(socket) : address.host;
  const port = socket ? Number(basename(socket).split('.').at(-1)) : address.port;
  // Every field is explicit, since the driver gives a URL's sslmode another meaning than libpq does.
  const client = new pg.Client({
    host,
    port,
    user,
    database,
    ssl,
    password: () => passwordFor(address, { host: socket ? 'localhost' : host, port, user, database }),
    options: address.startupOptions,
    application_name: address.applicationName ?? `milepost ${runner}`,
    connectionTimeoutMillis: address.connectTimeoutMs,
    enableChannelBinding: true,
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
    types: { getTypeParser: readerFor as never },
  }) as Client;
  // A connection that dies also fails its next query, and is reported there.
  client.on('error', () => {});
  try {
    await client.connect();
    return client;
  } catch (error) {
    client.connection.stream.destroy();
    throw error;
  }
}

/** Connects with libpq's meaning of each sslmode: only `allow` and `prefer` may end in plain text. */
async function connectWithMode(address: Address, runner: string): Promise<Client> {
  const { mode } = address.tls;
  const plainFirst = mode === 'disable' || mode === 'allow';
  try {
    return await attempt(address, runner, !plainFirst && tlsOptions(address));
  } catch (error) {
    const turnedAway = codeOf(error) === '28000';
    const noTls = /does not support SSL/.test(messageOf(error));
    if (!(mode === 'allow' && turnedAway) && !(mode === 'prefer' && (turnedAway || noTls))) throw error;
    return attempt(address, runner, plainFirst && tlsOptions(address)).catch((second) => {
      throw noTls ? second : error;
    });
  }
}

/** Cancels by the protocol's own request, which a pooler passes on to the right server connection. */
export function requestCancel({ processID, secretKey }: Client, { socket, host, port = 5432 }: Address): Promise<void> {
  const request = Buffer.alloc(16);
  [16, 80877102, processID, secretKey].forEach((number, i) => {
    request.writeInt32BE(number, i * 4);
  });
  return new Promise((resolve) => {
    const stream = socket ? connectSocket(socket) : connectSocket(port, host);
    stream.setTimeout(3000, () => stream.destroy());
    stream.on('error', () => {}).on('close', () => resolve());
    stream.resume().write(request);
  });
}

/** Connects, and also gives the address that leads further connections to the same server. */
export async function connectClient(address: Address, runner: string): Promise<[Client, Address]> {
  return [await connectWithMode(address, runner), address];
}
