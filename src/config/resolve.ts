import { resolve } from 'node:path';
import type { Address } from '../engines/address.js';
import { ENGINES } from '../engines/engines.js';
import { LIBRARY_NAMES } from '../libraries/naming.js';
import { isTimeZone } from '../time/zone.js';
import { variablesOf } from './client-defaults.js';
import { engineNamed, ignorableParameters, readConnection, resolveAddress } from './connection.js';
import { connectionToCheck } from './connection-to-check.js';
import { assertExpanded, assertReadable, unreadableWarnings } from './dotenv.js';
import { DEFAULT_NAMES, type HistoryNames, OWN_COLUMNS } from './history-columns.js';
import { chooseConnection, type Layer, noConnection, type Surroundings } from './layers.js';
import { RULES } from './lint-rules.js';
import { readSamples } from './samples.js';
import type { Config } from './settings.js';
import { assertKnownKeys, duration, flag, isRecord, oneOf, settingsError, text, wholeNumber } from './values.js';

type Key = Exclude<
  keyof Config,
  | 'configFile'
  | 'cwd'
  | 'connection'
  | 'hasNoTarget'
  | 'sources'
  | 'toolInCharge'
  | 'connectionNotices'
  | 'warnings'
  | 'environment'
  | 'project'
  | 'protectedServers'
  | 'protectedNodeEnv'
>;
type Reader<K extends Key> = (value: unknown, key: string, base: string, beneath: Config[K]) => Config[K];

const LONGEST_TABLE_NAME = 58; // PostgreSQL cuts names at 63 bytes, and the lease table adds `_lock`.

function path(value: unknown, key: string, base: string): string {
  return resolve(base, text(value, key));
}

function historyNames(value: unknown, key: string, _base: string, beneath: HistoryNames): HistoryNames {
  const given = isRecord(value) ? value : { name: value };
  assertKnownKeys(given, [...Object.keys(DEFAULT_NAMES), 'schema'], 'migrationsTable.');
  const parts = Object.entries(given).map(([part, name]) => [
    part,
    text(name, isRecord(value) ? `${key}.${part}` : key),
  ]);
  const names: HistoryNames = { ...beneath, ...Object.fromEntries(parts) };
  if (Buffer.byteLength(names.name) > LONGEST_TABLE_NAME) {
    throw settingsError(`The name in ${key} is longer than ${LONGEST_TABLE_NAME} bytes.`);
  }
  const columns = [names.primaryKey, names.fileName, names.groupNo, names.committedAt, ...Object.keys(OWN_COLUMNS)];
  const twice = columns.find(
    (column, i) => columns.findIndex((other) => other.toLowerCase() === column.toLowerCase()) < i,
  );
  if (twice) throw settingsError(`${key} uses the column name "${twice}", which another column of the history has.`);
  return names;
}

function timeZone(value: unknown, key: string): string {
  if (isTimeZone(text(value, key))) return String(value);
  throw settingsError(`${key} "${value}" is not a time zone.`, 'Use an IANA name, such as UTC or Europe/Prague.');
}

function encoding(value: unknown, key: string): string {
  const label = text(value, key);
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw settingsError(`${key} "${label}" is unknown.`, 'Use a name such as windows-1252, iso-8859-2 or shift_jis.');
  }
}

function placeholders(
  value: unknown,
  key: string,
  _base: string,
  beneath: Config['placeholders'],
): Config['placeholders'] {
  if (value === false) return false;
  if (!isRecord(value) || Object.values(value).some((each) => typeof each === 'object' || typeof each === 'function')) {
    throw settingsError(`${key} must map names to strings, numbers or booleans, or be false.`);
  }
  const given = Object.entries(value).map(([name, each]): [string, string | undefined] => [
    name.toLowerCase(),
    each === undefined ? undefined : String(each),
  ]);
  return new Map([...(beneath || []), ...given]);
}

function severities(value: unknown, key: string, _base: string, beneath: Config['lint']): Config['lint'] {
  const rules = isRecord(value) && Object.keys(value).join() === 'rules' ? value.rules : value;
  if (!isRecord(rules)) throw settingsError(`${key} must map the names of rules to error, warning or off.`);
  assertKnownKeys(rules, Object.keys(RULES), `${key}.`);
  for (const [rule, severity] of Object.entries(rules)) oneOf(severity, `${key}.${rule}`, ['error', 'warning', 'off']);
  return { ...beneath, ...rules };
}

function patterns(value: unknown, key: string): string[] {
  if (!Array.isArray(value)) throw settingsError(`${key} must be a list of patterns, such as ['auth.*', 'legacy_*'].`);
  return value.map((pattern) => text(pattern, `Each pattern in ${key}`));
}

function onlineTool(value: unknown, key: string): Config['online'] {
  if (!isRecord(value)) throw settingsError(`${key} must be an object, such as { tool: 'pt-online-schema-change' }.`);
  assertKnownKeys(value, ['tool', 'args'], `${key}.`);
  const { args = [] } = value;
  if (!Array.isArray(args)) throw settingsError(`${key}.args must be a list of arguments.`);
  if (args.some((arg) => /^(-p|--(\w+-)?pass)/.test(String(arg))))
    throw settingsError(
      `${key}.args must hold no password, since other users of the machine could see it.`,
      "The tool is given the connection's own.",
    );
  return {
    tool: oneOf(value.tool, `${key}.tool`, ['pt-online-schema-change']),
    args: args.map((arg) => text(arg, `Each of ${key}.args`)),
  };
}

