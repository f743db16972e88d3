import { once } from 'node:events';
import { createRequire } from 'node:module';
import { connect, isIP, type Socket } from 'node:net';
import type NodeTls from 'node:tls';
import type { Address } from '../address.js';
import { contextOptions } from '../tls.js';

const require = createRequire(import.meta.filename);

const SSL_REQUEST = 80877103;
const ALPN_NAME = 'postgresql';

/** One of the messages that may come before the start of a session: its length, and then whole numbers. */
export function request(...numbers: number[]): Buffer {
  const bytes = Buffer.alloc(4 * (numbers.length + 1));
  for (const [i, number] of [bytes.length, ...numbers].entries()) bytes.writeInt32BE(number, i * 4);
  return bytes;
}

export function dial({ socket, host, hostAddress, reachedAt, port = 5432, keepAliveMs = 30_000 }: Address): Socket {
  const probes = keepAliveMs === false ? {} : { keepAlive: true, keepAliveInitialDelay: keepAliveMs };
  const stream = socket
    ? connect(socket)
    : connect({ host: reachedAt ?? hostAddress ?? host, port, noDelay: true, ...probes });
  // Whatever waits on the socket hears of an error too. Without this listener, one in between would end the process.
  return stream.on('error', () => {});
}

function nextEvent(socket: Socket, name: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    socket.once(name, resolve).once('error', reject);
    socket.once('close', () => reject(new Error('Connection terminated unexpectedly')));
  });
}

async function offersTls(socket: Socket): Promise<boolean> {
  socket.write(request(SSL_REQUEST));
  // The answer is a single byte. More than that would be text that someone put in front of the handshake.
  const answer = String(await nextEvent(socket, 'data'));
  if (answer !== 'S' && answer !== 'N') throw new Error('There was an error establishing an SSL connection');
  return answer === 'S';
}

async function handshake(socket: Socket, { host = '', tls }: Address): Promise<NodeTls.TLSSocket> {
  const secure = (require('node:tls') as typeof NodeTls).connect({
    ...contextOptions(tls),
    socket,
    host,
    servername: tls.sni === false || isIP(host) ? undefined : host,
    rejectUnauthorized: tls.mode === 'verify-ca' || tls.mode === 'verify-full',
    ...(tls.mode === 'verify-ca' && { checkServerIdentity: () => undefined }),
    ...(tls.direct && { ALPNProtocols: [ALPN_NAME] }),
  });
  secure.on('error', () => {});
  await nextEvent(secure, 'secureConnect');
  if (tls.direct && secure.alpnProtocol !== ALPN_NAME)
    throw new Error('the server took a direct TLS handshake, but did not confirm that it is PostgreSQL');
  return secure;
}

export function isEncrypted(stream: object): stream is NodeTls.TLSSocket {
  return 'encrypted' in stream;
}

/**
 * Waits until the socket is connected, and starts TLS on it where that is wanted. If the server has none, `prefer` goes
 * on over the same socket, as libpq does: a server that takes one client at a time would reset a second.
 */
export async function negotiate(socket: Socket, address: Address, want: 'plain' | 'tls'): Promise<Socket> {
  const { mode, direct } = address.tls;
  await once(socket, 'connect');
  if (want === 'plain') return socket;
  if (direct || (await offersTls(socket))) return handshake(socket, address);
  if (mode === 'prefer') return socket;
  throw new Error('The server does not support SSL connections');
}
