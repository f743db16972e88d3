import { MilepostError } from '../errors.js';
import { parseDuration } from '../time/duration.js';

export function usage(message: string, hint?: string): MilepostError {
  return new MilepostError('USAGE', message, { hint });
}

/** A whole number of 1 or more, given as a number or as the digits that a user typed. */
export function positiveNumber(value: unknown, what: string): number | undefined {
  if (value === undefined) return undefined;
  if (/^\d{1,15}$/.test(String(value)) && Number(value) > 0) return Number(value);
  throw usage(`${what} must be a whole number of 1 or more, not "${value}".`);
}

export function waitTime(value: unknown): number {
  const ms = parseDuration(value ?? 0);
  if (ms === undefined) throw usage(`--wait must be a duration with a unit, such as 30s or 2m, not "${value}".`);
  return ms;
}
