import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type Address, describeAddress, eachServerOf, isSameDatabase, mayShareServer } from '../engines/address.js';
import { engineNamed, ignorableParameters, readConnection, resolveAddress, SESSION_KEYS } from './connection.js';
import { otherFileWarnings } from './database-file.js';
import { assertExpanded, type Dotenv } from './dotenv.js';
import type { Config, Settings } from './settings.js';
import type { EngineMention } from './tool-layouts.js';
import { engineOfUrl } from './url.js';
import { type ConnectionFields, isRecord } from './values.js';

/** Settings from one place. Of several layers, the later wins. */
export interface Layer {
  values: Record<string, unknown>;
  /** Names the place that a key came from. */
  origin(key: string): string;
  /** The folder that its paths are relative to. */
  base: string;
}

export interface Surroundings {
  cwd: string;
  /** The config file's folder, or else the working folder. */
  root: string;
  configFile?: string;
  dotenv?: Dotenv;
  /** Set for `check` where a URL may be missing: what is known of the engine without one. */
  knownEngines?: EngineMention[];
}

export interface ChosenConnection {
  address: Address;
  source: string;
  notices: string[];
  warnings?: string[];
  hasNoTarget?: boolean;
}

const DEFAULT_FILES = ['database/database.sqlite', 'database/migratte.s3db'];

export function projectOrigin(origin: string, project: string): string {
  return `${origin}, project ${project}`;
}

/** Whether the chosen project sets a key itself. */
export function isSetByProject({ sources, project }: Config, key: keyof Settings): boolean {
  return project !== undefined && sources[key]?.includes(projectOrigin('', project)) === true;
}

/** Without a url or a driver, a connection adds to the one beneath it. */
function standsAlone({ values: { connection } }: Layer): boolean {
  return !isRecord(connection) || 'url' in connection || 'driver' in connection;
}

function readLayer(layer: Layer, ignorable: readonly string[]): ConnectionFields {
  const origin = layer.origin('connection');
  const isNamed = /^(--|DATABASE_URL)/.test(origin);
  return readConnection(
    layer.values.connection,
    isNamed ? origin : `\`connection\` (${origin})`,
    layer.base,
    ignorable,
  );
}

function variableLayer({ cwd, dotenv }: Surroundings): Layer | undefined {
  const connection = process.env.DATABASE_URL;
  if (connection === undefined) return undefined;
  const file = dotenv?.origins.get('DATABASE_URL');
  return {
    values: { connection },
    origin: () => (file ? `DATABASE_URL (${basename(file)})` : 'DATABASE_URL'),
    base: file ? dirname(file) : cwd,
  };
}

function overruledVariable(
  variable: Layer | undefined,
  fields: ConnectionFields,
  ignorable: readonly string[],
): string[] {
  if (!variable?.values.connection) return [];
  let other = 'something else';
  try {
    const address = resolveAddress(readLayer(variable, ignorable));
    if (isSameDatabase(address, resolveAddress(fields))) return [];
    other = describeAddress(address);
  } catch {
    // It is not used, so it need not be valid.
  }
  return [`DATABASE_URL names ${other}, but the connection in the config wins.`];
}

/** --url says where to connect; how the config sets up a connection to that engine still holds. */
function sessionFields(layers: readonly Layer[], driver: unknown): ConnectionFields {
  const fields: ConnectionFields = {};
  for (const layer of layers) {
    const { connection } = layer.values;
    if (!isRecord(connection)) continue;
    const named = connection.driver ?? engineOfUrl(String(connection.url));
    if (named !== undefined && engineNamed(named) !== engineNamed(driver)) continue;
    for (const key of SESSION_KEYS) if (connection[key] !== undefined) fields[key] = connection[key];
  }
  return fields;
}

function chosen(fields: ConnectionFields, source: string): ChosenConnection {
  const address = resolveAddress(fields);
  return { address, source, notices: [], warnings: otherFileWarnings(fields, address.database) };
}

export function chooseConnection(layers: readonly Layer[], flags: Layer, around: Surroundings): ChosenConnection {
  const given = layers.filter((layer) => 'connection' in layer.values);
  const bottom = given.findLastIndex(standsAlone);
  const stack = given.slice(Math.max(bottom, 0));
  const ignorable = ignorableParameters(given.map(({ values }) => values.connection));
  const read = (layer: Layer): ConnectionFields => {
    assertExpanded(layer.values.connection, around.dotenv);
    return readLayer(layer, ignorable);
  };
  if ('connection' in flags.values) {
    const fields = read(flags);
    return chosen({ ...sessionFields(stack, fields.driver), ...fields }, flags.origin('connection'));
  }
  const variable = variableLayer(around);
  if (bottom < 0 && variable) stack.unshift(variable);
  const [first] = stack;
  if (!first) {
    // A new, empty file beside Migratte's would have every migration run again.
    const url = `sqlite:${DEFAULT_FILES.find((file) => existsSync(join(around.root, file))) ?? DEFAULT_FILES[0]}`;
    const address = resolveAddress(readConnection(url, 'the default', around.root));
    return { address, source: 'default', notices: [`No connection is set, so the default is used: ${url}`] };
  }
  const source = [...new Set(stack.map((layer) => layer.origin('connection')))].join(', ');
  return {
    ...chosen(Object.assign({}, ...stack.map(read)), source),
    notices: first === variable ? [] : overruledVariable(variable, read(first), ignorable),
  };
}

function namesServer({ values }: Layer): boolean {
  const { connection } = values;
  return (
    'connection' in values && (!isRecord(connection) || ['url', 'host', 'socket'].some((key) => key in connection))
  );
}

/** Whether the `disposable` setting was made for the server of `target`. Without a `connection` beside it, it was. */
export function disposableCovers(target: Address, layers: readonly Layer[], around: Surroundings): boolean {
  const at = layers.findLastIndex(({ values }) => values.disposable === true);
  const layer = layers[at];
  if (!layer || !('connection' in layer.values)) return true;
  // A connection that only has a driver or a login gets its server from a later layer, or from the environment.
  const first = layers.findIndex(namesServer);
  if (first < 0 && !layers.some((each) => 'connection' in each.values && standsAlone(each))) return true;
  const own = first < 0 ? layers : layers.slice(0, Math.max(at, first) + 1);
  // The database may be named by a later layer too, and plays no part here.
  const database = { ...layer, values: { connection: { database: target.database } } };
  try {
    const { address } = chooseConnection([...own, database], { ...layer, values: {} }, around);
    return eachServerOf(target).every((server) => mayShareServer(server, address));
  } catch {
    return false; // Its variable is not set here, so the target is not known to be that server.
  }
}

/** Stands in for the connection in a command that only works on files. */
export function noConnection(): ChosenConnection {
  return {
    address: { engine: 'sqlite', database: '', tls: { mode: 'disable' }, connectTimeoutMs: 0 },
    source: 'none',
    notices: [],
  };
}
