import { MilepostError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { doubleQuote } from '../../sql/dialect.js';
import { pragmaOf } from '../../sql/dialects/sqlite.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { TokenReader } from '../../sql/tokens.js';
import type { MigrationScript, Preparation } from '../connection.js';
import type { Database } from './driver.js';
import { watchOrphans } from './orphans.js';

/*
 * With foreign keys on, DROP TABLE first deletes the table's rows, and so empties or breaks its children. With them
 * off, DELETE does not cascade. They cannot be switched inside a transaction, so each migration gets one or the other.
 */

/** Tables that others refer to, in lower case, and whether deleting from each changes its children. */
type Parents = Map<string, boolean>;

interface Needs {
  /** The script, or its module, switches the keys off itself. */
  asked: boolean;
  drop?: Statement;
  rebuilds: boolean;
  cascade?: Statement;
}

const REFERENCES = `SELECT m.name AS child, k."table" AS parent, k.on_delete AS action
  FROM sqlite_schema m, pragma_foreign_key_list(m.name) k WHERE m.type = 'table'`;

interface Reference {
  child: string;
  parent: string;
  action: string;
}

function note(parents: Parents, name: string, acts: boolean): void {
  parents.set(name.toLowerCase(), acts || (parents.get(name.toLowerCase()) ?? false));
}

function noteReferences(parents: Parents, statement: Statement): void {
  if ((statement.verb !== 'CREATE' && statement.verb !== 'ALTER') || !/references/i.test(statement.text)) return;
  const reader = TokenReader.of(statement);
  let parent = '';
  while (!reader.done) {
    if (reader.take('REFERENCES')) {
      parent = reader.identifier();
      note(parents, parent, false);
    } else if (reader.take('ON DELETE CASCADE', 'ON DELETE SET')) note(parents, parent, true);
    else reader.at++;
  }
}

function deletedTable(statement: Statement): string | undefined {
  if (!['DELETE', 'WITH', 'REPLACE', 'INSERT'].includes(statement.verb)) return undefined;
  const reader = TokenReader.of(statement, statement.verb === 'WITH' ? Infinity : 8);
  return reader.seek('DELETE FROM', 'REPLACE INTO') ? reader.name().name.toLowerCase() : undefined;
}

/** Also brings `parents` up to date with what the script does. `asides` gains the renames that begin a rebuild. */
function needsOf({ statements = [], foreignKeys }: MigrationScript, parents: Parents, asides: Set<Statement>): Needs {
  const needs: Needs = { asked: !foreignKeys, rebuilds: false };
  const gone = new Set<string>();
  const renames = new Map<string, { from: string; statement: Statement }>();
  const made = new Set<string>();
  for (const statement of statements) {
    noteReferences(parents, statement);
    if (parents.size === 0 && statement.verb !== 'PRAGMA') continue;
    const pragma = statement.verb === 'PRAGMA' ? pragmaOf(statement) : undefined;
    if (pragma?.name === 'foreign_keys' && /^(off|0|false|no)$/.test(pragma.value ?? '')) needs.asked = true;
    if (parents.get(deletedTable(statement) ?? '')) needs.cascade ??= statement;
    for (const { action, table, to } of tableChanges(statement)) {
      const name = table.name.toLowerCase();
      const newName = action === 'create' ? name : to?.name.toLowerCase();
      if (newName && gone.has(newName)) needs.rebuilds = true;
      if (newName) made.add(newName);
      if (action === 'rename' && newName && parents.has(name)) {
        renames.set(newName, { from: name, statement });
        made.delete(name);
        note(parents, newName, parents.get(name) ?? false);
      }
      if (action !== 'drop' || !parents.has(name)) continue;
      needs.drop ??= statement;
      gone.add(name);
      const rename = renames.get(name);
      if (rename && made.has(rename.from)) {
        asides.add(rename.statement);
        needs.rebuilds = true;
      }
    }
  }
  return needs;
}

function wantsKeysOff({ asked, drop, rebuilds, cascade }: Needs): boolean {
  if (!asked && rebuilds && cascade) {
    throw errorAt(
      'UNSAFE_MIGRATION',
      cascade,
      'a table rebuild needs foreign keys off, but this statement needs them on to cascade.',
      'Split the migration in two. If nothing has to cascade, start it with PRAGMA foreign_keys = OFF.',
    );
  }
  return asked || drop !== undefined;
}

export function prepareForeignKeys(
  db: Database,
  scripts: readonly MigrationScript[],
  scope: 'atomic' | 'separate',
  asides: Set<Statement>,
  emit: Emit,
): Preparation[] {
  const parents: Parents = new Map();
  const enforced = Number(db.pragma('foreign_keys', { simple: true })) === 1;
  for (const { parent, action } of db.prepare<[], Reference>(REFERENCES).all())
    note(parents, parent, /CASCADE|SET/.test(action));
  const needs = scripts.map((script) => needsOf(script, parents, asides));
  if (!enforced) return scripts.map(() => ({}));
  // A plain drop beside a cascading delete keeps the keys on; `assertDropIsSafe` then guards the children.
  const off = needs.map((need) => wantsKeysOff(need) && (need.asked || !need.cascade));
  if (scope === 'atomic' && off.includes(true)) {
    const on = scripts.find((script, i) => !off[i] && (!script.statements || needs[i]?.cascade));
    if (on) {
      throw new MilepostError(
        'NOT_ATOMIC',
        `${scripts[off.indexOf(true)]?.file} needs foreign keys off and ${on.file} needs them on, so they cannot share a transaction.`,
        {
          hint: 'Nothing was changed. Run without --atomic.',
        },
      );
    }
    const { setUp, check } = watchOrphans(db, emit);
    return scripts.map((_, i) => ({
      setUp: i === 0 ? setUp : undefined,
      check: i === scripts.length - 1 ? check : undefined,
    }));
  }
  return off.map((isOff) => (isOff ? watchOrphans(db, emit) : {}));
}

/** The last guard, for what could not be read ahead: code, above all. */
export function assertDropIsSafe(db: Database, statement: Statement): void {
  if (Number(db.pragma('foreign_keys', { simple: true })) !== 1) return;
  const hasRows = (table: string): boolean =>
    db.prepare(`SELECT 1 FROM main.${doubleQuote(table)} LIMIT 1`).get() !== undefined;
  for (const { table } of tableChanges(statement)) {
    const name = table.name.toLowerCase();
    const exists = db.prepare('SELECT 1 FROM sqlite_schema WHERE lower(name) = ?').get(name) !== undefined;
    const victim = db
      .prepare<[], Reference>(REFERENCES)
      .all()
      .find(
        ({ child, parent, action }) =>
          exists &&
          parent.toLowerCase() === name &&
          child.toLowerCase() !== name &&
          /CASCADE|SET/.test(action) &&
          hasRows(child) &&
          hasRows(parent),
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

/** Code cannot be read ahead, so a rebuild that renames first has already pointed the children at the old table. */
export function assertNoChildFollowed(db: Database, drop: Statement, renamed: ReadonlyMap<string, string>): void {
  for (const { table } of tableChanges(drop)) {
    const name = table.name.toLowerCase();
    const original = renamed.get(name);
    const isRebuilt =
      original !== undefined &&
      db.prepare('SELECT 1 FROM sqlite_schema WHERE lower(name) = ?').get(original) !== undefined;
    const follower =
      isRebuilt &&
      db
        .prepare<[], Reference>(REFERENCES)
        .all()
        .find(({ child, parent }) => parent.toLowerCase() === name && child.toLowerCase() !== name);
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
