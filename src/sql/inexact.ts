// Some stored values reach code in a form that would be bound as something else: JSON's `null` as SQL's NULL, or its
// string "1" as the number 1. A row remembers what those were read from, so that an insert of that row is exact.
import { Float, readJson, type Value, writeJson } from './values.js';

type Row = Record<string, unknown>;

/** What an engine's reader gives for such a value. `put` takes it apart. */
export class Inexact {
  private readonly print: unknown;

  constructor(
    readonly seen: unknown,
    readonly stored: Value,
    /** Whether `{ ...row }` takes it along. That shows as a symbol on the row, so it is kept for where it is needed. */
    readonly followsCopies = true,
  ) {
    this.print = Inexact.printOf(seen);
  }

  private static printOf(value: unknown): unknown {
    return typeof value === 'object' && value !== null ? writeJson(value) : value;
  }

  isUnchanged(value: unknown): boolean {
    return Object.is(value, this.seen) && Object.is(Inexact.printOf(value), this.print);
  }
}

const ORIGINS = Symbol('stored values');

type Remembering = { [ORIGINS]?: ReadonlyMap<string, Inexact> };

function remember(row: object, origins: ReadonlyMap<string, Inexact>): void {
  const enumerable = [...origins.values()].some(({ followsCopies }) => followsCopies);
  Object.defineProperty(row, ORIGINS, { value: origins, enumerable, configurable: true, writable: true });
}

/** Sets a property of a row to a value that a reader gave. */
export function put(row: Row, name: string, read: unknown): void {
  if (read instanceof Inexact) remember(row, new Map((row as Remembering)[ORIGINS]).set(name, read));
  row[name] = read instanceof Inexact ? read.seen : read;
}

/** What a property of a row was read from, if it is inexact and has not been changed. */
export function originOf(row: object, name: string): Inexact | undefined {
  const origin = (row as Remembering)[ORIGINS]?.get(name);
  return origin?.isUnchanged((row as Row)[name]) ? origin : undefined;
}

export function hasInexactValues(row: object): boolean {
  return ORIGINS in row;
}

/** Makes a shallow copy that remembers the same. */
export function copyOfRow(row: object): Row {
  const copy = { ...row };
  const origins = (row as Remembering)[ORIGINS];
  if (origins) remember(copy, origins);
  return copy;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

export function readJsonColumn(text: string): unknown {
  const value = readJson(text);
  if (typeof value === 'object' && value !== null) return value;
  // A server refuses a string that is not JSON text, so nothing is lost in silence if a copy forgets that one.
  return new Inexact(value, text, typeof value === 'string' ? isJson(value) : value === null || String(value) !== text);
}

export function inexactFloat(value: number): Inexact {
  return new Inexact(value, new Float(value), !Number.isFinite(value) || Object.is(value, -0));
}
