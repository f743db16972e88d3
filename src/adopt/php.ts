// Reads a Migratte migration whose methods only return strings. The source is held as one character a byte, as PHP
// holds it.

/** Says why a file has to be ported by hand. */
export class NotPlain extends Error {}

interface PhpMigration {
  name?: Buffer;
  up: Buffer;
  down?: Buffer;
}

interface PhpToken {
  /** A word in lower case, or a symbol; empty for a string. */
  key: string;
  /** Throws if the string has variables in it. */
  value?: () => string;
}

const TOKEN =
  /\s+|\/\*[\s\S]*?\*\/|(?:\/\/|#).*|'((?:[^'\\]|\\[\s\S])*)'|"((?:[^"\\]|\\[\s\S])*)"|<<<[ \t]*(['"]?)(\w+)\3\r?\n(?:([\s\S]*?)\r?\n)??([ \t]*)\4(?![\w\x80-\xff])|([\w$\\\x80-\xff]+|[\s\S])/g;
const ESCAPE = /\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|u\{([\da-fA-F]+)\}|([\s\S]))|\$[A-Za-z_\x80-\xff{]|\{\$/g;
const SIMPLE: Record<string, string> = { n: '\n', r: '\r', t: '\t', v: '\v', e: '\x1b', f: '\f', '\\': '\\', $: '$' };

function interpolated(text: string, quote: string): string {
  return text.replace(ESCAPE, (whole, octal?: string, hex?: string, point?: string, other?: string) => {
    if (octal || hex) return String.fromCharCode(Number.parseInt(octal ?? hex ?? '', octal ? 8 : 16) % 256);
    if (point) return Buffer.from(String.fromCodePoint(Number.parseInt(point, 16))).toString('latin1');
    if (other === undefined) throw new NotPlain('a string has a variable in it');
    return other === quote ? quote : (SIMPLE[other] ?? whole);
  });
}

function tokenise(source: string): PhpToken[] {
  return [...source.matchAll(TOKEN)].flatMap(
    ([, single, double, labelQuote, label, body = '', indent = '', other]): PhpToken[] => {
      if (other !== undefined) return [{ key: other.toLowerCase() }];
      if (single !== undefined) return [{ key: '', value: () => single.replace(/\\([\\'])/g, '$1') }];
      if (double !== undefined) return [{ key: '', value: () => interpolated(double, '"') }];
      if (label === undefined) return [];
      // The closing label's indentation is taken off every line.
      const text = body.replace(new RegExp(`(?<=^|\\n)[ \\t]{0,${indent.length}}`, 'g'), '');
      return [{ key: '', value: () => (labelQuote === "'" ? text : interpolated(text, '')) }];
    },
  );
}

/** What a method returns: undefined if it is absent, null for NULL or FALSE. */
function returned(tokens: readonly PhpToken[], method: string): Buffer | null | undefined {
  const at = tokens.findIndex(({ key }, i) => key === method.toLowerCase() && tokens[i - 1]?.key === 'function');
  if (at < 0) return undefined;
  const start = tokens.findIndex(({ key }, i) => i > at && key === '{') + 1;
  const body = tokens.slice(
    start,
    tokens.findIndex(({ key }, i) => i >= start && key === '}'),
  );
  const shape = body.map(({ key }) => key || '?').join(' ');
  if (/^(return (null |false )?;)?$/.test(shape)) return null;
  if (!/^return \?( \. \?)* ;$/.test(shape)) throw new NotPlain(`${method}() does more than return a string`);
  return Buffer.from(body.map(({ value }) => value?.() ?? '').join(''), 'latin1');
}

export function isMigratte(bytes: Buffer): boolean {
  return /\bclass\s+Migration_\d{8}_\d{6}\b/.test(bytes.toString('latin1'));
}

export function readPhp(bytes: Buffer): PhpMigration {
  const tokens = tokenise(bytes.toString('latin1'));
  const keys = tokens.map(({ key }) => key);
  // It would become part of a word, and so hide a method.
  if (keys.some((key) => key.includes('\xa0'))) throw new NotPlain('its code has a non-breaking space');
  const parent = keys.includes('extends') ? keys[keys.indexOf('extends') + 1] : 'migration';
  if (!parent?.match(/(^|\\)migration$/) || keys.lastIndexOf('use') > keys.indexOf('class'))
    throw new NotPlain('it inherits from a class or trait of your own');
  if (keys.includes('isbreakpoint')) throw new NotPlain('it decides for itself whether it is a breakpoint');
  const up = returned(tokens, 'up');
  if (!up) throw new NotPlain('up() returns no SQL');
  return { name: returned(tokens, 'getName') ?? undefined, up, down: returned(tokens, 'down') ?? undefined };
}
