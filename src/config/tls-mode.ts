import { AMAZON_RDS } from '../engines/address.js';
import { isUint8Array } from '../realms.js';
import { assertKnownKeys, type ConnectionFields, isRecord } from './values.js';

/**
 * What can be asked of TLS, from the weakest to the strongest. Beside libpq's modes there are those of other drivers,
 * which do not look at libpq's default files: `no-verify`; `verify-chain`, which checks the host name only if no CA is
 * given; and `true` and `strict`, which check everything.
 */
const REQUESTS = [
  'disable',
  'allow',
  'prefer',
  'no-verify',
  'require',
  'verify-chain',
  'verify-ca',
  'true',
  'strict',
  'verify-full',
] as const;
export type TlsRequest = (typeof REQUESTS)[number];

const ALIASES: Record<string, TlsRequest> = {
  disabled: 'disable',
  false: 'disable',
  0: 'disable',
  preferred: 'prefer',
  required: 'require',
  'skip-verify': 'no-verify',
  trust: 'no-verify',
  'verify-identity': 'verify-full',
  1: 'true',
};
const KEYS = ['mode', 'ca', 'cert', 'key', 'passphrase', 'crl', 'minVersion', 'maxVersion', 'rejectUnauthorized'];

export function requestNamed(given: unknown): TlsRequest | undefined {
  const name = String(given).toLowerCase().replace('_', '-');
  return Object.hasOwn(ALIASES, name) ? ALIASES[name] : REQUESTS.find((request) => request === name);
}

/**
 * Weighs the requests in one URL. Before a mode, `ssl=true` only insists on TLS, as it does in JDBC. `unchecked` says
 * that a parameter waives the check of the certificate, which holds unless another asks for that check by name.
 */
export function strongestMode(given: readonly unknown[], unchecked: boolean): unknown {
  const requests = given.map(requestNamed);
  if (requests.includes(undefined)) return given[requests.indexOf(undefined)];
  const lastMode = requests.findLastIndex((request) => request !== 'true');
  const weighed = requests.map((request, i) => (request === 'true' && i < lastMode ? 'require' : request));
  const strongest = REQUESTS.findLast((request) => weighed.includes(request));
  const isWaived = unchecked || requests.includes('no-verify');
  return isWaived && (strongest === 'require' || strongest === 'true') ? 'no-verify' : strongest;
}

/** Spreads the `ssl` setting over the fields that a URL's parameters also fill. */
export function sslFields(ssl: unknown): ConnectionFields {
  if (typeof ssl === 'string' && /^amazon[ +]rds$/i.test(ssl)) return { sslMode: 'verify-ca', sslCa: AMAZON_RDS };
  if (!isRecord(ssl)) return { sslMode: ssl };
  assertKnownKeys(ssl, KEYS, 'connection.ssl.');
  const pem = (value: unknown): unknown => (isUint8Array(value) ? Buffer.from(value).toString() : value);
  const isWaived = ssl.rejectUnauthorized === false && requestNamed(ssl.mode ?? 'require') === 'require';
  return {
    sslMode: isWaived ? 'no-verify' : (ssl.mode ?? 'strict'),
    sslCa: pem(ssl.ca),
    sslCert: pem(ssl.cert),
    sslKey: pem(ssl.key),
    sslCrl: pem(ssl.crl),
    sslPassphrase: ssl.passphrase,
    sslMinVersion: ssl.minVersion,
    sslMaxVersion: ssl.maxVersion,
  };
}
