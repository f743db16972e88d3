// Code cannot be read before it runs, so each DROP is checked as it comes for harm to the tables that refer to it.
import { doubleQuote } from '../../sql/dialect.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { operationOf } from '../../sql/statements/read.js';
import type { TrackedTable } from '../../sql/statements/table-tracker.js';
import type { Database } from './driver.js';
import { areKeysOn, type Reference, referencesIn } from './foreign-keys.js';
import { droppedTable, newTracker, renameIn } from './table-names.js';

/** `name` is in lower case. */
function exists(db: Database, name: string): boolean {
  return db.prepare('SELECT 1 FROM sqlite_schema WHERE lower(name) = ?').get(name) !== undefined;
}

/** The foreign keys by which other tables refer to this one. */
function referencesTo(db: Database, table: string): Reference[] {
  const name = table.toLowerCase();
  return referencesIn(db).filter(({ child, parent }) => parent === name && child.toLowerCase() !== name);
}

function assertChildRowsStay(db: Database, drop: Statement, table: string): void {
  if (!areKeysOn(db) || !exists(db, table.toLowerCase())) return;
  const hasRows = (name: string): boolean =>
    db.prepare(`SELECT 1 FROM main.${doubleQuote(name)} LIMIT 1`).get() !== undefined;
  const affected = referencesTo(db, table).find(
    ({ child, parent, changesChild }) => changesChild && hasRows(child) && hasRows(parent),
  );
  if (!affected) return;
  throw errorAt(
    'MIGRATION_FAILED',
    drop,
    `dropping ${table} with foreign keys on would delete or change rows of ${affected.child}.`,
    'To rebuild the table, switch the keys off: `export const foreignKeys = false` in a module, PRAGMA foreign_keys = OFF in SQL.',
  );
}

/** Refuses to drop a table that was renamed to make room for its successor, if its children have followed the rename. */
function assertNoChildFollowed(db: Database, drop: Statement, table: string, formerNames: readonly string[]): void {
  const original = formerNames.find((name) => exists(db, name));
  const [follower] = original === undefined ? [] : referencesTo(db, table);
  if (!follower) return;
  throw errorAt(
    'MIGRATION_FAILED',
    drop,
    `since the rename, ${follower.child} refers to ${table}, which this would drop.`,
    `Create the new table under another name, copy the rows, drop ${original}, and then rename the new table to it.`,
  );
}

/** Guards the statements of one migration. */
export class DropGuards {
  private readonly tables = newTracker();
  /** The earlier names, in lower case, by which other tables referred to a table before it was renamed. */
  private readonly formerNames = new Map<TrackedTable, string[]>();

  private formerNamesAfter(db: Database, from: TrackedTable, to: string): string[] {
    const names = this.formerNames.get(from) ?? [];
    // A rename back to an earlier name undoes those in between.
    const earlier = names.indexOf(to.toLowerCase());
    if (earlier >= 0) return names.slice(0, earlier);
    return referencesTo(db, from.name.name).length > 0 ? [...names, from.name.name.toLowerCase()] : names;
  }

  /** Calls `run`, which runs the statement, unless the statement would harm a child table. */
  around<T>(db: Database, statement: Statement, run: () => T): T {
    if (!['CREATE', 'ALTER', 'DROP'].includes(statement.verb)) return run();
    const { tables, formerNames } = this;
    const operation = operationOf(statement);
    const dropped = droppedTable(operation);
    if (dropped) {
      assertNoChildFollowed(db, statement, dropped.name, formerNames.get(tables.get(dropped)) ?? []);
      assertChildRowsStay(db, statement, dropped.name);
    }
    const rename = renameIn(operation);
    const names = rename && this.formerNamesAfter(db, tables.get(rename.from), rename.to.name);
    const result = run();
    tables.note(operation);
    if (rename && names) formerNames.set(tables.get(rename.to), names);
    return result;
  }
}
