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

const origins = new WeakMap<object, Map<string, Inexact>>();

/** Sets a property of a row to a value that a reader gave. */
export function put(row: Row, name: string, read: unknown): void {
  if (read instanceof Inexact) origins.set(row, (origins.get(row) ?? new Map()).set(name, read));
  row[name] = read instanceof Inexact ? read.seen : read;
}

/** What a property of a row was read from, if it is inexact and has not been changed. */
export function originOf(row: object, name: string): Inexact | undefined {
  const origin = origins.get(row)?.get(name);
  return origin?.isUnchanged((row as Row)[name]) ? origin : undefined;
}

export function hasInexactValues(row: object): boolean {
  return origins.has(row);
}

/** Makes a shallow copy that remembers the same. */
export function copyOfRow(row: object): Row {
  const copy = { ...row };
  const known = origins.get(row);
  if (known) origins.set(copy, known);
  return copy;
}

export function readJsonColumn(text: string): unknown {
  const value = readJson(text);
  return typeof value === 'object' && value !== null ? value : new Inexact(value, text);
}

export function inexactFloat(value: number): Inexact {
  return new Inexact(value, new Float(value));
}
