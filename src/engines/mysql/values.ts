import type { FieldPacket } from 'mysql2';
import { isDate, isUint8Array } from '../../realms.js';
import { mysql } from '../../sql/dialects/mysql.js';
import { Inexact, readJsonColumn } from '../../sql/inexact.js';
import { Float, fractionOf, originalText, readDateTime, readInteger, type Value } from '../../sql/values.js';
import { fromWallClock, wallClock } from '../../time/zone.js';
import { readGeometry } from './geometry.js';

export const TYPE = { tiny: 1, float: 4, timestamp: 7, bigint: 8, dateTime: 12, json: 245, geometry: 255 };
const LARGEST_FLOAT = 3.4028234663852886e38;

/** Values go into the text as literals: the server's prepared statements refuse much that a migration needs. */
export function literal(value: Value, timeZone: string): string {
  if (value === null) return 'NULL';
  // MariaDB has a mode that takes '' for NULL.
  if (typeof value === 'string') return value === '' ? "_utf8mb4 X''" : mysql.quoteText(value);
  // A time that the zone's clocks skip has no instant of its own, so a Date that was read goes back as it came.
  if (isDate(value)) return `'${originalText(value, 'shifted') ?? wallClock(value, timeZone) + fractionOf(value)}'`;
  if (isUint8Array(value)) return `X'${Buffer.from(value).toString('hex')}'`;
  // The server refuses an infinite number as out of range.
  return value instanceof Float ? `${value.value}`.replace('Infinity', '1e999') : String(value);
}

function dateTime(text: string, timeZone: string): unknown {
  if (timeZone === 'UTC') return readDateTime(text);
  const seconds = text.slice(0, 19);
  return readDateTime(text, Number(fromWallClock(seconds, timeZone)) - Number(fromWallClock(seconds, 'UTC')));
}

/** The shortest decimal that is stored as the same four bytes: 0.1, and not 0.10000000149011612. */
export function shortestFloat(value: number): number {
  for (let digits = 6; digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === Math.fround(value) && Math.abs(short) <= LARGEST_FLOAT) return short;
  }
  return value;
}

/**
 * Gives the function that converts a column's values other than NULL, or undefined if the driver's values are right.
 */
export function readerFor(field: FieldPacket, timeZone: string): ((value: never) => unknown) | undefined {
  const { columnType, columnLength, extendedFormat } = field as FieldPacket & { extendedFormat?: string };
  if (columnType === TYPE.json || extendedFormat === 'json') return (text: string) => readJsonColumn(String(text));
  if (columnType === TYPE.bigint)
    return (value: string | number) => (typeof value === 'string' ? readInteger(value) : value);
  if (columnType === TYPE.tiny && columnLength === 1)
    return (value: number) => (value === 0 || value === 1 ? value === 1 : value);
  if (columnType === TYPE.float) return shortestFloat;
  if (columnType === TYPE.geometry)
    return (value: unknown) => (Buffer.isBuffer(value) ? new Inexact(readGeometry(value), value) : value);
  return columnType === TYPE.timestamp || columnType === TYPE.dateTime
    ? (text: string) => dateTime(text, timeZone)
    : undefined;
}
