import { MilepostError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { count, listed } from '../../text/phrases.js';
import type { Preparation } from '../connection.js';
import type { Database } from './driver.js';

interface Orphans {
  child: string;
  parent: string;
  n: number;
}

function tablesIn(db: Database, pattern = '%'): string[] {
  return db
    .prepare<string>("SELECT lower(name) FROM sqlite_schema WHERE type = 'table' AND sql LIKE ?")
    .pluck()
    .all(pattern);
}

function orphansIn(db: Database): Orphans[] {
  const query = db.prepare<Orphans>(
    'SELECT lower("table") AS child, lower(parent) AS parent, count(*) AS n FROM pragma_foreign_key_check(?) GROUP BY 1, 2',
  );
  return tablesIn(db, '%REFERENCES%').flatMap((table) => {
    try {
      return query.all(table);
    } catch (error) {
      // A key that points at no unique column cannot be checked, and the table refuses writes anyway.
      if (/foreign key mismatch/.test(String(error))) return [];
      throw error;
    }
  });
}

function total(orphans: readonly Orphans[]): number {
  return orphans.reduce((sum, { n }) => sum + n, 0);
}

function describe(orphans: readonly Orphans[]): string {
  return listed(orphans.map(({ child, parent, n }) => `${count(n, 'row')} of ${child} without a row in ${parent}`));
}

function grownSince(before: readonly Orphans[], after: readonly Orphans[]): Orphans[] {
  return after.filter(
    ({ child, parent, n }) => n > (before.find((old) => old.child === child && old.parent === parent)?.n ?? 0),
  );
}

/** Lets a script add its rows in any order. It has not asked for the keys to be off, so it may add no row without a parent. */
export function checkKeysAtEnd(db: Database): Preparation {
  db.pragma('foreign_keys = OFF');
  const before = orphansIn(db);
  return {
    async check() {
      const grown = grownSince(before, orphansIn(db));
      if (grown.length === 0) return;
      throw new MilepostError('MIGRATION_FAILED', `It breaks foreign keys: it leaves ${describe(grown)}.`, {
        hint: 'To load an export into new tables with the faults that it has, start the file with `PRAGMA foreign_keys = OFF;`.',
      });
    },
  };
}

/** Switches foreign keys off for a migration, and fails it if it leaves more rows without a parent than it found. */
export function switchKeysOff(db: Database, emit: Emit): Preparation {
  db.pragma('foreign_keys = OFF');
  const before = orphansIn(db);
  const known = new Set(tablesIn(db));
  return {
    async check() {
      const after = orphansIn(db);
      // A dump brings its own tables, and with them whatever faults its source had.
      const imported = after.filter(({ child, parent }) => !known.has(child) && !known.has(parent));
      const own = after.filter((orphans) => !imported.includes(orphans));
      if (imported.length > 0) emit({ type: 'warning', message: `The new tables have ${describe(imported)}.` });
      if (total(own) <= total(before)) return;
      const grown = grownSince(before, own);
      throw new MilepostError('MIGRATION_FAILED', `It breaks foreign keys: it leaves ${describe(grown)}.`, {
        hint: 'Foreign keys were off for this migration, so nothing cascaded. Delete or update those rows in it, or in a migration before it.',
      });
    },
  };
}
