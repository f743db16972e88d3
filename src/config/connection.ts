import { userInfo } from 'node:os';
import { basename, join, resolve } from 'node:path';
import type { Address } from '../engines/address.js';
import { ENGINE_NAMES, ENGINES, type ServerTraits } from '../engines/engines.js';
import type { EngineName } from '../sql/dialect.js';
import { resolveTls, sslFields } from './tls.js';
import { type ConnectionFields, parseUrl } from './url.js';
import { assertKnownKeys, duration, flag, isRecord, oneOf, optional, settingsError, text } from './values.js';

const DRIVERS = [...ENGINE_NAMES, ...ENGINE_NAMES.flatMap((name) => ENGINES[name].aliases)];
/** The keys that say how to use a connection rather than where it goes. */
export const SESSION_KEYS = ['charset', 'timezone', 'searchPath', 'sqlMode', 'initSql'];
const KEYS = [
  ...'url driver host port socket user username password pass database ssl'.split(' '),
  ...SESSION_KEYS,
  ...'connectTimeout allowPublicKeyRetrieval serverPublicKey'.split(' '),
];
const EMPTY_HINT = 'If it comes from an environment variable, set that variable.';

export function engineNamed(driver: unknown, key = 'connection.driver'): EngineName {
  const given = oneOf(driver, key, DRIVERS);
  return ENGINE_NAMES.find((name) => name === given || ENGINES[name].aliases.includes(given)) as EngineName;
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

function fieldsFromEnvironment({ variables }: ServerTraits): ConnectionFields {
  const fields = defined(
    Object.fromEntries(Object.entries(variables).map(([key, name]) => [key, process.env[name] || undefined])),
  );
  return fields.connectTimeout ? { ...fields, connectTimeout: `${fields.connectTimeout}s` } : fields;
}

/** A socket's file, from the file or from the folder that holds it. */
function socketFile(place: string, port: number, { socketPrefix }: ServerTraits): string {
  return socketPrefix && !basename(place).startsWith(socketPrefix) ? join(place, socketPrefix + port) : place;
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
  const { server } = ENGINES[engine];
  const fields = { ...(server && fieldsFromEnvironment(server)), ...given };
  const string = (key: string): string | undefined =>
    fields[key] === '' ? undefined : optional(fields[key], `connection.${key}`, text);
  const file = (key: string): string | undefined => {
    const value = string(key);
    return value === undefined || value === 'system' || value.includes('-----BEGIN')
      ? value
      : resolve(String(fields.base), value);
  };
  for (const other of ENGINE_NAMES.filter((name) => name !== engine)) {
    const key = ENGINES[other].ownSettings.find((name) => name in fields);
    if (key) throw settingsError(`connection.${key} applies to ${other} only, not to ${engine}.`);
  }
  const common = {
    engine,
    initSql: Array.isArray(fields.initSql)
      ? fields.initSql.map((sql) => text(sql, 'connection.initSql')).join('\n;\n')
      : string('initSql'),
    connectTimeoutMs: duration(fields.connectTimeout ?? '10s', 'connection.connectTimeout'),
  };
  if (!server) {
    const path = text(fields.database, 'The file name of the SQLite connection');
    if (path === ':memory:')
      throw settingsError('An in-memory database would be gone when the command ends.', 'Name a file.');
    return { ...common, database: resolve(String(fields.base), path), tls: { mode: 'disable' } };
  }
  if (fields.password !== undefined && typeof fields.password !== 'string')
    throw settingsError('connection.password must be a string.');
  const port = readPort(fields.port || server.defaultPort);
  const host = string('host') ?? 'localhost';
  const place = string('socket') ?? (host.startsWith('/') ? host : undefined);
  const socket = place && socketFile(place, port, server);
  const user = string('user') ?? userInfo().username;
  const database = string('database') ?? (server.defaultsToUserDatabase ? user : undefined);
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
    tls: resolveTls(server, socket ? (given.sslMode ?? 'disable') : fields.sslMode, files),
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
