import { BASIC_PARAMETERS, type Parameter, type Parameters } from '../engines/parameters.js';
import { didYouMean } from '../text/nearest.js';
import { listed } from '../text/phrases.js';
import { sslFields, strongestMode } from './tls-mode.js';
import { type ConnectionFields, settingsError } from './values.js';

export interface ParameterSource {
  known: Parameters;
  /** Names where the parameters are written, as the subject of a sentence. */
  place: string;
  /** The unknown parameters that may be ignored. This is undefined where the setting for that does not apply. */
  ignorable?: readonly string[];
}

const SECRET_FIELDS = ['password', 'sslPassphrase'];

export function parameterKey(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, '');
}

export function findParameter(known: Parameters, name: string): Parameter | undefined {
  if (Object.hasOwn(known, name)) return known[name];
  const key = parameterKey(name);
  return Object.entries(known).find(([each]) => parameterKey(each) === key)?.[1];
}

function unknownParameter(name: string, { known, place, ignorable }: ParameterSource): Error {
  const setting = `If it does not matter here, set connection.ignoreParameters to ['${name}'].`;
  const hints = [didYouMean(name, Object.keys(known)), ignorable && setting].filter(Boolean);
  return settingsError(`${place} has the parameter "${name}", which is unknown.`, hints.join(' ') || undefined);
}

/** mysql2 takes an object in JSON for `ssl`. */
function sslValue(value: string, place: string): unknown {
  try {
    return value.trimStart().startsWith('{') ? JSON.parse(value) : value;
  } catch {
    throw settingsError(`${place} has an ssl parameter that is not valid JSON.`);
  }
}

/** A bare number is seconds, except that the drivers which spell it `connectTimeout` may count milliseconds. */
function timeoutOf(name: string, value: string): string {
  if (/^-\d+$/.test(value)) return '0';
  if (!/^\d+(\.\d+)?$/.test(value)) return value;
  return `${value}${name === 'connectTimeout' && Number(value) >= 1000 ? 'ms' : 's'}`;
}

/** The server folds the unquoted names of a search path to lower case, whereas our setting takes them as written. */
function foldedPath(value: string): string {
  return value.replace(/"[^"]*"|[A-Z]/g, (part) => (part.startsWith('"') ? part : part.toLowerCase()));
}

/** The fields that one parameter fills. */
function fieldsOf(name: string, value: string, parameter: Parameter, place: string): ConnectionFields {
  if (parameter === null) return {};
  if (parameter === 'sslMode') return sslFields(sslValue(value, place));
  if (parameter === 'connectTimeout') return { connectTimeout: timeoutOf(name, value) };
  if (parameter === 'currentSchema') return { searchPath: foldedPath(value) };
  if (parameter === 'allowPublicKeyRetrieval') return { allowPublicKeyRetrieval: /^true$/i.test(value) };
  if (typeof parameter === 'string') return { [parameter]: value };
  if ('refused' in parameter) {
    // A harmless value is kept, so that it overrules the same parameter in the environment.
    if (value === '' || parameter.harmless?.test(value)) return { [parameterKey(name)]: value };
    throw settingsError(`${place} sets ${name}, which cannot be honoured: ${parameter.refused}.`);
  }
  const { choices } = parameter;
  if (Object.hasOwn(choices, value.toLowerCase())) return choices[value.toLowerCase()] as ConnectionFields;
  throw settingsError(
    `${place} sets ${name} to a value that is unknown.`,
    `Use ${listed(Object.keys(choices), 'or')}.`,
  );
}

/** Whether a later parameter may replace an earlier one. Two names for one TLS file are more likely a mistake. */
function lastCounts(field: string, earlier: string, later: string): boolean {
  const areBasic = [earlier, later].every((name) => findParameter(BASIC_PARAMETERS, name) !== undefined);
  return areBasic && (!field.startsWith('ssl') || parameterKey(earlier) === parameterKey(later));
}

/** Reads parameters into fields. All requests for TLS are weighed together, so that their order does not count. */
export function readParameters(pairs: readonly [string, string][], source: ParameterSource): ConnectionFields {
  const { known, place, ignorable = [] } = source;
  const fields: ConnectionFields = {};
  const setBy = new Map<string, string>();
  const modes: unknown[] = [];
  let followsSecret = false;
  for (const [name, value] of pairs) {
    const parameter = findParameter(known, name);
    if (parameter === undefined) {
      if (ignorable.some((each) => parameterKey(each) === parameterKey(name))) continue;
      if (!followsSecret) throw unknownParameter(name, source);
      throw settingsError(
        `${place} has a parameter after the password, which is unknown.`,
        'In a password, write & as %26. A parameter that does not matter here can be listed in connection.ignoreParameters.',
      );
    }
    followsSecret = SECRET_FIELDS.includes(String(parameter));
    for (const [field, given] of Object.entries(fieldsOf(name, value, parameter, place))) {
      if (given === undefined) continue;
      const rival = field !== 'sslMode' && fields[field] !== given && setBy.get(field);
      if (rival && !lastCounts(field, rival, name))
        throw settingsError(`${place} sets ${rival} and ${name} to different values.`, 'Keep one of them.');
      if (field === 'sslMode') modes.push(given);
      fields[field] = given;
      setBy.set(field, name);
    }
  }
  return modes.length > 0 ? { ...fields, sslMode: strongestMode(modes, fields.sslUnchecked === true) } : fields;
}
