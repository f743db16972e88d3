import type { EngineName } from '../sql/dialect.js';

/** PostgreSQL's names for the modes. MySQL's are mapped onto them. */
export type TlsMode = 'disable' | 'allow' | 'prefer' | 'require' | 'verify-ca' | 'verify-full';

export interface Tls {
  mode: TlsMode;
  /** Each of these is a file's absolute path, or PEM text. */
  ca?: string;
  cert?: string;
  key?: string;
}

/** Where a database is and how to talk to it, validated and with the defaults filled in. */
export interface Address {
  engine: EngineName;
  /** For SQLite, the file's absolute path. */
  database: string;
  host?: string;
  port?: number;
  socket?: string;
  user?: string;
  password?: string;
  tls: Tls;
  charset?: string;
  timezone?: string;
  searchPath?: string[];
  sqlMode?: string;
  initSql?: string;
  connectTimeoutMs: number;
  /** PostgreSQL's `options` and `application_name`. */
  startupOptions?: string;
  applicationName?: string;
  allowPublicKeyRetrieval?: boolean;
  serverPublicKey?: string;
  /** The login is that of a temporary user, who cannot create objects in the name of another. */
  confined?: boolean;
}

export function serverOf({ socket, host = '', port }: Address): string {
  return socket ?? `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Names a database for people. It holds no password. */
export function describeAddress(address: Address): string {
  const { engine, user, socket, database } = address;
  if (isFile(address)) return `${engine}:${database}`;
  const login = user ? `${user}@` : '';
  return socket
    ? `${engine}://${login}/${database}?socket=${socket}`
    : `${engine}://${login}${serverOf(address)}/${database}`;
}

/** Whether two addresses may be one server's, going by the addresses alone. A socket may belong to any local port. */
export function mayShareServer(a: Address, b: Address): boolean {
  const samePort = a.socket && b.socket ? a.socket === b.socket : (a.port ?? b.port) === (b.port ?? a.port);
  return a.engine === b.engine && (serverOf(a) === serverOf(b) || (isLocal(a) && isLocal(b) && samePort));
}

export function isSameDatabase(a: Address, b: Address): boolean {
  return a.database === b.database && mayShareServer(a, b);
}

/** Whether the database is a file, which connecting to write creates. */
export function isFile({ host, socket }: Address): boolean {
  return host === undefined && socket === undefined;
}

export function isLocal({ socket, host = '' }: Address): boolean {
  return socket !== undefined || /^(localhost|127(\.\d+){3}|::1)$/i.test(host);
}
