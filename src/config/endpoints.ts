import { basename, join, resolve } from 'node:path';
import type { Address, Endpoint, TargetSession } from '../engines/address.js';
import type { ServerTraits } from '../engines/engines.js';
import { count } from '../text/phrases.js';
import { type ConnectionFields, oneOf, settingsError, textField } from './values.js';

type Endpoints = Endpoint & Pick<Address, 'otherEndpoints' | 'shuffleEndpoints' | 'targetSession'>;

const TARGET_SESSIONS: TargetSession[] = ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'];

function readPort(value: unknown): number {
  const port = Number(value);
  if (Number.isInteger(port) && port > 0 && port < 65_536) return port;
  throw settingsError('The port of the connection must be a number from 1 to 65535.');
}

/** A socket, from its file or from the folder that holds it. */
function socketAt(place: string, port: number, { socketPrefix }: ServerTraits, base: unknown): Endpoint {
  const file = socketPrefix && !basename(place).startsWith(socketPrefix) ? join(place, socketPrefix + port) : place;
  return { socket: resolve(String(base), file) };
}

function listEndpoints(fields: ConnectionFields, server: ServerTraits): Endpoint[] {
  const split = (list: string | undefined): string[] => list?.split(',').map((item) => item.trim()) ?? [];
  const ports = split(String(fields.port || '')).map((port) => readPort(port || server.defaultPort));
  const host = textField(fields, 'host');
  const hosts = !server.takesHostLists && host?.startsWith('/') ? [host] : split(host);
  const socket = textField(fields, 'socket');
  if (socket) return [socketAt(socket, ports[0] as number, server, fields.base)];
  const addresses = split(textField(fields, 'hostAddress'));
  const length = addresses.length || hosts.length || 1;
  if (!server.takesHostLists && length > 1) {
    throw settingsError(
      'The connection names several hosts, which works with PostgreSQL only.',
      'Name the one server that takes writes, or a proxy in front of it.',
    );
  }
  if (hosts.length > 0 && hosts.length !== length)
    throw settingsError(`The connection has ${count(hosts.length, 'host')}, but hostaddr lists ${length}.`);
  if (ports.length > 1 && ports.length !== length)
    throw settingsError(`The connection has ${count(length, 'host')} and ${count(ports.length, 'port')}.`);
  return Array.from({ length }, (_, i) => {
    const [name, hostAddress, port] = [hosts[i], addresses[i], ports[i] ?? (ports[0] as number)];
    const isSocket = name?.startsWith('/') === true;
    if (!hostAddress)
      return name && isSocket ? socketAt(name, port, server, fields.base) : { host: name || 'localhost', port };
    if (!process.getBuiltinModule('node:net').isIP(hostAddress)) throw settingsError('hostaddr must be an IP address.');
    return { host: name && !isSocket ? name : hostAddress, port, hostAddress };
  });
}

/** Pairs the lists of hosts, IP addresses and ports as libpq does. */
export function resolveEndpoints(fields: ConnectionFields, server: ServerTraits): Endpoints {
  const [first, ...others] = listEndpoints(fields, server);
  const wanted = textField(fields, 'targetSession');
  return {
    ...first,
    ...(others.length > 0 && { otherEndpoints: others, shuffleEndpoints: fields.shuffleHosts === true }),
    // JDBC has one kind more than libpq.
    ...(wanted && {
      targetSession: wanted === 'prefer-primary' ? wanted : oneOf(wanted, 'target_session_attrs', TARGET_SESSIONS),
    }),
  };
}
