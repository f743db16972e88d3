/** A password in a URL, in a connection string, or in SQL that is itself inside a string. */
export const PASSWORDS_IN_TEXT =
  /(?<=\b[a-z][\w+]{0,20}:\/\/[^\s:/@]{0,99}:)[^\s'"]+(?=@)|(?<=\bpassword=)[^\s&'";]+|(?<=\b(?:password|identified by) {1,9}'{1,4})[^'\n]+(?=')/gi;
const SHORTEST_SECRET = 4;

/**
 * Hides passwords in text that we did not write: an error from a user's code or from a server, or a mistyped argument.
 * A password that is very short, or is also the user's or the database's name, would be given away by its stars.
 */
export function hideSecrets(
  text: string,
  address?: Partial<Record<'password' | 'user' | 'database' | 'engine', string>>,
): string {
  const masked = text.replace(PASSWORDS_IN_TEXT, (secret) => (/^\*+$/.test(secret) ? secret : '***'));
  const { password = '', user = '', database = '', engine = '' } = address ?? {};
  if (password.length < SHORTEST_SECRET || [user, database, engine, 'password'].some((name) => name.includes(password)))
    return masked;
  return masked.replaceAll(password, '***').replaceAll(encodeURIComponent(password), '***');
}
