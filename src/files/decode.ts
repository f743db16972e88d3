import { isAscii, isUtf8 } from 'node:buffer';
import { MilepostError } from '../errors.js';
import { lineAt } from '../text/position.js';
import { readBytes, type TextFile } from './read.js';

/** The encoding that the bytes give away: by a byte-order mark, or by the zero bytes of ASCII in UTF-16. */
export function evidentEncoding(bytes: Buffer): string | undefined {
  const head = bytes.toString('hex', 0, 4);
  if (head === 'fffe0000' || head === '0000feff') return 'utf-32';
  if (head.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe|(?!00)..00(?!00)..00)/.test(head)) return 'utf-16le';
  return /^(feff|00(?!00)..00(?!00)..)/.test(head) ? 'utf-16be' : undefined;
}

/** Undefined for bytes that are not UTF-8. */
export function asUtf8(bytes: Buffer): string | undefined {
  return isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? bytes.toString('utf8') : undefined;
}

function decodeStrictly(bytes: Buffer, encoding: string): string {
  // Streaming keeps Node off a shortcut that reads windows-1252 as Latin-1.
  const decoder = new TextDecoder(encoding, { fatal: true });
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Where decoding fails: in long strides as far as `strideUntil`, and byte by byte from there. */
function decodesUntil(bytes: Buffer, encoding: string, strideUntil: number): number {
  const decoder = new TextDecoder(encoding, { fatal: true });
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    end = at + (at < strideUntil ? 1 << 14 : 1);
    try {
      decoder.decode(bytes.subarray(at, end), { stream: true });
    } catch {
      return at;
    }
  }
  return bytes.length - 1;
}

function firstBadByte(bytes: Buffer, encoding: string): number {
  let good = decodesUntil(bytes, encoding, decodesUntil(bytes, encoding, Infinity));
  if (encoding === 'utf-8') while (good > 0 && !isUtf8(bytes.subarray(0, good))) good--;
  return good;
}

/**
 * Turns a file's bytes into text, and never replaces a byte. `legacy` is the code page for files
 * that are not Unicode; it does not apply to valid UTF-8, so a folder may hold both.
 */
export function decode(bytes: Buffer, { file, code }: TextFile, legacy?: string): string {
  const evident = evidentEncoding(bytes);
  if (evident === 'utf-32') throw new MilepostError(code, `${file} is UTF-32.`, { file, hint: 'Save it as UTF-8.' });
  const text = evident ? undefined : asUtf8(bytes);
  if (text !== undefined) return text;
  const encoding = evident ?? legacy ?? 'utf-8';
  try {
    return decodeStrictly(bytes, encoding);
  } catch {
    const offset = firstBadByte(bytes, encoding);
    const before = new TextDecoder(encoding).decode(bytes.subarray(0, offset));
    const line = lineAt(before, before.length);
    const byte = bytes.toString('hex', offset, offset + 1).toUpperCase();
    throw new MilepostError(
      code,
      `${file} is not valid ${encoding.toUpperCase()}: byte 0x${byte} on line ${line}, at offset ${offset}.`,
      {
        file,
        line,
        hint: /\.sql$/i.test(file)
          ? 'Save it as UTF-8, or name its code page in the `encoding` setting, such as "windows-1252". For binary values in a MySQL dump, use --hex-blob.'
          : 'Save it as UTF-8. The `encoding` setting applies to SQL files only.',
      },
    );
  }
}

export function readText(source: TextFile, legacy?: string): string {
  return decode(readBytes(source), source, legacy);
}
