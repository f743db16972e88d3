import { once } from 'node:events';
import type { Socket } from 'node:net';
import { codeOf, messageOf } from '../../errors.js';
import { withinTime } from '../../time/within-time.js';
import type { Address } from '../address.js';
import { passwordOf } from '../password.js';
import { proveScratch } from '../scratch-proof.js';
import { type Client, pg } from './driver.js';
import { dial, isEncrypted, negotiate, request } from './socket.js';
import { readerFor } from './values.js';

const CANCEL_REQUEST = 80877102;
const REFUSED_BY_HBA = '28000';

/** What the session starts with. The driver's own version of this takes whatever is missing from the environment. */
function startupMessage(address: Address, runner: string): object {
  const { user, database, applicationName = `milepost ${runner}`, startupOptions, startupSettings } = address;
  return {
    user,
    database,
    application_name: applicationName,
    ...(startupOptions && { options: startupOptions }),
    ...startupSettings,
  };
}

/** Gives the driver a socket that is already connected, and encrypted if it is to be. */
function clientOn(stream: Socket, address: Address, runner: string, password: string | undefined): Client {
  // The driver insists on connecting its socket, so it is told that this has worked.
  const connect = (): void => process.nextTick(() => stream.emit('connect'));
  const client = new pg.Client({
    stream: () => Object.assign(stream, { connect }),
    ssl: false,
    sslnegotiation: 'postgres',
    user: address.user,
    password: async () => password ?? (await import('./password-file.js')).passwordFromFile(address),
    enableChannelBinding: isEncrypted(stream) && address.channelBinding !== 'disable',
    types: { getTypeParser: readerFor as never },
  }) as Client;
  // A connection that dies also fails its next query, and is reported there.
  client.on('error', () => {});
  return Object.assign(client, { getStartupConf: () => startupMessage(address, runner) });
}

/** The driver's parser throws where nothing can catch it if the server asks for a method such as Kerberos. */
async function logInCatchingParser(client: Client, stream: Socket): Promise<void> {
  const loggedIn = client.connect();
  const parse = stream.listeners('data').at(-1) as (bytes: Buffer) => void;
  const guarded = (bytes: Buffer): void => {
    try {
      parse(bytes);
    } catch (error) {
      const isMethod = /Unknown authentication/.test(messageOf(error));
      const reason = 'the server asks for a login method that the driver lacks, such as GSSAPI or SSPI';
      stream.destroy(new Error(isMethod ? reason : messageOf(error)));
    }
  };
  stream.on('data', guarded).off('data', parse);
  await loggedIn;
  stream.on('data', parse).off('data', guarded);
}

/** Connects to the one server that the address names. Only `allow` and `prefer` may try both with and without TLS. */
async function logIn(address: Address, runner: string): Promise<[Client, Address]> {
  const { tls, loginMethods, channelBinding } = address;
  const hasRules = loginMethods || channelBinding === 'require' || tls.certUse === 'required';
  const rules = hasRules ? await import('./login-rules.js') : undefined;
  const password = await passwordOf(address);
  let wasEncrypted = false;

  async function attempt(to: Address, want: 'plain' | 'tls'): Promise<[Client, Address]> {
    const socket = dial(to);
    const start = async (): Promise<[Client, Address]> => {
      const stream = await negotiate(socket, to, want);
      wasEncrypted = isEncrypted(stream);
      const client = clientOn(stream, to, runner, password);
      rules?.enforceLoginRules(client, stream, to);
      await logInCatchingParser(client, stream);
      return [client, { ...to, reachedAt: socket.remoteAddress }];
    };
    return withinTime(start(), to.connectTimeoutMs, 'timeout expired').catch((error) => {
      socket.destroy();
      throw error;
    });
  }

  // As in libpq, a socket is never encrypted.
  const mode = address.socket ? 'disable' : tls.mode;
  try {
    return await attempt(address, mode === 'disable' || mode === 'allow' ? 'plain' : 'tls');
  } catch (error) {
    const keepFirstError = (): never => {
      throw error;
    };
    // The certificate in the home folder may be meant for another server, and must not keep us out of this one.
    if (tls.certUse === 'optional' && /^(ERR_O?SSL_|ECONNRESET|EPIPE)/.test(codeOf(error))) {
      const without = { ...tls, cert: undefined, key: undefined, certUse: undefined };
      return logIn({ ...address, tls: without }, runner).catch(keepFirstError);
    }
    if (codeOf(error) !== REFUSED_BY_HBA) throw error;
    if (mode === 'allow') return attempt(address, 'tls').catch(keepFirstError);
    if (mode === 'prefer' && wasEncrypted) return attempt(address, 'plain').catch(keepFirstError);
    throw error;
  }
}

/** Cancels by the protocol's own request, which a pooler passes on to the right server connection. */
export async function requestCancel({ processID, secretKey, connection }: Client, address: Address): Promise<void> {
  const socket = dial(address);
  const send = async (): Promise<void> => {
    // A proxy may need the name in the TLS handshake to find the server.
    const stream = await negotiate(socket, address, isEncrypted(connection.stream) ? 'tls' : 'plain');
    stream.resume().write(request(CANCEL_REQUEST, processID, secretKey));
    await once(stream, 'close');
  };
  await withinTime(send(), 3000, 'timeout expired').catch(() => socket.destroy());
}

/** Connects, and also gives the address that leads further connections to the same server. */
export async function connectClient(address: Address, runner: string): Promise<[Client, Address]> {
  const [client, reached] =
    !address.otherEndpoints && (address.targetSession ?? 'any') === 'any'
      ? await logIn(address, runner)
      : await (await import('./choose-host.js')).chooseHost(address, (one) => logIn(one, runner));
  const askName = async (): Promise<unknown> =>
    (await client.query('SELECT pg_catalog.current_database() AS name')).rows[0]?.name;
  await proveScratch(address, askName, () => client.end());
  return [client, reached];
}
