import { isDate, isUint8Array } from '../../realms.js';
import { Inexact, inexactFloat, readJsonColumn } from '../../sql/inexact.js';
import { Float, originalText, readDateTime, readInteger, utcText, type Value } from '../../sql/values.js';

export function bind(value: Value): unknown {
  if (typeof value === 'boolean') return value ? 1n : 0n;
  // The driver binds every number as a REAL, which a text column would store as "5.0".
  if (typeof value === 'number' && Number.isSafeInteger(value)) return BigInt(value);
  if (value instanceof Float) return value.value;
  // A Date is written in the form that CURRENT_TIMESTAMP has, so that the two can be compared as text.
  return isDate(value) ? (originalText(value) ?? utcText(value)) : value;
}

function plain(value: unknown): unknown {
  if (typeof value === 'bigint') return readInteger(value);
  return typeof value === 'number' && !Number.isFinite(value) ? inexactFloat(value) : value;
}

/** A column without a type keeps 5.0 apart from 5. */
function untyped(value: unknown): unknown {
  return Number.isSafeInteger(value) ? inexactFloat(value as number) : plain(value);
}

function json(value: unknown): unknown {
  if (isUint8Array(value)) return new Inexact(value, value);
  try {
    return typeof value === 'string' ? readJsonColumn(value) : plain(value);
  } catch {
    // A column's type binds nothing in SQLite.
    return new Inexact(value, value as string);
  }
}

/** Chooses how to read a column by its declared type. */
export function readerFor(declared: string | null): (value: unknown) => unknown {
  if (!declared || /^(blob|any)/i.test(declared)) return untyped;
  if (/^bool/i.test(declared)) return (value) => (value === 0n || value === 1n ? value === 1n : plain(value));
  if (/^(datetime|timestamp)/i.test(declared))
    return (value) => (typeof value === 'string' ? readDateTime(value) : plain(value));
  return /^json/i.test(declared) ? json : plain;
}
