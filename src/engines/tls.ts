import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { SecureContextOptions } from 'node:tls';
import { MilepostError, messageOf } from '../errors.js';
import type { Tls } from './address.js';

type ContextOptions = Pick<SecureContextOptions, 'passphrase' | 'minVersion' | 'maxVersion'> & {
  ca?: string;
  cert?: string;
  key?: string;
  crl?: string[];
  pfx?: Buffer;
};

function reading<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new MilepostError('SETTINGS', `A certificate or key file cannot be read: ${messageOf(cause)}`, { cause });
  }
}

export function readPem(value: string | undefined): string | undefined {
  return value === undefined || value.includes('-----BEGIN') ? value : reading(() => readFileSync(value, 'utf8'));
}

function filesOfLists(folder: string): string[] {
  const names = reading(() => readdirSync(folder)).filter((name) => /\.r\d+$/.test(name));
  return names.map((name) => join(folder, name));
}

/** Node reads only the first list of a PEM text, so each is given to it by itself. */
function readRevocationLists({ crl, crlFolder }: Tls): string[] | undefined {
  if (crl === undefined && crlFolder === undefined) return undefined;
  const lists = [crl, ...(crlFolder ? filesOfLists(crlFolder) : [])].flatMap(
    (source) => readPem(source)?.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? [],
  );
  if (lists.length > 0) return lists;
  throw new MilepostError('SETTINGS', 'No list of revoked certificates was found where the connection names one.', {
    hint: 'The file must be PEM. A folder must have been prepared with `openssl rehash`.',
  });
}

/** What Node needs for a TLS context, with the files read. */
export function contextOptions(tls: Tls): ContextOptions {
  const { ca, cert, key, identity, passphrase, minVersion, maxVersion } = tls;
  return {
    ca: readPem(ca),
    cert: readPem(cert),
    key: readPem(key),
    crl: readRevocationLists(tls),
    pfx: identity === undefined ? undefined : reading(() => readFileSync(identity)),
    passphrase,
    minVersion,
    maxVersion,
  };
}
