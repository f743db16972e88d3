import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Address } from '../engines/address.js';
import { type ConnectionFields, settingsError, text } from './values.js';

/** The two readings of the path in a `file:` URL. */
interface FileUrl {
  decoded: string;
  literal: string;
}

function decodeEscapes(path: string): string {
  return path.replace(/(%[\da-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });
}

function fileModeOf(query: URLSearchParams, origin: string): NonNullable<Address['fileLimit']>['mode'] | undefined {
  const modes = query.getAll('mode');
  if (modes.some((mode) => !['ro', 'rw', 'rwc'].includes(mode)))
    throw settingsError(`The mode in the URL in ${origin} is unknown.`, 'Use ro, rw or rwc.');
  const isImmutable = query.getAll('immutable').some((value) => !/^(0|false|no|off)$/i.test(value));
  return isImmutable || modes.includes('ro') ? 'read-only' : modes.includes('rw') ? 'must-exist' : undefined;
}

/**
 * Reads what follows the scheme in a SQLite URL. Its other parameters tune an application's driver, and are ignored.
 */
export function parseFileUrl(
  scheme: string,
  rest: string,
  origin: string,
  platform: string = process.platform,
): ConnectionFields {
  if (/[?&](mode=memory|vfs=memdb)/.test(rest)) return { database: ':memory:' };
  const [path = '', query] = rest.split(/\?(\w+=.*|immutable(?:&.*)?)$/s);
  const fileMode = fileModeOf(new URLSearchParams(query), origin);
  const withDrive = (name: string): string => (platform === 'win32' ? name.replace(/^\/(?=[a-z]:[\\/])/i, '') : name);
  const literal = withDrive(path.replace(/^\/\//, ''));
  if (scheme !== 'file') return { database: literal, fileMode };
  if (path.startsWith('///'))
    return { database: fileURLToPath(`file:${path.replace(/%(?![\da-f]{2})/gi, '%25')}`), fileMode };
  const decoded = withDrive(decodeEscapes(path.replace(/^\/\/(localhost(?=\/))?/, '')));
  return { database: decoded, fileUrl: { decoded, literal }, fileMode };
}

/** The readings of the URL, unless the `database` setting has replaced its path. */
function fileUrlOf({ fileUrl, database }: ConnectionFields): FileUrl | undefined {
  return (fileUrl as FileUrl | undefined)?.decoded === database ? (fileUrl as FileUrl) : undefined;
}

export function resolveFile(fields: ConnectionFields): Pick<Address, 'database' | 'fileLimit'> {
  const path = text(fields.database, 'The file name of the SQLite connection');
  if (path === ':memory:')
    throw settingsError('An in-memory database would be gone when the command ends.', 'Name a file.');
  // A file with the escapes in its name may have a history, and must not be left for a new, empty one.
  const literal = resolve(String(fields.base), fileUrlOf(fields)?.literal ?? path);
  const database = existsSync(literal) ? literal : resolve(String(fields.base), path);
  const mode = fields.fileMode as NonNullable<Address['fileLimit']>['mode'] | undefined;
  return { database, ...(mode && { fileLimit: { file: database, mode } }) };
}

/** Warns where another program would take a `file:` URL for another file than `database`, and that file exists. */
export function otherFileWarnings(fields: ConnectionFields, database: string): string[] {
  const url = fileUrlOf(fields);
  if (!url) return [];
  const decoded = resolve(String(fields.base), url.decoded);
  if (decoded !== database && existsSync(decoded))
    return [`${database} is used because it exists, but SQLite itself would read the URL as ${decoded}.`];
  const besideSchema = resolve(String(fields.base), 'prisma', url.decoded);
  if (isAbsolute(url.decoded) || existsSync(database) || !existsSync(besideSchema)) return [];
  return [
    `The URL names ${database}, which does not exist. Prisma reads it as ${besideSchema}. To use that file, put its path in \`connection\` or --url.`,
  ];
}
