import { fileURLToPath } from 'node:url';
import { ENGINES, engineWithScheme } from '../engines/engines.js';
import { didYouMean } from '../text/nearest.js';
import { settingsError } from './values.js';

/** A connection's settings under their canonical names, not yet validated. */
export type ConnectionFields = Record<string, unknown>;

const PARAMETERS: Record<string, string | null> = {
  host: 'host',
  port: 'port',
  socket: 'socket',
  socketpath: 'socket',
  user: 'user',
  password: 'password',
  dbname: 'database',
  charset: 'charset',
  timezone: 'timezone',
  schema: 'searchPath',
  searchpath: 'searchPath',
  sqlmode: 'sqlMode',
  ssl: 'sslMode',
  tls: 'sslMode',
  sslmode: 'sslMode',
  sslrootcert: 'sslCa',
  sslca: 'sslCa',
  sslcert: 'sslCert',
  sslkey: 'sslKey',
  connecttimeout: 'connectTimeout',
  options: 'startupOptions',
  applicationname: 'applicationName',
  allowpublickeyretrieval: 'allowPublicKeyRetrieval',
  serverpublickey: 'serverPublicKey',
  // An application's URL often carries these for its own pool or driver.
  channelbinding: null,
  connectionlimit: null,
  pooltimeout: null,
  pgbouncer: null,
  parsetime: null,
  multistatements: null,
  multiplestatements: null,
  uselibpqcompat: null,
};
const SCHEMES = 'sqlite:path, file:path, postgres://, postgresql://, mysql:// or mariadb://';
const ENCODE_HINT =
  'In a password, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25, or give it in the `password` setting.';
const HOST_AND_PATH = /^(?:\[([\da-f:.%\w]+)\]|([^:/?#,\s[\]]*))(?::(\d*))?(?:\/([^/?#]*)\/?)?\??$/i;

function parameterKey(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, '');
}

function decodePart(part: string, origin: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    // With no valid escape in it, it was plainly not encoded at all.
    if (!/%[\da-f]{2}/i.test(part)) return part;
    throw settingsError(`The URL in ${origin} mixes a bare % with percent escapes.`, ENCODE_HINT);
  }
}

function parseQuery(query: string, origin: string): ConnectionFields {
  const fields: ConnectionFields = {};
  for (const pair of query.split('&').filter(Boolean)) {
    const [name = '', ...value] = pair.split('=');
    const field = Object.hasOwn(PARAMETERS, parameterKey(name)) ? PARAMETERS[parameterKey(name)] : undefined;
    if (field === undefined) {
      const shown = 'password' in fields ? 'a parameter after the password' : `the parameter "${name}"`;
      throw settingsError(
        `The URL in ${origin} has ${shown}, which is unknown.`,
        'password' in fields ? 'In a password, write & as %26.' : didYouMean(name, Object.keys(PARAMETERS)),
      );
    }
    if (field !== null) fields[field] = decodePart(value.join('='), origin);
  }
  if (/^\d+$/.test(String(fields.connectTimeout))) fields.connectTimeout = `${fields.connectTimeout}s`;
  if (fields.allowPublicKeyRetrieval) fields.allowPublicKeyRetrieval = fields.allowPublicKeyRetrieval === 'true';
  return fields;
}

/** Parsed here, since `new URL` reads `app:12#ss@host` as host `app` and puts the password in its errors. */
function parseServerUrl(driver: string, rest: string, origin: string): ConnectionFields {
  const queryAt = [...rest.matchAll(/\?([\w-]+)=/g)].find(
    (match) => Object.hasOwn(PARAMETERS, parameterKey(match[1] ?? '')) || !rest.includes('@', match.index),
  )?.index;
  const head = rest.slice(0, queryAt);
  const at = head.lastIndexOf('@');
  const login = head.slice(0, Math.max(at, 0));
  const place = HOST_AND_PATH.exec(head.slice(at + 1));
  if (!place || (login.includes('/') && place[4] === undefined)) {
    throw settingsError(
      `The URL in ${origin} is not of the form ${driver}://user:password@host:port/database.`,
      ENCODE_HINT,
    );
  }
  const [user, ...password] = login.split(':');
  const parts = { user, password: password.join(':'), host: place[1] ?? place[2], port: place[3], database: place[4] };
  const fields: ConnectionFields = { driver };
  for (const [key, part] of Object.entries(parts)) if (part) fields[key] = decodePart(part, origin);
  return queryAt === undefined ? fields : { ...fields, ...parseQuery(rest.slice(queryAt + 1), origin) };
}

export function parseUrl(url: string, origin: string): ConnectionFields {
  const [, name = '', rest = ''] = /^(?:jdbc:)?([a-z][a-z\d+]*):(.*)$/is.exec(url.trim()) ?? [];
  const scheme = name.toLowerCase();
  const engine = engineWithScheme(scheme);
  if (engine && !ENGINES[engine].server) {
    if (/[?&]mode=memory/.test(rest)) return { driver: engine, database: ':memory:' };
    const path = rest.replace(/\?\w+=.*$/, '');
    const isFileUrl = scheme === 'file' && path.startsWith('///');
    return { driver: engine, database: isFileUrl ? fileURLToPath(`file:${path}`) : path.replace(/^\/\//, '') };
  }
  if (engine && rest.startsWith('//')) {
    return parseServerUrl(scheme, rest.slice(2), origin);
  }
  const shown = rest.startsWith('//') ? `has the unknown scheme "${scheme}"` : 'is not a database URL';
  throw settingsError(`The value of ${origin} ${shown}.`, `Use ${SCHEMES}.`);
}
