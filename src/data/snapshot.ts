import type { Row } from '../engines/connection.js';

/** A fetched row, both as the database gave it and as the migration sees it. */
export interface Snapshot {
  object: Row;
  /** By column. Once the migration has the row, only its key is kept current. */
  stored: Row;
  /** What `save` compares each value with, by column. Where no value can change in place, this is `stored` itself. */
  prints: Row;
  /** What all rows of one query share. `related` are the properties that hold related rows. */
  origin: { table: string; related: readonly string[] };
}

// A constructor that returns its argument, so that a subclass puts its private fields on that.
const Existing = function (this: unknown, object: object): object {
  return object;
} as unknown as new (
  object: object,
) => object;

/**
 * Keeps a snapshot on its row, out of sight and out of copies. A WeakMap would too, but slows the garbage collector.
 */
export class FetchedRow extends Existing {
  readonly #snapshot: Snapshot;

  constructor(snapshot: Snapshot) {
    super(snapshot.object);
    this.#snapshot = snapshot;
  }

  static snapshotOf(row: unknown): Snapshot | undefined {
    return typeof row === 'object' && row !== null && #snapshot in row ? row.#snapshot : undefined;
  }
}
