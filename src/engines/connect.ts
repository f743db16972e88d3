import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MilepostError, messageOf } from '../errors.js';
import { NOT_EXPANDED, variableReferenceIn } from '../text/variable-reference.js';
import { type Address, describeAddress } from './address.js';
import type { Connection, ConnectOptions } from './connection.js';
import { ENGINES } from './engines.js';

const NOT_UP_YET =
  /^(E(CONN\w+|NOENT|NOTFOUND|AI_AGAIN|TIMEDOUT|PIPE|HOSTUNREACH|NETUNREACH)|57P0\d|53300|08\w+|PROTOCOL_CONNECTION_LOST|ER_CON_COUNT_ERROR|ER_SERVER_SHUTDOWN|ER_UNKNOWN_COM_ERROR|NO_SUITABLE_HOST)$/;
const NO_SUCH_DATABASE = /^(3D000|ER_BAD_DB_ERROR)$/;
const LOGIN_REFUSED = /^(28P01|28000|ER_ACCESS_DENIED\w*|ER_DBACCESS_DENIED_ERROR)$/;
const HINTS: [RegExp, string][] = [
  [LOGIN_REFUSED, 'Check the user, the password and their rights.'],
  [NO_SUCH_DATABASE, 'Check the name of the database, or create it with `migrate setup --create`.'],
  [
    /CERT|SIGNATURE|^HANDSHAKE_SSL_ERROR$/,
    "The server's certificate was not accepted. Name its CA with sslrootcert or ssl-ca in the URL, and connect by a name that the certificate holds.",
  ],
  [
    /^PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED$/,
    'Connect over TLS, or add serverPublicKey=<file> or allowPublicKeyRetrieval=true to the URL.',
  ],
  [
    /^CLEARTEXT_REFUSED$/,
    'It is sent only over a socket or verified TLS. Add ssl-mode=VERIFY_IDENTITY to the URL, with ssl-ca=<file> if the server has its own CA.',
  ],
  [
    /^NO_SUITABLE_HOST$/,
    'Check the hosts and what each of them is now. `commit --wait 30s` waits for a start or a failover to finish.',
  ],
  [/error establishing an SSL connection/, 'Check the port: what answers there does not speak as PostgreSQL does.'],
  [NOT_UP_YET, 'Check that the server is running. With `--wait 30s`, or longer, `commit` and `setup` wait for it.'],
];

/** The pg driver gives no code when the server closes the socket or does not answer in time. */
function isNotUpYet(error: unknown): boolean {
  return codeOf(error) ? NOT_UP_YET.test(codeOf(error)) : /terminated|timeout expired/.test(messageOf(error));
}

function hintFor(cause: unknown, { host, socket, user, database, password, tls }: Address): string | undefined {
  const code = codeOf(cause);
  const suspects = [host, socket, user, database, LOGIN_REFUSED.test(code) && password];
  if (suspects.some((text) => typeof text === 'string' && variableReferenceIn(text)))
    return `The connection still holds the name of a variable. ${NOT_EXPANDED}`;
  // About one wrong password in 256 passes the decryption, and OpenSSL then says that it cannot decode the key.
  if (/bad decrypt|bad password|mac verify|interrupted or cancelled|DECODER routines/i.test(messageOf(cause)))
    return 'The key of the client certificate is encrypted, or is not a key. Give its password with sslpassword in the URL, or with ssl.passphrase.';
  if (tls.direct && /^(ECONNRESET|ERR_SSL_)/.test(code))
    return 'sslnegotiation=direct needs PostgreSQL 17 or later. For an older server, leave it out.';
  const hint = HINTS.find(([pattern]) => pattern.test(code || messageOf(cause)))?.[1];
  // The CA may be a default file, of which the URL says nothing.
  const isCaFile = /CERT|SIGNATURE/.test(code) && tls.ca?.includes('-----BEGIN') === false;
  return isCaFile ? `${hint} It was checked against ${tls.ca}.` : hint;
}

/** Connects, and for `waitMs` keeps trying a server that is not up yet. */
export async function connect(options: ConnectOptions, waitMs = 0, signal?: AbortSignal): Promise<Connection> {
  const { open } = await ENGINES[options.address.engine].loadDriver();
  const target = describeAddress(options.address);
  const deadline = Date.now() + waitMs;
  for (let attempt = 0; ; attempt++) {
    try {
      return await open(options);
    } catch (cause) {
      if (cause instanceof MilepostError) throw cause;
      if (!isNotUpYet(cause) || Date.now() >= deadline) {
        throw new MilepostError('CONNECTION_FAILED', `Cannot connect to ${target}: ${messageOf(cause)}`, {
          hint: hintFor(cause, options.address),
          cause,
        });
      }
      if (attempt === 0) options.emit({ type: 'notice', message: `Waiting for the server: ${messageOf(cause)}` });
      await sleep(Math.min(250, deadline - Date.now()), undefined, { signal });
    }
  }
}

export function oldServerWarning({ address, product, version }: Connection): string | undefined {
  const oldest = ENGINES[address.engine].server?.oldestVersions[product];
  if (oldest === undefined) return undefined;
  const [major = Number.NaN, minor = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
  const [oldestMajor = 0, oldestMinor = 0] = oldest.split('.').map(Number);
  const isOlder = major < oldestMajor || (major === oldestMajor && minor < oldestMinor);
  return isOlder
    ? `${product} ${version} is older than ${oldest}, the oldest version that is supported. Some commands may fail on it.`
    : undefined;
}

/** Whether connecting failed because the server has no such database. */
export function isAbsentDatabase({ cause }: MilepostError): boolean {
  return NO_SUCH_DATABASE.test(codeOf(cause));
}
