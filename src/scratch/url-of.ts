import { basename, dirname } from 'node:path';
import { type Address, isFile, serverOf } from '../engines/address.js';
import { ENGINES } from '../engines/engines.js';
import { passwordOf } from '../engines/password.js';

/** A URL that leads to this database, with its password, for Milepost and for the engine's usual drivers. */
export async function urlOf(address: Address): Promise<string> {
  const { engine, database, user = '', socket, tls, searchPath } = address;
  if (isFile(address)) return `${engine}:${database}`;
  const { socketPrefix, tls: traits } = ENGINES[engine].server ?? {};
  const password = await passwordOf(address);
  const login = encodeURIComponent(user) + (password ? `:${encodeURIComponent(password)}` : '');
  const asPath = (value: string | undefined): string | undefined => (value?.includes('-----BEGIN') ? undefined : value);
  const isAsked = !['disable', 'allow', 'prefer'].includes(tls.mode) && !socket;
  const parameters = {
    ...(socket && socketPrefix
      ? { host: dirname(socket), port: basename(socket).slice(socketPrefix.length) }
      : { socketPath: socket }),
    ...(isAsked && {
      sslmode: tls.mode,
      [traits?.caParameter ?? '']: asPath(tls.ca),
      sslcert: asPath(tls.cert),
      sslkey: asPath(tls.key),
    }),
    options:
      searchPath &&
      `-c search_path=${searchPath.map((name) => `"${name.replaceAll('"', '""')}"`.replace(/[\\ ]/g, '\\$&'))}`,
  };
  const query = Object.entries(parameters).flatMap(([name, value]) =>
    value ? `${name}=${encodeURIComponent(value)}` : [],
  );
  return `${engine}://${login && `${login}@`}${socket ? 'localhost' : serverOf(address)}/${database}${query.length > 0 ? `?${query.join('&')}` : ''}`;
}
