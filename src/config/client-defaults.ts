import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { ServerTraits } from '../engines/engines.js';
import { readBytes } from '../files/read.js';
import { listed } from '../text/phrases.js';
import { homeFile } from './home-file.js';
import { findParameter, parameterKey, readParameters } from './parameters.js';
import { type ConnectionFields, settingsError, textField } from './values.js';

/** Adds a parameter from a source that only fills in. One that is already set is not even looked at. */
function fillIn(
  fields: ConnectionFields,
  pair: [string, string],
  server: ServerTraits,
  place: string,
): ConnectionFields {
  const parameter = findParameter(server.parameters, pair[0]);
  if ((typeof parameter === 'string' ? parameter : parameterKey(pair[0])) in fields) return fields;
  return { ...readParameters([pair], { known: server.parameters, place }), ...fields };
}

/** The lines of one service in libpq's service file, each with its number. This is undefined if it is not there. */
function linesOfService(path: string, service: string): [number, string][] | undefined {
  const text = readBytes({ path, file: `The service file ${path}`, code: 'SETTINGS' }).toString();
  const lines = text.split('\n').map((line, i): [number, string] => [i + 1, line.trim()]);
  const start = lines.findIndex(([, line]) => line.startsWith(`[${service}]`));
  if (start < 0) return undefined;
  const end = lines.findIndex(([, line], i) => i > start && line.startsWith('['));
  return lines.slice(start + 1, end < 0 ? undefined : end).filter(([, line]) => line !== '' && !line.startsWith('#'));
}

function withService(given: ConnectionFields, server: ServerTraits): ConnectionFields {
  const { services } = server;
  if (!services) return given;
  const service = 'service' in given ? textField(given, 'service') : process.env[services.nameVariable];
  if (!service) return given;
  const named = textField(given, 'serviceFile') ?? process.env[services.fileVariable];
  const folder = process.env[services.folderVariable];
  const own = named ? resolve(String(given.base), named) : homeFile(services.ownFile);
  const paths = [own, folder && join(folder, services.sharedFile)].flatMap((path) => path || []);
  for (const path of paths) {
    // Only a file that was named has to exist.
    const lines = (named && path === own) || existsSync(path) ? linesOfService(path, service) : undefined;
    if (!lines) continue;
    return lines.reduce((fields, [number, line]) => {
      const place = `Line ${number} of ${path}`;
      const [, name, value = ''] = /^(\w+)=(.*)$/.exec(line) ?? [];
      if (name === undefined || name === 'service' || value.includes('\uFFFD'))
        throw settingsError(`${place} is not name=value in UTF-8, or refers to LDAP or to another service.`);
      return fillIn(fields, [name, value], server, place);
    }, given);
  }
  throw settingsError(
    `The service "${service}" is not defined${paths.length > 0 ? ` in ${listed(paths, 'or')}` : ''}.`,
    `Check ${services.nameVariable}, or say where the file is with ${services.fileVariable} or ${services.folderVariable}.`,
  );
}

/** Fills in what the engine's own client would: first from a service, and then from the environment. */
export function withClientDefaults(given: ConnectionFields, server: ServerTraits): ConnectionFields {
  return Object.entries(server.variables).reduce(
    (fields, [variable, name]) => {
      const value = process.env[variable];
      return value ? fillIn(fields, [name, value], server, variable) : fields;
    },
    withService(given, server),
  );
}

export function startupSettings({ sessionVariables = {} }: ServerTraits): Record<string, string> {
  const settings = Object.entries(sessionVariables).map(([variable, name]) => [name, process.env[variable] ?? '']);
  return Object.fromEntries(settings.filter(([, value = '']) => !/^(default)?$/i.test(value)));
}

/** Every environment variable that a connection to this server looks at. */
export function variablesOf({ variables, sessionVariables, services }: ServerTraits): string[] {
  const ofServices = services ? [services.nameVariable, services.fileVariable, services.folderVariable] : [];
  return [...Object.keys({ ...variables, ...sessionVariables }), ...ofServices];
}
