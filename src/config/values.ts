import { resolve } from 'node:path';
import { MilepostError } from '../errors.js';
import { didYouMean } from '../text/nearest.js';
import { listed } from '../text/phrases.js';
import { parseDuration } from '../time/duration.js';

/** A connection's settings under their canonical names, not yet validated. */
export type ConnectionFields = Record<string, unknown>;

export function settingsError(message: string, hint?: string): MilepostError {
  return new MilepostError('SETTINGS', message, { hint });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function assertKnownKeys(value: object, known: readonly string[], prefix = ''): void {
  const problems = Object.keys(value)
    .filter((key) => !known.includes(key))
    .map((key) => `Unknown setting "${prefix}${key}". ${didYouMean(key, known) ?? ''}`.trim());
  if (problems.length > 0) throw settingsError(problems.join('\n'));
}

/** The value is never shown, since it may be a secret. */
export function text(value: unknown, key: string): string {
  if (typeof value === 'string' && value.trim() !== '') return value;
  const empty = value === undefined || value === null || typeof value === 'string';
  throw settingsError(`${key} ${empty ? 'is empty' : 'must be a string'}.`);
}

export function oneOf<T extends string>(value: unknown, key: string, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice !== undefined) return choice;
  throw settingsError(`${key} must be ${listed(choices, 'or')}, not "${value}".`, didYouMean(String(value), choices));
}

export function duration(value: unknown, key: string): number {
  const ms = parseDuration(value);
  if (ms !== undefined && ms < 2 ** 31) return ms;
  throw settingsError(`${key} must be a duration with a unit, such as "500ms", "30s" or "10m", not "${value}".`);
}

export function wholeNumber(value: unknown, key: string): number {
  if (Number.isSafeInteger(value) && Number(value) >= 0) return Number(value);
  throw settingsError(`${key} must be a whole number, 0 or more.`);
}

export function flag(value: unknown, key: string): boolean {
  if (typeof value === 'boolean') return value;
  throw settingsError(`${key} must be true or false.`);
}

export function optional<T>(value: unknown, key: string, read: (value: unknown, key: string) => T): T | undefined {
  return value === undefined || value === null ? undefined : read(value, key);
}

/** A field of a connection as text. An empty one counts as unset. */
export function textField(fields: ConnectionFields, key: string): string | undefined {
  return fields[key] === '' ? undefined : optional(fields[key], `connection.${key}`, text);
}

/** A field of a connection that holds a path or PEM text. A path is made absolute. */
export function fileField(fields: ConnectionFields, key: string): string | undefined {
  const value = textField(fields, key);
  return value === undefined || value.includes('-----BEGIN') ? value : resolve(String(fields.base), value);
}
