import { doubleQuote } from '../../sql/dialect.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import type { Database } from './driver.js';
import { areKeysOn, referencesIn } from './foreign-keys.js';

/**
 * Refuses a DROP that would delete or change rows of a child table. Code cannot be read ahead, so it needs this check.
 */
export function assertDropIsSafe(db: Database, statement: Statement): void {
  if (!areKeysOn(db)) return;
  const hasRows = (table: string): boolean =>
    db.prepare(`SELECT 1 FROM main.${doubleQuote(table)} LIMIT 1`).get() !== undefined;
  for (const { table } of tableChanges(statement)) {
    const name = table.name.toLowerCase();
    const exists = db.prepare('SELECT 1 FROM sqlite_schema WHERE lower(name) = ?').get(name) !== undefined;
    const victim = referencesIn(db).find(
      ({ child, parent, changesChild }) =>
        exists && parent === name && child.toLowerCase() !== name && changesChild && hasRows(child) && hasRows(parent),
    );
    if (!victim) continue;
    throw errorAt(
      'MIGRATION_FAILED',
      statement,
      `dropping ${table.name} with foreign keys on would delete or change rows of ${victim.child}.`,
      'To rebuild the table, switch the keys off: `export const foreignKeys = false` in a module, PRAGMA foreign_keys = OFF in SQL.',
    );
  }
}

/** Refuses to drop a table that code has renamed to rebuild it, since the rename has pointed its children at it. */
export function assertNoChildFollowed(db: Database, drop: Statement, renamed: ReadonlyMap<string, string>): void {
  for (const { table } of tableChanges(drop)) {
    const name = table.name.toLowerCase();
    const original = renamed.get(name);
    const isRebuilt =
      original !== undefined &&
      db.prepare('SELECT 1 FROM sqlite_schema WHERE lower(name) = ?').get(original) !== undefined;
    const follower =
      isRebuilt && referencesIn(db).find(({ child, parent }) => parent === name && child.toLowerCase() !== name);
    if (!follower) continue;
    const hint = `Create the new table under another name, copy the rows, drop ${original}, and then rename the new table to it.`;
    throw errorAt(
      'MIGRATION_FAILED',
      drop,
      `since the rename, ${follower.child} refers to ${table.name}, which this would drop.`,
      hint,
    );
  }
}
