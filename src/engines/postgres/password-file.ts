import { readFileSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Address } from '../address.js';

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
const ENTRY = new RegExp(String.raw`^(?!#)${FIELD}:${FIELD}:${FIELD}:${FIELD}:((?:\\.|\\$|[^:\\])+)`);

function unescaped(field: string): string {
  return field.replace(/\\(.)/g, '$1');
}

function lookUp(path: string, { socket, host, port, database, user }: Address): string | undefined {
  // A socket goes by its folder, or by `localhost`.
  const wanted = socket
    ? [['localhost', dirname(socket)], [basename(socket).split('.').at(-1)], [database], [user]]
    : [[host], [String(port)], [database], [user]];
  for (const line of readFileSync(path, 'utf8').split(/\r?\n/)) {
    const [, ...fields] = ENTRY.exec(line) ?? [];
    const password = fields.pop();
    if (password && fields.every((field, i) => field === '*' || wanted[i]?.includes(unescaped(field))))
      return unescaped(password);
  }
  return undefined;
}

/** Finds the password in libpq's password file, for a server that has asked for one. */
export function passwordFromFile(address: Address): string {
  const { passwordFile = '' } = address;
  const missing = 'the server asks for a password, but none was given';
  let password: string | undefined;
  let isPrivate = true;
  try {
    const stats = statSync(passwordFile);
    isPrivate = process.platform === 'win32' || !stats.isFile() || (stats.mode & 0o077) === 0;
    if (isPrivate && stats.isFile()) password = lookUp(passwordFile, address);
  } catch {
    // As in libpq, a file that cannot be read holds no password.
  }
  if (password !== undefined) return password;
  throw new Error(isPrivate ? missing : `${missing}. ${passwordFile} is not used until only its owner may read it`);
}
