import { isDate, isUint8Array } from '../realms.js';
import { Float, originalText, readDateTime, utcText, writeJson } from '../sql/values.js';

/** Text that is equal for equal values, and that later changes to the value do not touch. */
export function fingerprint(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Float) return value.value;
  if (isDate(value)) return `\0${Number.isNaN(value.getTime()) ? 'invalid' : utcText(value)}`;
  return `\0${isUint8Array(value) ? Buffer.from(value).toString('hex') : writeJson(value)}`;
}

export function keyText(values: readonly unknown[]): string {
  return JSON.stringify(values.map((value) => String(fingerprint(value))));
}

/** A key's value in a form that JSON keeps exactly. Checkpoints store it. */
export function pack(value: unknown): unknown {
  if (typeof value === 'bigint') return { bigint: String(value) };
  if (isDate(value)) return { date: utcText(value), text: originalText(value) };
  return isUint8Array(value) ? { hex: Buffer.from(value).toString('hex') } : value;
}

export function unpack(packed: unknown): unknown {
  if (typeof packed !== 'object' || packed === null) return packed;
  const { bigint, date, text, hex } = packed as Record<string, string | undefined>;
  if (bigint !== undefined) return BigInt(bigint);
  if (date === undefined) return Buffer.from(hex ?? '', 'hex');
  // SQLite compares the text itself; a server may have given it in another zone.
  const original = readDateTime(text ?? date);
  return isDate(original) && utcText(original) === date ? original : readDateTime(date);
}
