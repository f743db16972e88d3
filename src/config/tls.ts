import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { AMAZON_RDS, TLS_VERSIONS, type Tls, type TlsMode, type TlsVersion } from '../engines/address.js';
import type { ServerTraits } from '../engines/engines.js';
import { readPem } from '../engines/tls.js';
import { homeFile } from './home-file.js';
import { requestNamed, type TlsRequest } from './tls-mode.js';
import { type ConnectionFields, fileField, oneOf, settingsError, textField } from './values.js';

type Files = Pick<Tls, 'ca' | 'cert' | 'key' | 'identity' | 'certUse'>;
type DefaultFile = (name: 'ca' | 'cert' | 'key' | 'crl') => string | undefined;

const OTHER_DRIVERS_REQUESTS: (TlsRequest | undefined)[] = ['no-verify', 'verify-chain', 'true', 'strict'];

function versionNamed(name: string): TlsVersion {
  const version = TLS_VERSIONS.find((each) => each.toLowerCase() === name.trim().toLowerCase());
  return version ?? oneOf(name, 'A TLS protocol version', TLS_VERSIONS);
}

function versionsOf(fields: ConnectionFields): Pick<Tls, 'minVersion' | 'maxVersion'> {
  const read = (key: string): TlsVersion[] => textField(fields, key)?.split(',').map(versionNamed).sort() ?? [];
  const minVersion = read('sslMinVersion')[0] ?? read('sslVersions')[0];
  const maxVersion = read('sslMaxVersion')[0] ?? read('sslVersions').at(-1);
  if (maxVersion && (minVersion ?? 'TLSv1.2') > maxVersion)
    throw settingsError('ssl_max_protocol_version is below ssl_min_protocol_version, which by default is TLSv1.2.');
  return { minVersion, maxVersion };
}

/** Prisma looks for the files of a URL beside its schema. */
function urlFile(fields: ConnectionFields, key: string): string | undefined {
  const path = fileField(fields, key);
  if (path === undefined || !fields.hasUrlCertificate || path.includes('-----BEGIN') || existsSync(path)) return path;
  const besideSchema = resolve(String(fields.base), 'prisma', String(fields[key]));
  return existsSync(besideSchema) ? besideSchema : path;
}

function peek(file: string): string {
  try {
    return readPem(file) ?? '';
  } catch {
    return ''; // The connection reports a file that cannot be read, if it comes to need it.
  }
}

function isAuthority(pem: string): boolean {
  try {
    const { ca, issuer, subject } = new (process.getBuiltinModule('node:crypto').X509Certificate)(pem);
    return ca || issuer === subject;
  } catch {
    return false;
  }
}

/** Finds the client's certificate and key. In Prisma's URLs, `sslcert` comes without a key and names the CA. */
function filesOf(fields: ConnectionFields, request: TlsRequest | undefined, defaultFile: DefaultFile): Files {
  const named = textField(fields, 'sslCa');
  const ca = named === 'system' || named === AMAZON_RDS ? named : fileField(fields, 'sslCa');
  const [cert, key] = [urlFile(fields, 'sslCert'), fileField(fields, 'sslKey')];
  const identity = urlFile(fields, 'sslIdentity');
  if (cert === undefined) {
    const pair = { cert: defaultFile('cert'), key: key ?? defaultFile('key') };
    return pair.cert && pair.key && !identity ? { ca, ...pair, certUse: 'optional' } : { ca, key, identity };
  }
  if (key !== undefined) return { ca, cert, key, identity };
  const pem = peek(cert);
  if (pem.includes('PRIVATE KEY-----')) return { ca, cert, key: cert };
  const isPrisma = fields.sslCertIsCa || identity !== undefined;
  const ownKey = isPrisma ? undefined : defaultFile('key');
  if (ownKey || !fields.hasUrlCertificate || !(isPrisma || isAuthority(pem))) return { ca, cert, key: ownKey };
  return { ca: ca ?? (request === 'no-verify' ? undefined : cert), identity };
}

function withCertMode(files: Files, fields: ConnectionFields): Files {
  const certMode = oneOf(textField(fields, 'sslCertMode') ?? 'allow', 'sslcertmode', ['disable', 'allow', 'require']);
  if (certMode === 'allow') return files;
  if (certMode === 'disable') return { ca: files.ca };
  if ((files.cert && files.key) || files.identity) return { ...files, certUse: 'required' };
  throw settingsError('sslcertmode=require needs a client certificate.', 'Name it with sslcert and sslkey.');
}

