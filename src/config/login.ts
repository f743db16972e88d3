import type { Address, PasswordRequest } from '../engines/address.js';
import type { ServerTraits } from '../engines/engines.js';
import { passwordFunction } from '../engines/password.js';
import { homeFile } from './home-file.js';
import { type ConnectionFields, fileField, flag, oneOf, optional, settingsError, textField } from './values.js';

type Login = Pick<
  Address,
  'password' | 'passwordFile' | 'loginMethods' | 'channelBinding' | 'allowPublicKeyRetrieval' | 'serverPublicKey'
>;

const USABLE_METHODS = ['password', 'md5', 'scram-sha-256', 'none'];
const METHODS = [...USABLE_METHODS, 'gss', 'sspi', 'oauth'];

/** require_auth lists either the methods that are allowed, or with a `!` before each those that are not. */
function allowedMethods(list: string): string[] {
  const entries = list.split(',');
  const excludes = list.startsWith('!');
  if (entries.some((entry) => entry.startsWith('!') !== excludes))
    throw settingsError('require_auth cannot mix methods with and without "!".');
  const named = entries.map((entry) => oneOf(entry.replace(/^!/, ''), 'A method in require_auth', METHODS));
  const allowed = USABLE_METHODS.filter((method) => named.includes(method) !== excludes);
  if (allowed.length > 0) return allowed;
  throw settingsError('require_auth cannot be honoured: the driver has no GSSAPI, SSPI or OAuth login.');
}

function readPassword(value: unknown): Address['password'] {
  if (typeof value === 'function') return passwordFunction(value as (request: PasswordRequest) => unknown);
  if (value === undefined || typeof value === 'string') return value || undefined;
  throw settingsError('connection.password must be a string, or a function that returns one.');
}

export function resolveLogin(fields: ConnectionFields, { passwordFile }: ServerTraits): Login {
  const required = fields.refusesCleartext ? '!password' : textField(fields, 'requireAuth');
  const binding = textField(fields, 'channelBinding');
  return {
    password: readPassword(fields.password),
    passwordFile: fileField(fields, 'passwordFile') ?? (passwordFile && homeFile(passwordFile)),
    loginMethods: required === undefined ? undefined : allowedMethods(required),
    channelBinding: optional(binding, 'channel_binding', (value, key) =>
      oneOf(value, key, ['disable', 'prefer', 'require'] as const),
    ),
    allowPublicKeyRetrieval: optional(fields.allowPublicKeyRetrieval, 'connection.allowPublicKeyRetrieval', flag),
    serverPublicKey: fileField(fields, 'serverPublicKey'),
  };
}
