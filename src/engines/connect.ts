import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MilepostError, messageOf } from '../errors.js';
import { describeAddress } from './address.js';
import type { Connection, ConnectOptions } from './connection.js';
import { ENGINES } from './engines.js';

const NOT_UP_YET =
  /^(E(CONN\w+|NOENT|NOTFOUND|AI_AGAIN|TIMEDOUT|PIPE|HOSTUNREACH|NETUNREACH)|57P0\d|53300|08\w+|PROTOCOL_CONNECTION_LOST|ER_CON_COUNT_ERROR|ER_SERVER_SHUTDOWN|ER_UNKNOWN_COM_ERROR)$/;
const NO_SUCH_DATABASE = /^(3D000|ER_BAD_DB_ERROR)$/;
const HINTS: [RegExp, string][] = [
  [/^(28P01|28000|ER_ACCESS_DENIED\w*|ER_DBACCESS_DENIED_ERROR)$/, 'Check the user, the password and their rights.'],
  [NO_SUCH_DATABASE, 'Check the name of the database, or create it with `migrate setup --create`.'],
  [
    /CERT|SIGNATURE/,
    "The server's certificate was not accepted. Name its CA with sslrootcert or ssl-ca in the URL, and connect by a name that the certificate holds.",
  ],
  [
    /^PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED$/,
    'Connect over TLS, or add serverPublicKey=<file> or allowPublicKeyRetrieval=true to the URL.',
  ],
  [/error establishing an SSL connection/, 'Check the port: what answers there does not speak as PostgreSQL does.'],
  [NOT_UP_YET, 'Check that the server is running. `commit --wait 30s` waits for one that is starting.'],
];

/** The pg driver gives no code when the server closes the socket or does not answer in time. */
function isNotUpYet(error: unknown): boolean {
  return codeOf(error) ? NOT_UP_YET.test(codeOf(error)) : /terminated|timeout expired/.test(messageOf(error));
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
        const hint = HINTS.find(([pattern]) => pattern.test(codeOf(cause) || messageOf(cause)))?.[1];
        throw new MilepostError('CONNECTION_FAILED', `Cannot connect to ${target}: ${messageOf(cause)}`, {
          hint,
          cause,
        });
      }
      if (attempt === 0) options.emit({ type: 'notice', message: `Waiting for the server: ${messageOf(cause)}` });
      await sleep(Math.min(250, deadline - Date.now()), undefined, { signal });
    }
  }
}

/** Whether connecting failed because the server has no such database. */
export function isAbsentDatabase({ cause }: MilepostError): boolean {
  return NO_SUCH_DATABASE.test(codeOf(cause));
}
