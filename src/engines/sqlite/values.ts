import { originalText, readDateTime, readInteger, readJson, utcText, type Value } from '../../sql/values.js';

export function bind(value: Value): unknown {
  if (typeof value === 'boolean') return value ? 1n : 0n;
  // The driver binds every number as a REAL, which a text column would store as "5.0".
  if (typeof value === 'number' && Number.isSafeInteger(value)) return BigInt(value);
  // A Date is written in the form that CURRENT_TIMESTAMP has, so that the two can be compared as text.
  return value instanceof Date ? (originalText(value) ?? utcText(value)) : value;
}

function plain(value: unknown): unknown {
  return typeof value === 'bigint' ? readInteger(value) : value;
}

function json(value: unknown): unknown {
  try {
    return typeof value === 'string' ? readJson(value) : plain(value);
  } catch {
    return value; // A column's type binds nothing in SQLite.
  }
}

/** Chooses how to read a column by its declared type. */
export function readerFor(declared: string | null): (value: unknown) => unknown {
  if (/^bool/i.test(declared ?? '')) return (value) => (value === 0n || value === 1n ? value === 1n : plain(value));
  if (/^(datetime|timestamp)/i.test(declared ?? ''))
    return (value) => (typeof value === 'string' ? readDateTime(value) : plain(value));
  return /^json/i.test(declared ?? '') ? json : plain;
}
