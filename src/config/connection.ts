import { userInfo } from 'node:os';
import { type Address, endpointsOf } from '../engines/address.js';
import { ENGINE_NAMES, ENGINES, type ServerTraits } from '../engines/engines.js';
import type { EngineName } from '../sql/dialect.js';
import { startupSettings, withClientDefaults } from './client-defaults.js';
import { resolveFile } from './database-file.js';
import { resolveEndpoints } from './endpoints.js';
import { resolveLogin } from './login.js';
import { resolveTls } from './tls.js';
import { sslFields } from './tls-mode.js';
import { parseUrl } from './url.js';
import {
  assertKnownKeys,
  type ConnectionFields,
  duration,
  isRecord,
  oneOf,
  optional,
  settingsError,
  text,
  textField,
} from './values.js';

const DRIVERS = [...ENGINE_NAMES, ...ENGINE_NAMES.flatMap((name) => ENGINES[name].aliases)];
/** The keys that say how to use a connection rather than where it goes. */
export const SESSION_KEYS = ['charset', 'timezone', 'searchPath', 'sqlMode', 'initSql'];
const KEYS = [
  ...'url driver host port socket user username password pass database ssl'.split(' '),
  ...SESSION_KEYS,
  ...'connectTimeout allowPublicKeyRetrieval serverPublicKey ignoreParameters'.split(' '),
];
const EMPTY_HINT = 'If it comes from an environment variable, set that variable.';

export function engineNamed(driver: unknown, key = 'connection.driver'): EngineName {
  const given = oneOf(driver, key, DRIVERS);
  return ENGINE_NAMES.find((name) => name === given || ENGINES[name].aliases.includes(given)) as EngineName;
}

function defined(fields: ConnectionFields): ConnectionFields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined && value !== null));
}

/** The names in `ignoreParameters` of some `connection` settings. */
export function ignorableParameters(settings: readonly unknown[]): string[] {
  return settings.filter(isRecord).flatMap(({ ignoreParameters: names }) => {
    if (names === undefined || (Array.isArray(names) && names.every((name) => typeof name === 'string')))
      return names ?? [];
    throw settingsError('connection.ignoreParameters must be a list of names.');
  });
}

/**
 * Reads one `connection` setting. `base` is the folder that its paths are relative to, and `ignorable` holds the
 * `ignoreParameters` of the other layers.
 */
export function readConnection(
  value: unknown,
  origin: string,
  base: string,
  ignorable: readonly string[] = [],
): ConnectionFields {
  const given = isRecord(value) ? value : { url: value };
  if (['query', 'prepare'].some((method) => typeof given[method] === 'function'))
    throw settingsError(
      `${origin} is an open connection or a pool.`,
      'Milepost opens its own, since it holds a lock on it. Give it the URL, or the settings that you gave the driver.',
    );
  assertKnownKeys(given, KEYS, 'connection.');
  // An unset variable must not send a run to a default database.
  for (const key of ['url', 'driver', 'host', 'database', 'searchPath'].filter((name) => name in given)) {
    if (String(given[key] ?? '').trim() !== '') continue;
    throw settingsError(`${isRecord(value) ? `The ${key} in ${origin}` : origin} is empty.`, EMPTY_HINT);
  }
  const { url, ssl, username, pass, ...rest } = given;
  const fromUrl =
    url === undefined ? {} : parseUrl(text(url, origin), origin, [...ignorable, ...ignorableParameters([value])]);
  const tls = ssl === undefined ? {} : sslFields(ssl);
  // An `ssl` object without a mode adds its files to the mode that the URL asks for.
  if (fromUrl.sslMode && isRecord(ssl) && !('mode' in ssl || 'rejectUnauthorized' in ssl)) delete tls.sslMode;
  const fields = { ...fromUrl, ...defined({ user: username, password: pass }), ...defined({ ...rest, ...tls }) };
  if (fromUrl.driver && engineNamed(fromUrl.driver) !== engineNamed(fields.driver)) {
    throw settingsError(`The driver in ${origin} is not the one that its URL names.`);
  }
  return { ...fields, base };
}

function readSearchPath(value: unknown, key: string): string[] {
  const names = Array.isArray(value) ? value : text(value, key).split(',');
  return names.map((name) =>
    text(name, key)
      .trim()
      .replace(/^"(.*)"$/, '$1'),
  );
}

/** mysql2 writes `Z` for UTC, and `local` for a connection that sets no zone. */
function readTimeZone(name: string | undefined): string | undefined {
  return name === 'Z' ? 'UTC' : name === 'local' ? undefined : name;
}

function readKeepAlive(fields: ConnectionFields): Address['keepAliveMs'] {
  const idle = textField(fields, 'keepAliveIdle');
  if (idle !== undefined && !/^\d{1,6}$/.test(idle))
    throw settingsError('keepalives_idle must be a number of seconds.');
  return fields.keepAlive === false ? false : idle === undefined ? undefined : Number(idle) * 1000;
}

function resolveServer(
  fields: ConnectionFields,
  given: ConnectionFields,
  server: ServerTraits,
): Omit<Address, 'engine' | 'connectTimeoutMs'> {
  const string = (key: string): string | undefined => textField(fields, key);
  if (given.socket && given.hostAddress) throw settingsError('The connection has both a socket and a hostaddr.');
  const login = resolveLogin(fields, server);
  const endpoints = resolveEndpoints(fields, server);
  const user = string('user') ?? userInfo().username;
  const database = string('database') ?? (server.defaultsToUserDatabase ? user : undefined);
  if (database === undefined)
    throw settingsError('The connection names no database.', 'End the URL with /name, or set connection.database.');
  return {
    database,
    ...endpoints,
    user,
    ...login,
    tls: resolveTls(server, fields, given, endpointsOf(endpoints).every(({ socket }) => socket) ? 'socket' : 'network'),
    keepAliveMs: readKeepAlive(fields),
    charset: string('charset'),
    timezone: readTimeZone(string('timezone')),
    searchPath: optional(fields.searchPath, 'connection.searchPath', readSearchPath),
    sqlMode: fields.sqlMode === '' ? '' : string('sqlMode'),
    startupOptions: string('startupOptions'),
    applicationName: string('applicationName') ?? string('fallbackApplicationName'),
    startupSettings: startupSettings(server),
  };
}

export function resolveAddress(given: ConnectionFields): Address {
  if (!given.driver) throw settingsError('The connection has neither a url nor a driver.');
  const engine = engineNamed(given.driver);
  const { server } = ENGINES[engine];
  const fields = server ? withClientDefaults(given, server) : given;
  for (const other of ENGINE_NAMES.filter((name) => name !== engine)) {
    const key = ENGINES[other].ownSettings.find((name) => name in fields);
    if (key) throw settingsError(`connection.${key} applies to ${other} only, not to ${engine}.`);
  }
  return {
    engine,
    initSql: Array.isArray(fields.initSql)
      ? fields.initSql.map((sql) => text(sql, 'connection.initSql')).join('\n;\n')
      : textField(fields, 'initSql'),
    connectTimeoutMs: duration(fields.connectTimeout ?? '10s', 'connection.connectTimeout'),
    ...(server ? resolveServer(fields, given, server) : { ...resolveFile(fields), tls: { mode: 'disable' } }),
  };
}
