import { isDate } from '../../realms.js';
import { inexactFloat, put, readJsonColumn } from '../../sql/inexact.js';
import { Float, readDateTime, readInteger, utcText, type Value } from '../../sql/values.js';
import type { Row } from '../connection.js';

export function bind(value: Value): unknown {
  if (isDate(value)) return `${utcText(value)}+00`;
  if (value instanceof Float) return Object.is(value.value, -0) ? '-0' : String(value.value);
  return typeof value === 'bigint' ? String(value) : value;
}

/** Reads both forms that `bytea_output` can choose. */
function readBytes(text: string): Buffer {
  if (text.startsWith('\\x')) return Buffer.from(text.slice(2), 'hex');
  const unescaped = text.replace(/\\(\\|[0-7]{3})/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(Number.parseInt(code, 8)),
  );
  return Buffer.from(unescaped, 'latin1');
}

function readFloat(text: string): unknown {
  const value = Number(text);
  return Number.isFinite(value) && text !== '-0' ? value : inexactFloat(value);
}

// The keys are type oids. Every other type stays the server's text, which loses nothing.
const READERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === 't',
  17: readBytes,
  20: readInteger,
  21: Number,
  23: Number,
  26: Number,
  114: readJsonColumn,
  700: readFloat,
  701: readFloat,
  1114: (text) => readDateTime(text),
  1184: (text) => readDateTime(text),
  3802: readJsonColumn,
};

export function readerFor(oid: number): (text: string) => unknown {
  return READERS[oid] ?? ((text) => text);
}

/** The driver puts whatever a reader gives into the row, so inexact values are taken apart afterwards. */
export function settleRows(rows: readonly Row[], fields: readonly { name: string; dataTypeID: number }[]): void {
  for (const { name, dataTypeID } of fields) {
    const read = READERS[dataTypeID];
    if (read === readFloat || read === readJsonColumn) for (const row of rows) put(row, name, row[name]);
  }
}
