import type { Column } from '../engines/schema/model.js';
import type { RowAccess } from '../engines/schema/row-access.js';
import type { TextFormat } from './text-formats.js';

/** The kinds of unusual value on which migrations tend to fail. */
export type EdgeCase = 'zero' | 'odd' | 'padded' | 'large';

/** Describes the values that a column can hold. If its type is a domain, `type` is the domain's base type. */
export interface ValueSpec extends Pick<Column, 'name' | 'type' | 'normalType'> {
  /**
   * The column's position in its table. Values depend on it, so that a migration which swaps two columns is noticed.
   */
  position: number;
  /** Whether the column holds ids. Those stay well below the type's maximum, so that more rows can be inserted. */
  isId: boolean;
  /** The number of the column's table. Ids depend on it, so that no two tables share them. */
  tableNumber: number;
  /** Whether `samples` says that the column is unique. The engine does not enforce that. */
  isDeclaredUnique?: boolean;
  /** The greatest length of a sample value, in characters. */
  longest: number;
  /** Whether the engine stores every integer in 64 bits, whatever the declared type is. */
  hasWideIntegers: boolean;
  /** The spatial reference system that the column's values must have. */
  srid?: string;
  /** An enum's labels. */
  labels: string[];
  /** Describes the elements, if the column is an array. */
  element?: ValueSpec;
  /** Describes the attributes, if the column has a composite type. */
  attributes?: ValueSpec[];
  /** What the column holds, if its default shows more than its type does. */
  format?: TextFormat;
}

export interface Values {
  usual: string;
  edges: Partial<Record<EdgeCase, string[]>>;
  others: string[];
}

export type Quoting = Pick<RowAccess, 'text' | 'bytes'>;

export function sizesOf(type: string): number[] {
  return /\(([\d, ]+)\)/.exec(type)?.[1]?.split(',').map(Number) ?? [];
}

export function letterFor(row: number): string {
  return row.toString(26).replace(/./g, (digit) => String.fromCharCode(97 + Number.parseInt(digit, 26)));
}

export function twoDigits(number: number): string {
  return String(number).padStart(2, '0');
}

/** Returns the date some days after a time, or undefined if that is no day of the calendar, such as 0000-00-00. */
export function daysAfter(time: string, days: number): string | undefined {
  const date = new Date(Date.parse(time.slice(0, 10)) + days * 86_400_000);
  return Number.isNaN(date.getTime()) ? undefined : /^\d{4}-\d\d-\d\d/.exec(date.toISOString())?.[0];
}
