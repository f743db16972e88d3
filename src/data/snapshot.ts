import type { Row } from '../engines/connection.js';

/** What `save` compares a row with. */
export interface Snapshot {
  table: string;
  stored: Row;
  /** Of each field's value, by column. */
  prints: Row;
  /** The properties that hold related rows. */
  related?: readonly string[];
}

// A constructor that returns its argument, so that a subclass puts its private fields on that.
const Existing = function (this: unknown, object: object): object {
  return object;
} as unknown as new (
  object: object,
) => object;

/** Keeps a snapshot on its row, out of sight and out of copies. A WeakMap would too, but slows the garbage collector. */
export class FetchedRow extends Existing {
  readonly #snapshot: Snapshot;

  constructor(row: Row, snapshot: Snapshot) {
    super(row);
    this.#snapshot = snapshot;
  }

  static snapshotOf(row: unknown): Snapshot | undefined {
    return typeof row === 'object' && row !== null && #snapshot in row ? row.#snapshot : undefined;
  }
}
