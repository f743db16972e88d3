import { MilepostError } from '../errors.js';
import { isDate } from '../realms.js';
import { fromWallClock } from './zone.js';

const DATE_TIME = /^(\d{4})-?(\d\d)-?(\d\d)(?:[ T_-]?(\d\d):?(\d\d)(?::?(\d\d)(?:\.\d+)?)?)? ?(Z|[+-]\d\d:\d\d)?$/i;

/** Reads `--from` or `--to`. Both are inclusive, so a bare date or minute covers all of it. */
export function parseBound(side: 'from' | 'to', value: string | Date, timeZone: string): Date {
  if (isDate(value) && !Number.isNaN(value.getTime())) return value;
  const [, year, month, day, hour, minute, second, offset] = DATE_TIME.exec(String(value).trim()) ?? [];
  const [lastHour, last, fraction] = side === 'to' ? ['23', '59', '999'] : ['00', '00', '000'];
  const wall = `${year}-${month}-${day}T${hour ?? lastHour}:${minute ?? last}:${second ?? last}.${fraction}`;
  const inZone = fromWallClock(wall, timeZone);
  const instant = inZone && offset ? new Date(wall + offset.toUpperCase()) : inZone;
  if (instant && !Number.isNaN(instant.getTime())) return instant;
  throw new MilepostError('USAGE', `--${side} "${value}" is not a date.`, {
    hint: 'Write it as 2026-03-01, "2026-03-01 10:15:00" or 20260301_101500.',
  });
}
