import { isAscii, isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { type ErrorCode, MilepostError, messageOf } from '../errors.js';
import { lineAt } from '../text/position.js';

/** A file is held as one string, and V8's longest has 512 Mi characters. */
const MAX_MEGABYTES = 400;

export interface TextFile {
  path: string;
  /** The name to show in messages. */
  file: string;
  /** The code of the error for a file that cannot be read. */
  code: ErrorCode;
}

export function readBytes({ path, file, code }: TextFile): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const stats = fstatSync(descriptor);
    if (stats.size > MAX_MEGABYTES * 1e6) {
      throw new Error(
        `it has ${Math.ceil(stats.size / 1e6)} MB, and the limit is ${MAX_MEGABYTES} MB a file. Split it.`,
      );
    }
    if (!stats.isFile()) return readFileSync(descriptor);
    // readFileSync would ask for the size again, which counts with thousands of files.
    const bytes = Buffer.allocUnsafe(stats.size);
    return readSync(descriptor, bytes, 0, stats.size, 0) === stats.size ? bytes : readFileSync(descriptor);
  } catch (cause) {
    throw new MilepostError(code, `${file} cannot be read: ${messageOf(cause)}`, { file, cause });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The encoding that the bytes give away: by a byte-order mark, or by the zero bytes of ASCII in UTF-16. */
function evidentEncoding(bytes: Buffer): string | undefined {
  const head = bytes.toString('hex', 0, 4);
  if (head === 'fffe0000' || head === '0000feff') return 'utf-32';
  if (head.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe|(?!00)..00(?!00)..00)/.test(head)) return 'utf-16le';
  return /^(feff|00(?!00)..00(?!00)..)/.test(head) ? 'utf-16be' : undefined;
}

function decodeStrictly(bytes: Buffer, encoding: string): string {
  // Streaming keeps Node off a shortcut that reads windows-1252 as Latin-1.
  const decoder = new TextDecoder(encoding, { fatal: true });
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

function firstBadByte(bytes: Buffer, encoding: string): number {
  let [good, bad] = [0, bytes.length];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    try {
      new TextDecoder(encoding, { fatal: true }).decode(bytes.subarray(0, middle), { stream: true });
      good = middle;
    } catch {
      bad = middle;
    }
  }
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
  if (!evident && isAscii(bytes)) return bytes.toString('latin1');
  if (!evident && isUtf8(bytes)) return bytes.toString('utf8');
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
