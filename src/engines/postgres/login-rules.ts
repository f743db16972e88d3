import type { Socket } from 'node:net';
import type { Address } from '../address.js';
import type { Client } from './driver.js';
import { isEncrypted } from './socket.js';

/** The driver's events for the server's requests, and libpq's name for each method. */
const METHODS: Record<string, string> = {
  authenticationCleartextPassword: 'password',
  authenticationMD5Password: 'md5',
  authenticationSASL: 'scram-sha-256',
};

function objectionToRequest(
  { loginMethods, channelBinding }: Address,
  method: string,
  isBound: boolean,
): string | undefined {
  if (loginMethods?.includes(method) === false)
    return `the server asks for the login method "${method}", which require_auth does not allow`;
  if (channelBinding === 'require' && !isBound)
    return `channel_binding is required, but the server asks for the login method "${method}" without it`;
  return undefined;
}

function objectionToEntry(
  { loginMethods, channelBinding, tls }: Address,
  stream: Socket,
  progress: 'not-asked' | 'unproven' | 'done',
): string | undefined {
  // A client learns of signature algorithms only from the server's request for its certificate.
  if (tls.certUse === 'required' && !(isEncrypted(stream) && stream.getSharedSigalgs().length > 0))
    return 'sslcertmode requires a client certificate, but the server did not ask for one';
  if (progress === 'done') return undefined;
  const how = progress === 'unproven' ? 'without proving that it knows the password' : 'without asking for a password';
  if (channelBinding === 'require') return `channel_binding is required, but the server let us in ${how}`;
  if (loginMethods && (progress === 'unproven' || !loginMethods.includes('none')))
    return `the server let us in ${how}, which require_auth does not allow`;
  return undefined;
}

/**
 * Holds the server to require_auth, channel_binding and sslcertmode. Each of its messages is looked at before the
 * driver hears of it, so that no password is sent by a method that is refused.
 */
export function enforceLoginRules({ connection }: Client, stream: Socket, address: Address): void {
  const emit = connection.emit.bind(connection);
  let progress: Parameters<typeof objectionToEntry>[2] = 'not-asked';
  let objection: string | undefined;
  connection.emit = (event: string, ...values: { mechanisms?: string[] }[]): boolean => {
    if (event === 'error' || event === 'end') return emit(event, ...values);
    if (objection) return false;
    const method = METHODS[event];
    if (method) {
      const isBound = isEncrypted(stream) && values[0]?.mechanisms?.includes('SCRAM-SHA-256-PLUS') === true;
      objection = objectionToRequest(address, method, isBound);
      progress = event === 'authenticationSASL' ? 'unproven' : 'done';
    }
    // The driver checks the server's proof in this message, and fails the login if it is wrong.
    if (event === 'authenticationSASLFinal') progress = 'done';
    if (event === 'authenticationOk' || event === 'readyForQuery')
      objection = objectionToEntry(address, stream, progress);
    if (objection) return emit('error', new Error(objection));
    if (event === 'readyForQuery') Reflect.deleteProperty(connection, 'emit');
    return emit(event, ...values);
  };
}
