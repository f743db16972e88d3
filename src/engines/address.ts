import { existsSync, realpathSync } from 'node:fs';
import type { EngineName } from '../sql/dialect.js';

/** PostgreSQL's names for the modes. MySQL's are mapped onto them. */
export type TlsMode = 'disable' | 'allow' | 'prefer' | 'require' | 'verify-ca' | 'verify-full';

export const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;
export type TlsVersion = (typeof TLS_VERSIONS)[number];

/** As a CA, this stands for Amazon's authorities, which come with the MySQL driver. */
export const AMAZON_RDS = 'Amazon RDS';

export interface Tls {
  mode: TlsMode;
  /** Each of these is a file's absolute path, or PEM text. */
  ca?: string;
  cert?: string;
  key?: string;
  crl?: string;
  /** A folder of revocation lists, as `openssl rehash` leaves it. */
  crlFolder?: string;
  /** A PKCS #12 file, in place of `cert` and `key`. */
  identity?: string;
  passphrase?: string;
  /**
   * `required` refuses a server that asks for no certificate. An `optional` one is a default file that nobody named.
   */
  certUse?: 'required' | 'optional';
  minVersion?: TlsVersion;
  maxVersion?: TlsVersion;
  /** If this is false, the handshake does not tell the server the host's name. */
  sni?: boolean;
  /** The handshake starts at once, without asking the server first. */
  direct?: boolean;
}

/** One place where a server listens: a host with a port, or a socket. */
export interface Endpoint {
  host?: string;
  port?: number;
  socket?: string;
  /** The IP address to connect to. `host` is then only the name for the certificate and the password file. */
  hostAddress?: string;
}

export type TargetSession =
  'any' | 'read-write' | 'read-only' | 'primary' | 'standby' | `prefer-${'primary' | 'standby'}`;

export interface PasswordRequest {
  host?: string;
  port?: number;
  socket?: string;
  user?: string;
  database: string;
}

/** Gives the password for one connection. `issued` holds all that it has given, so that they can be hidden. */
export type PasswordFunction = ((request: PasswordRequest) => Promise<unknown>) & { issued: Set<string> };

/** Where a database is and how to talk to it, validated and with the defaults filled in. */
export interface Address extends Endpoint {
  engine: EngineName;
  /** For SQLite, the file's absolute path. */
  database: string;
  /** What SQLite's `mode` allows. It names its file, since a scratch database has a copy of this address. */
  fileLimit?: { file: string; mode: 'read-only' | 'must-exist' };
  /** The servers to try after the first. */
  otherEndpoints?: Endpoint[];
  shuffleEndpoints?: boolean;
  targetSession?: TargetSession;
  /** The IP address at which an earlier connection reached the host, whose name may stand for several servers. */
  reachedAt?: string;
  user?: string;
  password?: string | PasswordFunction;
  passwordFile?: string;
  /** The ways of logging in that the server may ask for, by libpq's names. If this is undefined, all are allowed. */
  loginMethods?: string[];
  channelBinding?: 'disable' | 'prefer' | 'require';
  tls: Tls;
  charset?: string;
  timezone?: string;
  searchPath?: string[];
  sqlMode?: string;
  initSql?: string;
  connectTimeoutMs: number;
  /** How long a connection is idle before TCP probes it. False sends no probes. */
  keepAliveMs?: number | false;
  /** PostgreSQL's `options` and `application_name`, and the defaults of the session that come from the environment. */
  startupOptions?: string;
  applicationName?: string;
  startupSettings?: Record<string, string>;
  allowPublicKeyRetrieval?: boolean;
  serverPublicKey?: string;
  /** This is set for a scratch database. Each connection to it first proves that it has reached that database. */
  scratch?: ScratchMark;
}

/**
 * Each engine adds a member here for its own means of keeping a replay from real data, on a server that also holds some.
 */
// biome-ignore lint/suspicious/noEmptyInterface: the engines add its members, since this file may not import theirs.
export interface ScratchMark {}

export function endpointsOf({
  host,
  port,
  socket,
  hostAddress,
  otherEndpoints = [],
}: Endpoint & Pick<Address, 'otherEndpoints'>): Endpoint[] {
  return [{ host, port, socket, hostAddress }, ...otherEndpoints];
}

/** An address for each of the servers that one address lists. */
export function eachServerOf(address: Address): Address[] {
  return endpointsOf(address).map(({ host, port, socket, hostAddress }) => ({
    ...address,
    host,
    port,
    socket,
    hostAddress,
    otherEndpoints: undefined,
  }));
}

export function serverOf({ socket, host = '', port }: Endpoint): string {
  return socket ?? `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Names a database for people. It holds no password. */
export function describeAddress(address: Address): string {
  const { engine, user, socket, database } = address;
  if (isFile(address)) return `${engine}:${database}`;
  const login = user ? `${user}@` : '';
  const endpoints = endpointsOf(address);
  if (socket && endpoints.length === 1) return `${engine}://${login}/${database}?socket=${socket}`;
  const servers = endpoints.map((each) => (each.socket ? encodeURIComponent(each.socket) : serverOf(each)));
  const redirects = endpoints.some(({ host, hostAddress = host }) => hostAddress !== host);
  const query = redirects ? `?hostaddr=${endpoints.map(({ hostAddress }) => hostAddress).join(',')}` : '';
  return `${engine}://${login}${servers.join(',')}/${database}${query}`;
}

function namesOf({ host, hostAddress }: Endpoint): string[] {
  return [host, hostAddress].flatMap((name) => name?.toLowerCase() ?? []);
}

function isLoopback(name: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1)$/.test(name);
}

function mayBeOneServer(a: Endpoint, b: Endpoint): boolean {
  if (a.socket && b.socket) return a.socket === b.socket;
  const mayBeLocal = (endpoint: Endpoint): boolean =>
    endpoint.socket !== undefined || namesOf(endpoint).some(isLoopback);
  const sameHost = namesOf(a).some((name) => namesOf(b).includes(name)) || (mayBeLocal(a) && mayBeLocal(b));
  return sameHost && (a.port ?? b.port) === (b.port ?? a.port);
}

/**
 * Whether two addresses may lead to one server, going by the addresses alone. Any host of a list may be the one that
 * answers, and a socket may belong to any local port.
 */
export function mayShareServer(a: Address, b: Address): boolean {
  if (a.engine !== b.engine) return false;
  return isFile(a) || endpointsOf(a).some((one) => endpointsOf(b).some((other) => mayBeOneServer(one, other)));
}

export function isSameDatabase(a: Address, b: Address): boolean {
  const real = (address: Address): string =>
    isFile(address) && existsSync(address.database) ? realpathSync(address.database) : address.database;
  return real(a) === real(b) && mayShareServer(a, b);
}

/** Whether the database is a file, which connecting to write creates. */
export function isFile({ host, socket }: Address): boolean {
  return host === undefined && socket === undefined;
}

/** Whether every server of the address is on this machine. A remote name at a loopback `hostaddr` is a tunnel. */
export function isLocal(address: Address): boolean {
  return !isFile(address) && endpointsOf(address).every((endpoint) => namesOf(endpoint).every(isLoopback));
}
