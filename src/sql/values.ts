/** A number that must be bound as floating point, even if it is whole or not finite. Only a read value becomes one. */
export class Float {
  constructor(readonly value: number) {}
}

/** A value that an engine can bind. */
export type Value = null | boolean | number | bigint | string | Uint8Array | Date | Float;

/** SQL text cut at its placeholders: one more part than there are values. */
export interface Query {
  parts: readonly string[];
  values: readonly Value[];
  /** It is sent on behalf of a script, whose time zone must stay as it is. */
  keepsTimeZone?: boolean;
  /** With this, the one part is in the driver's own syntax, and the driver alone converts values in both directions. */
  native?: NativeCall;
}

/** What a caller of the engine's driver passes beside the text. */
export interface NativeCall {
  values?: unknown;
  /** The driver's own options for writing and reading values. */
  options?: Record<string, unknown>;
  /** The values travel apart from the text, where the driver would otherwise write them into it. */
  isPrepared?: boolean;
}

const DATE_TIME =
  /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(?::(\d\d)(?:\.(\d+))?)?(?:Z|([+-])(\d\d)(?::(\d\d)(?::(\d\d))?)?)?)?$/;
const FIRST_INSTANT = Date.parse('0001-01-01T00:00:00Z');
const LAST_INSTANT = Date.parse('9999-12-31T23:59:59.999Z');
const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/gi;
/** A string that starts with this stands for a number with these very digits. */
const DIGITS_MARK = '\u0000digits:';

/** A Date holds milliseconds, so each one that was read remembers its text, and is written back from that. */
const dateOrigins = new WeakMap<Date, { time: number; text: string; isShifted: boolean }>();
/** Parsing rounds long fractions and drops repeated keys, so each parsed document remembers its text too. */
const jsonOrigins = new WeakMap<object, string>();

/**
 * A stored date and time as a Date. One without a zone is read as UTC, and then moved by `shiftMs`. Whatever is not an
 * instant of the years 1 to 9999 stays text.
 */
export function readDateTime(text: string, shiftMs?: number): Date | string {
  const match = DATE_TIME.exec(text);
  if (!match) return text;
  const [, day = '', clock = '00:00', second = '00', fraction = '', sign, hours = 0, minutes = 0, seconds = 0] = match;
  const wall = new Date(`${day}T${clock}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}Z`);
  // JavaScript would take February 30 for a day in March.
  if (wall.getUTCDate() !== Number(day.slice(8))) return text;
  const offset = (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  const time = wall.setTime(wall.getTime() - offset + (shiftMs ?? 0));
  if (!(time >= FIRST_INSTANT && time <= LAST_INSTANT)) return text;
  dateOrigins.set(wall, { time, text, isShifted: shiftMs !== undefined });
  return wall;
}

/** The text that an unchanged Date was read from. With `shifted`, only a Date that was read with a shift has one. */
export function originalText(date: Date, only?: 'shifted'): string | undefined {
  const origin = dateOrigins.get(date);
  return origin?.time === date.getTime() && (!only || origin.isShifted) ? origin.text : undefined;
}

/** The fraction of a second with its point, or nothing. */
export function fractionOf(date: Date): string {
  const digits = DATE_TIME.exec(originalText(date) ?? '')?.[4] ?? String(date.getUTCMilliseconds()).padStart(3, '0');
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

function parseJson(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) ? JSON.stringify(DIGITS_MARK + token) : token,
  );
  return JSON.parse(marked, (_key, value) =>
    typeof value === 'string' && value.startsWith(DIGITS_MARK) ? readInteger(value.slice(DIGITS_MARK.length)) : value,
  );
}

/** Parses JSON, with a bigint for each integer that a number would round. */
export function readJson(text: string): unknown {
  const value = parseJson(text);
  if (typeof value === 'object' && value !== null) jsonOrigins.set(value, text);
  return value;
}

function stringify(value: unknown): string | undefined {
  const text = JSON.stringify(value, (_key, item) => (typeof item === 'bigint' ? DIGITS_MARK + item : item));
  return text?.replace(/"\\u0000digits:(-?\d[\d.eE+-]*)"/g, '$1');
}

/** Puts back the digits of each number that still stands where it was read, such as those of 19.90. */
function withDigitsOf(origin: unknown, value: unknown): unknown {
  if (typeof origin === 'string' && origin.startsWith(DIGITS_MARK))
    return Number(origin.slice(DIGITS_MARK.length)) === value ? origin : value;
  if (typeof origin !== 'object' || origin === null || typeof value !== 'object' || value === null || 'toJSON' in value)
    return value;
  const within = (item: unknown, key: string | number): unknown =>
    withDigitsOf((origin as Record<string, unknown>)[key], item);
  return Array.isArray(value)
    ? value.map(within)
    : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, within(item, key)]));
}

/**
 * A document that was read keeps its text if it has not been changed, and otherwise the digits of its other numbers.
 */
export function writeJson(value: unknown): string | undefined {
  const text = stringify(value);
  const origin = typeof value === 'object' && value !== null ? jsonOrigins.get(value) : undefined;
  if (origin === undefined || origin === text) return text;
  if (stringify(parseJson(origin)) === text) return origin;
  const marked = origin.replace(STRING_OR_NUMBER, (token) =>
    token[0] === '"' || String(Number(token)) === token ? token : JSON.stringify(DIGITS_MARK + token),
  );
  return marked === origin ? text : stringify(withDigitsOf(JSON.parse(marked), value));
}
