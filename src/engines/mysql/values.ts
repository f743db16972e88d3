import type { FieldPacket } from 'mysql2';
import { mysql } from '../../sql/dialects/mysql.js';
import { fractionOf, readDateTime, readInteger, readJson, type Value } from '../../sql/values.js';
import { fromWallClock, wallClock } from '../../time/zone.js';

const TYPE = { tiny: 1, timestamp: 7, bigint: 8, dateTime: 12, json: 245 };

/** Values go into the text as literals: the server's prepared statements refuse much that a migration needs. */
export function literal(value: Value, timeZone: string): string {
  if (value === null) return 'NULL';
  if (typeof value === 'string') return mysql.quoteText(value);
  if (value instanceof Date) return `'${wallClock(value, timeZone)}${fractionOf(value)}'`;
  if (value instanceof Uint8Array) return `X'${Buffer.from(value).toString('hex')}'`;
  return String(value);
}

function dateTime(text: string, timeZone: string): unknown {
  if (timeZone === 'UTC') return readDateTime(text);
  const seconds = text.slice(0, 19);
  return readDateTime(text, Number(fromWallClock(seconds, timeZone)) - Number(fromWallClock(seconds, 'UTC')));
}

/**
 * Gives the function that converts a column's values other than NULL, or undefined if the driver's values are right.
 */
export function readerFor(field: FieldPacket, timeZone: string): ((value: never) => unknown) | undefined {
  const { columnType, columnLength, extendedFormat } = field as FieldPacket & { extendedFormat?: string };
  if (columnType === TYPE.json || extendedFormat === 'json') return (text: string) => readJson(String(text));
  if (columnType === TYPE.bigint)
    return (value: string | number) => (typeof value === 'string' ? readInteger(value) : value);
  if (columnType === TYPE.tiny && columnLength === 1)
    return (value: number) => (value === 0 || value === 1 ? value === 1 : value);
  return columnType === TYPE.timestamp || columnType === TYPE.dateTime
    ? (text: string) => dateTime(text, timeZone)
    : undefined;
}
