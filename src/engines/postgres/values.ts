import { readDateTime, readInteger, readJson, utcText, type Value } from '../../sql/values.js';

export function bind(value: Value): unknown {
  if (value instanceof Date) return `${utcText(value)}+00`;
  return typeof value === 'bigint' ? String(value) : value;
}

// The keys are type oids. Every other type stays the server's text, which loses nothing.
const READERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === 't',
  17: (text) => Buffer.from(text.slice(2), 'hex'),
  20: readInteger,
  21: Number,
  23: Number,
  26: Number,
  114: readJson,
  700: Number,
  701: Number,
  1114: (text) => readDateTime(text),
  1184: (text) => readDateTime(text),
  3802: readJson,
};

export function readerFor(oid: number): (text: string) => unknown {
  return READERS[oid] ?? ((text) => text);
}
