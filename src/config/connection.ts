import { userInfo } from 'node:os';
import { join, resolve } from 'node:path';
import type { Address } from '../engines/address.js';
import type { EngineName } from '../sql/dialect.js';
import { resolveTls, sslFields } from './tls.js';
import { type ConnectionFields, parseUrl } from './url.js';
import { assertKnownKeys, duration, flag, isRecord, oneOf, optional, settingsError, text } from './values.js';

const ENGINES: Record<string, EngineName> = {
  sqlite: 'sqlite',
  postgres: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
  sqlite3: 'sqlite',
  postgresql: 'postgres',
  postgre: 'postgres',
  pgsql: 'postgres',
  mysqli: 'mysql',
};
/** The keys that say how to use a connection rather than where it goes. */
export const SESSION_KEYS = ['charset', 'timezone', 'searchPath', 'sqlMode', 'initSql'];
const KEYS = [
  ...'url driver host port socket user username password pass database ssl'.split(' '),
  ...SESSION_KEYS,
  ...'connectTimeout allowPublicKeyRetrieval serverPublicKey'.split(' '),
];
const PG_VARIABLES = {
  host: 'PGHOST',
  port: 'PGPORT',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  database: 'PGDATABASE',
  sslMode: 'PGSSLMODE',
  sslCa: 'PGSSLROOTCERT',
  sslCert: 'PGSSLCERT',
  sslKey: 'PGSSLKEY',
  startupOptions: 'PGOPTIONS',
  applicationName: 'PGAPPNAME',
};
const EMPTY_HINT = 'If it comes from an environment variable, set that variable.';

export function engineNamed(driver: unknown, key = 'connection.driver'): EngineName {
  return ENGINES[oneOf(driver, key, Object.keys(ENGINES))] as EngineName;
}

function defined(fields: ConnectionFields): ConnectionFields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined && value !== null));
}

/** Reads one `connection` setting. `base` is the folder that its paths are relative to. */
export function readConnection(value: unknown, origin: string, base: string): ConnectionFields {
  const given = isRecord(value) ? value : { url: value };
  assertKnownKeys(given, KEYS, 'connection.');
  // An unset variable must not send a run to a default database.
  for (const key of ['url', 'driver', 'host', 'database', 'searchPath'].filter((name) => name in given)) {
    if (String(given[key] ?? '').trim() !== '') continue;
    throw settingsError(`${isRecord(value) ? `The ${key} in ${origin}` : origin} is empty.`, EMPTY_HINT);
  }
  const { url, ssl, username, pass, ...rest } = given;
  const fromUrl = url === undefined ? {} : parseUrl(text(url, origin), origin);
  const tls = ssl === undefined ? {} : sslFields(ssl);
  // An `ssl` object without a mode adds its files to the mode that the URL asks for.
  if (fromUrl.sslMode && isRecord(ssl) && !('mode' in ssl || 'rejectUnauthorized' in ssl)) delete tls.sslMode;
  const fields = { ...fromUrl, ...defined({ user: username, password: pass }), ...defined({ ...rest, ...tls }) };
  if (fromUrl.driver && engineNamed(fromUrl.driver) !== engineNamed(fields.driver)) {
    throw settingsError(`The driver in ${origin} is not the one that its URL names.`);
  }
  return { ...fields, base };
}

function postgresDefaults(): ConnectionFields {
  const fields = Object.entries(PG_VARIABLES).map(([key, variable]) => [key, process.env[variable] || undefined]);
  const timeout = process.env.PGCONNECT_TIMEOUT;
  return defined({ ...Object.fromEntries(fields), connectTimeout: timeout ? `${timeout}s` : undefined });
}

function readPort(value: unknown): number {
  const port = Number(value);
  if (Number.isInteger(port) && port > 0 && port < 65_536) return port;
  throw settingsError('The port of the connection must be a number from 1 to 65535.');
}

function readSearchPath(value: unknown, key: string): string[] {
  const names = Array.isArray(value) ? value : text(value, key).split(',');
  return names.map((name) =>
    text(name, key)
      .trim()
      .replace(/^"(.*)"$/, '$1'),
  );
}

export function resolveAddress(given: ConnectionFields): Address {
  if (!given.driver) throw settingsError('The connection has neither a url nor a driver.');
  const engine = engineNamed(given.driver);
  const fields = engine === 'postgres' ? { ...postgresDefaults(), ...given } : given;
  const string = (key: string): string | undefined =>
    fields[key] === '' ? undefined : optional(fields[key], `connection.${key}`, text);
  const file = (key: string): string | undefined => {
    const value = string(key);
    return value === undefined || value === 'system' || value.includes('-----BEGIN')
      ? value
      : resolve(String(fields.base), value);
  };
  for (const [key, only] of Object.entries({ searchPath: 'postgres', sqlMode: 'mysql' })) {
    if (key in fields && engine !== only)
      throw settingsError(`connection.${key} applies to ${only} only, not to ${engine}.`);
  }
  const common = {
    engine,
    initSql: Array.isArray(fields.initSql)
      ? fields.initSql.map((sql) => text(sql, 'connection.initSql')).join('\n;\n')
      : string('initSql'),
    connectTimeoutMs: duration(fields.connectTimeout ?? '10s', 'connection.connectTimeout'),
  };
  if (engine === 'sqlite') {
    const path = text(fields.database, 'The file name of the SQLite connection');
    if (path === ':memory:')
      throw settingsError('An in-memory database would be gone when the command ends.', 'Name a file.');
    return { ...common, database: resolve(String(fields.base), path), tls: { mode: 'disable' } };
  }
  if (fields.password !== undefined && typeof fields.password !== 'string')
    throw settingsError('connection.password must be a string.');
  const port = readPort(fields.port || (engine === 'postgres' ? 5432 : 3306));
  const host = string('host') ?? 'localhost';
  const place = string('socket') ?? (host.startsWith('/') ? host : undefined);
  const isFolder = engine === 'postgres' && place !== undefined && !/\.s\.PGSQL\.\d+$/.test(place);
  const socket = isFolder ? join(place, `.s.PGSQL.${port}`) : place;
  const user = string('user') ?? userInfo().username;
  const database = string('database') ?? (engine === 'postgres' ? user : undefined);
  if (database === undefined)
    throw settingsError('The connection names no database.', 'End the URL with /name, or set connection.database.');
  const files = { ca: file('sslCa'), cert: file('sslCert'), key: file('sslKey') };
  return {
    ...common,
    database,
    ...(socket ? { socket: resolve(String(fields.base), socket) } : { host, port }),
    user,
    password: fields.password || undefined,
    // As in libpq, PGSSLMODE does not apply to a socket.
    tls: resolveTls(engine, socket ? (given.sslMode ?? 'disable') : fields.sslMode, files),
    charset: string('charset'),
    timezone: string('timezone'),
    searchPath: optional(fields.searchPath, 'connection.searchPath', readSearchPath),
    sqlMode: fields.sqlMode === '' ? '' : string('sqlMode'),
    startupOptions: string('startupOptions'),
    applicationName: string('applicationName'),
    allowPublicKeyRetrieval: optional(fields.allowPublicKeyRetrieval, 'connection.allowPublicKeyRetrieval', flag),
    serverPublicKey: file('serverPublicKey'),
  };
}
