/** A value that an engine can bind. */
export type Value = null | boolean | number | bigint | string | Uint8Array | Date;

/** SQL text cut at its placeholders: one more part than there are values. */
export interface Query {
  parts: readonly string[];
  values: readonly Value[];
}

const DATE_TIME = /^(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d(?::\d\d)?)?$/;
const LONG_INTEGER = /"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/gi;
const BIGINT_MARK = '\u0000bigint:';

/** A Date holds milliseconds, so each one that was read remembers its text, and is written back from that. */
const origins = new WeakMap<Date, { time: number; text: string }>();

/** A stored date and time as a Date; without a zone it is read as UTC. What no Date can hold stays text. */
export function readDateTime(text: string, shiftMs = 0): Date | string {
  const [, day, time, fraction = '', zone = 'Z'] = DATE_TIME.exec(text) ?? [];
  const date = new Date(
    Date.parse(`${day}T${time}.${fraction.padEnd(3, '0').slice(0, 3)}${zone.length === 3 ? `${zone}:00` : zone}`) +
      shiftMs,
  );
  if (Number.isNaN(date.getTime())) return text;
  origins.set(date, { time: date.getTime(), text });
  return date;
}

/** The text that an unchanged Date was read from. */
export function originalText(date: Date): string | undefined {
  const origin = origins.get(date);
  return origin?.time === date.getTime() ? origin.text : undefined;
}

/** The fraction of a second with its point, or nothing. */
export function fractionOf(date: Date): string {
  const digits = DATE_TIME.exec(originalText(date) ?? '')?.[3] ?? String(date.getUTCMilliseconds()).padStart(3, '0');
  return /^0*$/.test(digits) ? '' : `.${digits}`;
}

/** `2026-03-01 10:15:00.5`, in UTC. */
export function utcText(date: Date): string {
  return date.toISOString().slice(0, -5).replace('T', ' ') + fractionOf(date);
}

export function readInteger(value: string | bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : BigInt(value);
}

/** Parses JSON, with a bigint for each integer that a number would round. */
export function readJson(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(LONG_INTEGER, (token) =>
    /^-?\d{16,}$/.test(token) ? JSON.stringify(BIGINT_MARK + token) : token,
  );
  return JSON.parse(marked, (_key, value) =>
    typeof value === 'string' && value.startsWith(BIGINT_MARK) ? readInteger(value.slice(BIGINT_MARK.length)) : value,
  );
}

export function writeJson(value: unknown): string | undefined {
  const text = JSON.stringify(value, (_key, item) => (typeof item === 'bigint' ? BIGINT_MARK + item : item));
  return text?.replace(/"\\u0000bigint:(-?\d+)"/g, '$1');
}