function modeOf({ tls }: ServerTraits, request: TlsRequest, ca: string | undefined): TlsMode {
  // libpq takes `system` for the machine's own authorities, and then checks the host name as well.
  if (ca === 'system' || request === 'true' || request === 'strict') return 'verify-full';
  if (request === 'verify-chain') return ca ? 'verify-ca' : 'verify-full';
  if (request === 'require' || request === 'no-verify') return tls.requireChecksCa && ca ? 'verify-ca' : 'require';
  if (request !== 'verify-ca' || ca) return request;
  throw settingsError(
    'The TLS mode verify-ca needs a CA file.',
    `Name it with ${tls.caParameter} in the URL, or with ssl.ca.`,
  );
}

/** Finds the lists of revoked certificates, which apply only if the server's certificate is verified. */
function revocationListsOf(
  { tls }: ServerTraits,
  fields: ConnectionFields,
  given: ConnectionFields,
  { mode, ca }: Pick<Tls, 'mode' | 'ca'>,
  defaultFile: DefaultFile,
): Pick<Tls, 'crl' | 'crlFolder'> {
  const verifies = mode.startsWith('verify');
  if ((given.sslCrl || given.sslCrlFolder) && !verifies && mode !== 'disable') {
    throw settingsError(
      "A list of revoked certificates is named, but the server's certificate is not checked.",
      `Choose a TLS mode that verifies it, and name the CA with ${tls.caParameter}.`,
    );
  }
  const crlFolder = fileField(fields, 'sslCrlFolder');
  const crl = fileField(fields, 'sslCrl') ?? (ca && ca !== 'system' && !crlFolder ? defaultFile('crl') : undefined);
  return verifies ? { crl, crlFolder } : {};
}

/** `given` holds the fields that the user wrote for this connection, and `fields` also those from the environment. */
export function resolveTls(
  server: ServerTraits,
  fields: ConnectionFields,
  given: ConnectionFields,
  over: 'socket' | 'network',
): Tls {
  const named = over === 'socket' ? (given.sslMode ?? 'disable') : fields.sslMode;
  const asked = named === undefined ? undefined : requestNamed(named);
  if (named !== undefined && (!asked || (fields.sslCa === AMAZON_RDS && !server.tls.hasAmazonCa)))
    throw settingsError('The TLS mode of the connection is unknown.', `Use ${server.tls.modes}.`);
  const defaultFile: DefaultFile = (name) => {
    const { defaultFiles } = server.tls;
    if (!defaultFiles || OTHER_DRIVERS_REQUESTS.includes(asked)) return undefined;
    const folder = homeFile(defaultFiles.folder);
    return folder && existsSync(join(folder, defaultFiles[name])) ? join(folder, defaultFiles[name]) : undefined;
  };
  const files = withCertMode(filesOf(fields, asked, defaultFile), fields);
  if (over === 'socket' && !server.tls.overSockets)
    return { mode: 'disable', certUse: files.certUse === 'required' ? 'required' : undefined };
  // Naming a certificate is a request for TLS. A default file is not.
  const namesCert = textField(fields, 'sslCert') ?? textField(fields, 'sslIdentity');
  const request = asked ?? (files.ca ? 'verify-ca' : namesCert ? 'require' : 'prefer');
  const mayBePlain = request === 'disable' || request === 'allow' || request === 'prefer';
  const ca = files.ca ?? (mayBePlain ? undefined : defaultFile('ca'));
  const mode = modeOf(server, request, ca);
  if (fields.sslDirect && mayBePlain && ca !== 'system')
    throw settingsError('sslnegotiation=direct needs sslmode=require or stronger, since it cannot fall back.');
  const revocationLists = revocationListsOf(server, fields, given, { mode, ca }, defaultFile);
  return {
    mode,
    ...files,
    ca: ca === 'system' ? undefined : ca,
    ...revocationLists,
    passphrase: textField(fields, 'sslPassphrase'),
    ...versionsOf(fields),
    sni: fields.sslSni !== false,
    direct: fields.sslDirect === true,
  };
}
