import type { Tls, TlsMode } from '../engines/address.js';
import type { ServerTraits } from '../engines/engines.js';
import type { ConnectionFields } from './url.js';
import { assertKnownKeys, isRecord, settingsError } from './values.js';

const MODES: Record<string, TlsMode> = {
  disable: 'disable',
  disabled: 'disable',
  false: 'disable',
  0: 'disable',
  allow: 'allow',
  prefer: 'prefer',
  preferred: 'prefer',
  require: 'require',
  required: 'require',
  'no-verify': 'require',
  'skip-verify': 'require',
  'verify-ca': 'verify-ca',
  'verify-full': 'verify-full',
  'verify-identity': 'verify-full',
  true: 'verify-full',
  1: 'verify-full',
};

/** Spreads the `ssl` setting over the fields that a URL's parameters also fill. */
export function sslFields(ssl: unknown): ConnectionFields {
  if (!isRecord(ssl)) return { sslMode: ssl };
  assertKnownKeys(ssl, ['mode', 'ca', 'cert', 'key', 'rejectUnauthorized'], 'connection.ssl.');
  const pem = (value: unknown): unknown => (value instanceof Uint8Array ? Buffer.from(value).toString() : value);
  return {
    sslMode: ssl.mode ?? (ssl.rejectUnauthorized === false ? 'require' : 'verify-full'),
    sslCa: pem(ssl.ca),
    sslCert: pem(ssl.cert),
    sslKey: pem(ssl.key),
  };
}

export function resolveTls({ tls }: ServerTraits, requested: unknown, { ca, cert, key }: Omit<Tls, 'mode'>): Tls {
  // Naming a certificate is a request for TLS.
  const implied = ca ? 'verify-ca' : cert ? 'require' : 'prefer';
  const name = String(requested ?? implied)
    .toLowerCase()
    .replace('_', '-');
  const mode = Object.hasOwn(MODES, name) ? MODES[name] : undefined;
  if (!mode) throw settingsError('The TLS mode of the connection is unknown.', `Use ${tls.modes}.`);
  // libpq takes `system` for the machine's own authorities, and then checks the host name as well.
  if (ca === 'system') return { mode: 'verify-full', cert, key };
  if (mode === 'verify-ca' && !ca) {
    throw settingsError(
      'The TLS mode verify-ca needs a CA file.',
      `Name it with ${tls.caParameter} in the URL, or with ssl.ca.`,
    );
  }
  return { mode: tls.requireChecksCa && mode === 'require' && ca ? 'verify-ca' : mode, ca, cert, key };
}
