import { ENGINES, engineWithScheme } from '../engines/engines.js';
import { BASIC_PARAMETERS } from '../engines/parameters.js';
import type { EngineName } from '../sql/dialect.js';
import { parseFileUrl } from './database-file.js';
import { findParameter, type ParameterSource, readParameters } from './parameters.js';
import { type ConnectionFields, settingsError } from './values.js';

const SCHEMES = 'sqlite:path, file:path, postgres://, postgresql://, mysql:// or mariadb://';
const ENCODE_HINT =
  'In a password, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25, or give it in the `password` setting.';
const HOSTS_AND_PATH = /^([^/?#]*)(?:\/([^/?#]*)\/?)?\??$/;
const HOST_AND_PORT = /^(?:\[([\da-f:.%\w]+)\]|([^:\s[\]]*))(?::(\d*))?$/i;

function decodePart(part: string, origin: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    // With no valid escape in it, it was plainly not encoded at all.
    if (!/%[\da-f]{2}/i.test(part)) return part;
    throw settingsError(`The URL in ${origin} mixes a bare % with percent escapes.`, ENCODE_HINT);
  }
}

/** Splits what comes before the query into its parts, still encoded. This is undefined if it has no valid form. */
function partsOf(head: string): Record<string, string | undefined> | undefined {
  const at = head.lastIndexOf('@');
  const login = head.slice(0, Math.max(at, 0));
  const [, list, database] = HOSTS_AND_PATH.exec(head.slice(at + 1)) ?? [];
  const places = list?.split(',').map((place) => HOST_AND_PORT.exec(place));
  if (!places || places.includes(null) || (login.includes('/') && database === undefined)) return undefined;
  const [user, ...password] = login.split(':');
  const host = places.map((place) => place?.[1] ?? place?.[2]).join(',');
  return { user, password: password.join(':'), host, port: places.map((place) => place?.[3]).join(','), database };
}

/** Finds the `?` that starts the query. Both a raw password and a parameter's value may hold `?`, `=` and `@`. */
function queryStart(rest: string, { known, ignorable = [] }: ParameterSource): number | undefined {
  return [...rest.matchAll(/\?([\w.-]+)=/g)].find(({ index, 1: first = '' }) => {
    if (!rest.includes('@', index) || findParameter(BASIC_PARAMETERS, first) !== undefined) return true;
    const names = [...rest.slice(index, rest.lastIndexOf('@')).matchAll(/[?&]([\w.-]+)=/g)];
    const isKnown = names.some(([, name = '']) => findParameter(known, name) !== undefined || ignorable.includes(name));
    return isKnown && partsOf(rest.slice(0, index))?.database !== undefined;
  })?.index;
}

/** Parsed here, since `new URL` reads `app:12#ss@host` as host `app` and puts the password in its errors. */
function parseServerUrl(scheme: string, rest: string, origin: string, source: ParameterSource): ConnectionFields {
  const queryAt = queryStart(rest, source);
  const parts = partsOf(rest.slice(0, queryAt));
  if (!parts) {
    throw settingsError(
      `The URL in ${origin} is not of the form ${scheme}://user:password@host:port/database.`,
      ENCODE_HINT,
    );
  }
  const fields: ConnectionFields = {};
  for (const [key, part] of Object.entries(parts)) if (part) fields[key] = decodePart(part, origin);
  const query = queryAt === undefined ? [] : rest.slice(queryAt + 1).split('&');
  const pairs = query.filter(Boolean).map((pair): [string, string] => {
    const [name = '', ...value] = pair.split('=');
    // The value of a parameter that is ignored need not be well encoded.
    return [name, findParameter(source.known, name) ? decodePart(value.join('='), origin) : ''];
  });
  const parameters = readParameters(pairs, source);
  return {
    ...fields,
    ...parameters,
    ...(Boolean(parameters.sslCert || parameters.sslIdentity) && { hasUrlCertificate: true }),
  };
}

function splitScheme(url: string): [string, string] {
  const [, scheme = '', rest = ''] = /^(?:jdbc:)?([a-z][\w+]*):(.*)$/is.exec(url.trim()) ?? [];
  return [scheme.toLowerCase(), rest];
}

export function engineOfUrl(url: string): EngineName | undefined {
  return engineWithScheme(splitScheme(url)[0]);
}

/** `ignorable` names the unknown parameters that are no error. */
export function parseUrl(url: string, origin: string, ignorable: readonly string[] = []): ConnectionFields {
  const [scheme, rest] = splitScheme(url);
  const driver = engineWithScheme(scheme);
  const server = driver && ENGINES[driver].server;
  if (driver && !server) return { driver, ...parseFileUrl(scheme, rest, origin) };
  if (server && rest.startsWith('//')) {
    const source = { known: server.parameters, place: `The URL in ${origin}`, ignorable };
    return { driver, ...parseServerUrl(scheme, rest.slice(2), origin, source) };
  }
  if (/^\\?["'`“‘]/.test(url.trim()))
    throw settingsError(
      `The value of ${origin} still has its quotes, so it is not a database URL.`,
      "Take the quotes away. Docker's --env-file, Windows' `set` and the forms of hosting services keep them as part of the value.",
    );
  if (/^(export\s+)?\w+=["']?\w+:|^(psql|mysql)\s/.test(url.trim()))
    throw settingsError(
      `The value of ${origin} is not a database URL: it starts with a variable's name or a command.`,
      'Give the URL alone, without quotes.',
    );
  const shown = rest.startsWith('//') ? `has the unknown scheme "${scheme}"` : 'is not a database URL';
  throw settingsError(`The value of ${origin} ${shown}.`, `Use ${SCHEMES}.`);
}