function library(value: unknown, key: string): Config['library'] {
  if (!isRecord(value)) return { name: oneOf(value, key, LIBRARY_NAMES), options: {} };
  assertKnownKeys(value, ['name', 'options'], `${key}.`);
  const { name, options = {} } = value;
  if (!isRecord(options)) throw settingsError(`${key}.options must be an object with the library's own options.`);
  return { name: oneOf(name, `${key}.name`, LIBRARY_NAMES), options };
}

function leaseTime(value: unknown, key: string): number {
  const ms = duration(value, key);
  if (ms < 1000) throw settingsError(`${key} must be at least 1s.`);
  return ms;
}

function scratch(value: unknown, key: string, base: string, ignorable: readonly string[]): Address {
  const fields = readConnection(value, key, base, ignorable);
  // Only the server counts, so the database may be left out.
  return resolveAddress({
    database: ENGINES[engineNamed(fields.driver)].server?.maintenanceDatabase,
    ...fields,
  });
}

const READERS: { [K in Key]: Reader<K> } = {
  engine: (value, key) => engineNamed(value, key),
  library,
  migrationsDir: path,
  migrationsTable: historyNames,
  timezone: timeZone,
  format: (value, key) => oneOf(value, key, ['ts', 'js', 'sql']),
  template: path,
  encoding,
  placeholders,
  lock: (value, key) => oneOf(value, key, ['auto', 'session', 'lease']),
  lockWait: duration,
  leaseTime,
  lockTimeout: duration,
  lockRetries: wholeNumber,
  statementTimeout: duration,
  logFile: path,
  scratch: (value, key, base) => scratch(value, key, base, []),
  scratchSetup: path,
  platform: (value, key) => oneOf(value, key, ['supabase'] as const),
  ignore: patterns,
  samples: readSamples,
  rights: flag,
  schemaFile: path,
  schemaDump: path,
  largeTable: wholeNumber,
  online: onlineTool,
  lint: severities,
  protected: flag,
  disposable: flag,
  seed: path,
};
const KEYS = Object.keys(READERS) as Key[];
export const SETTING_KEYS = ['connection', ...KEYS];

function defaults(root: string): Pick<Config, Key> {
  return {
    migrationsDir: resolve(root, 'database/migrations'),
    schemaFile: resolve(root, 'database/schema.sql'),
    migrationsTable: DEFAULT_NAMES,
    timezone: 'UTC',
    lock: 'auto',
    lockWait: 600_000,
    leaseTime: 30_000,
    lockTimeout: 5000,
    lockRetries: 10,
    statementTimeout: 0,
    rights: false,
    largeTable: 10_000,
    protected: false,
    disposable: false,
  };
}

/** Merges and validates settings. `flags` wins over every layer. */
export function resolveConfig(
  layers: readonly Layer[],
  flags: Layer,
  around: Surroundings,
  need: 'database' | 'files',
): Config {
  const {
    address,
    source,
    notices,
    warnings = [],
    hasNoTarget,
  } = need === 'files'
    ? noConnection()
    : around.knownEngines
      ? connectionToCheck(layers, flags, around, around.knownEngines)
      : chooseConnection(layers, flags, around);
  const { server } = ENGINES[address.engine];
  if (server) assertReadable(around.dotenv, variablesOf(server));
  const readers: typeof READERS = {
    ...READERS,
    // A scratch server is often of the same kind as the database, so what may be ignored there may be ignored here.
    scratch(value, key, base) {
      assertExpanded(value, around.dotenv);
      return scratch(value, key, base, ignorableParameters(layers.map(({ values }) => values.connection)));
    },
  };
  const config: Config = {
    ...defaults(around.root),
    configFile: around.configFile,
    cwd: around.cwd,
    connection: address,
    ...(hasNoTarget && { hasNoTarget }),
    connectionNotices: notices,
    warnings: [...unreadableWarnings(around.dotenv), ...(around.dotenv?.warnings ?? []), ...warnings],
    protectedServers: [],
    sources: { connection: source, ...Object.fromEntries(KEYS.map((key) => [key, 'default'])) },
  };
  function apply<K extends Key>(key: K, { values, origin, base }: Layer): void {
    // An unset variable must not choose the default folder or history.
    const mayBeUnset = key !== 'migrationsDir' && key !== 'migrationsTable';
    if (!(key in values) || (mayBeUnset && (values[key] ?? undefined) === undefined)) return;
    const read: Reader<K> = readers[key];
    config[key] = read(values[key], origin(key).startsWith('--') ? origin(key) : key, base, config[key]);
    config.sources[key] = origin(key);
  }
  for (const key of KEYS) {
    if (need === 'files' && key === 'scratch') continue;
    const given = [...layers, flags].filter(({ values }) => key in values);
    // A folder that a later layer replaces is not read, so that it may be unset.
    for (const layer of key === 'migrationsDir' ? given.slice(-1) : given) apply(key, layer);
  }
  if (need === 'database' && config.engine && config.engine !== address.engine)
    throw settingsError(
      `\`engine\` is ${config.engine}, but ${source === 'default' ? 'no connection is set' : `the connection (${source}) is to ${address.engine}`}.`,
      'Give the URL of such a database in DATABASE_URL, `connection` or --url.',
    );
  return config;
}
