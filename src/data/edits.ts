import type { Row } from '../engines/connection.js';
import { isSql, misuse } from '../sql/tag.js';
import type { Field, Mapping } from './mapping.js';
import { FetchedRow, type Snapshot } from './snapshot.js';
import { fingerprint } from './stored-values.js';

/** Fetched rows in which the same fields have changed. */
interface EditGroup {
  fields: Field[];
  snapshots: Snapshot[];
  /** For each row, its stored key and then the new stored values. */
  rows: unknown[][];
}

function differs(value: unknown, print: unknown): boolean {
  // A NaN that was read is no change, although it differs from itself.
  return value !== print && (isSql(value) || !Object.is(fingerprint(value), print));
}

/** Nobody has asked to save these rows, so unlike `Edits` it accepts added and removed properties. */
export function firstChanged(mapping: Mapping, snapshots: readonly Snapshot[]): Snapshot | undefined {
  return snapshots.find(({ object, prints }) =>
    mapping.fields.some((field) => {
      const value = mapping.valueIn(object, field);
      return value !== undefined && differs(mapping.encode(field, value), prints[field.column.name]);
    }),
  );
}

/** Finds what has changed in fetched rows. A backfill passes millions through here, so it allocates little for each. */
export class Edits {
  readonly groups = new Map<string, EditGroup>();
  private readonly key: Field[];
  /** The changed fields of the row that was last compared. */
  private readonly changed: Field[] = [];
  private last?: EditGroup;

  constructor(private readonly mapping: Mapping) {
    this.key = mapping.key;
  }

  private snapshotOf(row: Row): Snapshot {
    const { mapping } = this;
    const snapshot = FetchedRow.snapshotOf(row);
    if (snapshot?.origin.table !== mapping.name)
      throw misuse(
        `save() takes rows that were fetched from "${mapping.name}", not copies or new ones. Use update() or insert().`,
      );
    // A misspelt property would otherwise be a change that is never written.
    for (const property in row) {
      if (mapping.isGroup(property)) mapping.entriesOf({ [property]: row[property] });
      else if (!mapping.has(property) && !snapshot.origin.related.includes(property)) mapping.field(property);
    }
    return snapshot;
  }

  /** Gives a row for a group; undefined if nothing has changed. */
  private compare({ object, stored, prints }: Snapshot): unknown[] | undefined {
    const { mapping, key, changed } = this;
    const values = new Array<unknown>(key.length + mapping.fields.length);
    let n = 0;
    for (const field of mapping.fields) {
      const value = mapping.encode(field, mapping.valueIn(object, field));
      if (!differs(value, prints[field.column.name])) continue;
      values[key.length + n] = value;
      changed[n++] = field;
    }
    if (n === 0) return undefined;
    if (changed.length > n) changed.length = n;
    for (let i = 0; i < key.length; i++) {
      values[i] = stored[(key[i] as Field).column.name];
      if (values[i] === null)
        throw misuse(`A row of "${mapping.name}" has NULL in its primary key, so it cannot be saved.`);
    }
    return values.slice(0, key.length + n);
  }

  hasChanged(row: Row): boolean {
    return this.compare(this.snapshotOf(row)) !== undefined;
  }

  add(row: Row): void {
    const { changed, groups } = this;
    const snapshot = this.snapshotOf(row);
    const values = this.compare(snapshot);
    if (!values) return;
    let group = this.last;
    if (group?.fields.length !== changed.length || group.fields.some((field, i) => field !== changed[i])) {
      const name = changed.map(({ path }) => path).join('\0');
      group = groups.get(name) ?? { fields: [...changed], snapshots: [], rows: [] };
      groups.set(name, group);
      this.last = group;
    }
    group.snapshots.push(snapshot);
    group.rows.push(values);
  }

  /**
   * Makes the snapshots of a group match what was written. Gives the function that takes that back, after a rollback.
   */
  markWritten({ fields, snapshots, rows }: EditGroup): () => void {
    const { key } = this;
    const names = fields.map(({ column }) => column.name);
    const storedBefore = fields.some((field) => key.includes(field)) ? snapshots.map(({ stored }) => stored) : [];
    const printsBefore: unknown[] = [];
    snapshots.forEach((snapshot, n) => {
      const values = rows[n] as unknown[];
      if (storedBefore.length > 0) snapshot.stored = { ...snapshot.stored };
      for (let i = 0; i < names.length; i++) {
        const name = names[i] as string;
        printsBefore.push(snapshot.prints[name]);
        const value = values[key.length + i];
        // A fragment stays on its row, and must not be applied again by the next save.
        snapshot.prints[name] = isSql(value) ? value : fingerprint(value);
        if (storedBefore.length > 0) snapshot.stored[name] = value;
      }
    });
    return () =>
      snapshots.forEach((snapshot, n) => {
        snapshot.stored = storedBefore[n] ?? snapshot.stored;
        for (const [i, name] of names.entries()) snapshot.prints[name] = printsBefore[n * names.length + i];
      });
  }
}
