import type { Address } from '../engines/address.js';

const PASSWORD_IN_URL = /(\b[a-z][\w+]*:\/\/[^\s:/@]*:)\S+@/gi;
const PASSWORD_PARAMETER = /([?&]password=)[^\s&]+/gi;
const SHORTEST_SECRET = 4;

/**
 * Hides passwords in text that we did not write: an error from a user's code or from a server, or a mistyped argument.
 * A password that is very short, or is also the user's or the database's name, would be given away by its stars.
 */
export function hideSecrets(
  text: string,
  address?: Pick<Address, 'password' | 'user' | 'database' | 'engine'>,
): string {
  const masked = text.replace(PASSWORD_IN_URL, '$1***@').replace(PASSWORD_PARAMETER, '$1***');
  const { password = '', user = '', database = '', engine = '' } = address ?? {};
  if (password.length < SHORTEST_SECRET || [user, database, engine, 'password'].some((name) => name.includes(password)))
    return masked;
  return masked.replaceAll(password, '***').replaceAll(encodeURIComponent(password), '***');
}
