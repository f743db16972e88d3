/** A password in a URL, in a connection string, or in SQL that is itself inside a string. */
export const PASSWORDS_IN_TEXT =
  /(?<=\b[a-z][\w+]{0,20}:\/\/[^\s:/@]{0,99}:)[^\s'"]+(?=@)|(?<=\b(?:ssl[_-]?)?password=)[^\s&'";]+|(?<=\b(?:password|identified by) {1,9}'{1,4})[^'\n]+(?=')/gi;
const SHORTEST_SECRET = 4;

interface Login extends Partial<Record<'user' | 'database' | 'engine', string>> {
  /** A password function keeps the passwords that it has given. */
  password?: string | { issued: ReadonlySet<string> };
  tls?: { passphrase?: string };
}

/**
 * Hides passwords in text that we did not write: an error from a user's code or from a server, or a mistyped argument.
 * A password that is very short, or is also the user's or the database's name, would be given away by its stars.
 */
export function hideSecrets(text: string, login: Login = {}): string {
  const { password = '', tls, user = '', database = '', engine = '' } = login;
  const secrets = [...(typeof password === 'string' ? [password] : password.issued), tls?.passphrase ?? '']
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .filter((secret) => ![user, database, engine, 'password'].some((name) => name.includes(secret)))
    // One secret may hold another, and must not be left half hidden.
    .sort((a, b) => b.length - a.length);
  return secrets
    .reduce((shown, secret) => shown.replaceAll(secret, '***').replaceAll(encodeURIComponent(secret), '***'), text)
    .replace(PASSWORDS_IN_TEXT, (secret) => (/^\*+$/.test(secret) ? secret : '***'));
}
