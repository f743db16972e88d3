import { MilepostError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { pragmaOf } from '../../sql/dialects/sqlite.js';
import { errorAt, type Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { TokenReader } from '../../sql/tokens.js';
import type { MigrationScript, Preparation } from '../connection.js';
import type { Database } from './driver.js';
import { switchKeysOff } from './orphans.js';

/*
 * With foreign keys on, DROP TABLE first deletes the table's rows, and so empties or breaks its children. With them
 * off, DELETE does not cascade. They cannot be switched inside a transaction, so each migration gets one or the other.
 */

interface Reference {
  child: string;
  /** The name of the table that the child refers to, in lower case. */
  parent: string;
  /** Deleting a row of the parent deletes or changes rows of the child. */
  changesChild: boolean;
}

/** What a script does that bears on whether the keys should be on. */
interface Needs {
  /** The script, or its module, switches the keys off itself. */
  asksForOff: boolean;
  dropsParent: boolean;
  rebuildsParent: boolean;
  /** The first statement that deletes rows whose deletion cascades. */
  cascade?: Statement;
}

export function areKeysOn(db: Database): boolean {
  return Number(db.pragma('foreign_keys', { simple: true })) === 1;
}

export function referencesIn(db: Database): Reference[] {
  const query = `SELECT m.name AS child, k."table" AS parent, k.on_delete AS action
    FROM sqlite_schema m, pragma_foreign_key_list(m.name) k WHERE m.type = 'table'`;
  return db
    .prepare<[], { child: string; parent: string; action: string }>(query)
    .all()
    .map(({ child, parent, action }) => ({
      child,
      parent: parent.toLowerCase(),
      changesChild: /CASCADE|SET/.test(action),
    }));
}

function referencesDeclaredBy(statement: Statement): Reference[] {
  if ((statement.verb !== 'CREATE' && statement.verb !== 'ALTER') || !/references/i.test(statement.text)) return [];
  const child = tableChanges(statement)[0]?.table.name ?? '';
  const reader = TokenReader.of(statement);
  const declared: Reference[] = [];
  while (!reader.done) {
    if (reader.take('REFERENCES'))
      declared.push({ child, parent: reader.identifier().toLowerCase(), changesChild: false });
    else if (reader.take('ON DELETE CASCADE', 'ON DELETE SET'))
      Object.assign(declared.at(-1) ?? {}, { changesChild: true });
    else reader.at++;
  }
  return declared;
}

function deletedTable(statement: Statement): string | undefined {
  if (!['DELETE', 'WITH', 'REPLACE', 'INSERT'].includes(statement.verb)) return undefined;
  const reader = TokenReader.of(statement, statement.verb === 'WITH' ? Infinity : 8);
  return reader.seek('DELETE FROM', 'REPLACE INTO') ? reader.name().name.toLowerCase() : undefined;
}

/** Adds to `references` those that the script declares, and to `asides` each rename that begins a rebuild. */
function needsOf(
  { statements = [], foreignKeys }: MigrationScript,
  references: Reference[],
  asides: Set<Statement>,
): Needs {
  const needs: Needs = { asksForOff: !foreignKeys, dropsParent: false, rebuildsParent: false };
  const referencesTo = (name: string | undefined): Reference[] => references.filter(({ parent }) => parent === name);
  const dropped = new Set<string>();
  const created = new Set<string>();
  const renames = new Map<string, { from: string; statement: Statement }>();
  for (const statement of statements) {
    references.push(...referencesDeclaredBy(statement));
    if (references.length === 0 && statement.verb !== 'PRAGMA') continue;
    const pragma = statement.verb === 'PRAGMA' ? pragmaOf(statement) : undefined;
    if (pragma?.name === 'foreign_keys' && /^(off|0|false|no)$/.test(pragma.value ?? '')) needs.asksForOff = true;
    if (referencesTo(deletedTable(statement)).some(({ changesChild }) => changesChild)) needs.cascade ??= statement;
    for (const { action, table, to } of tableChanges(statement)) {
      const name = table.name.toLowerCase();
      const newName = action === 'create' ? name : to?.name.toLowerCase();
      if (newName && dropped.has(newName)) needs.rebuildsParent = true;
      if (newName) created.add(newName);
      if (action === 'rename' && newName && referencesTo(name).length > 0) {
        renames.set(newName, { from: name, statement });
        created.delete(name);
        references.push(...referencesTo(name).map((reference) => ({ ...reference, parent: newName })));
      }
      if (action !== 'drop' || referencesTo(name).length === 0) continue;
      needs.dropsParent = true;
      dropped.add(name);
      const rename = renames.get(name);
      if (rename && created.has(rename.from)) {
        asides.add(rename.statement);
        needs.rebuildsParent = true;
      }
    }
  }
  return needs;
}

function wantsKeysOff({ asksForOff, dropsParent, rebuildsParent, cascade }: Needs): boolean {
  if (!asksForOff && rebuildsParent && cascade) {
    throw errorAt(
      'UNSAFE_MIGRATION',
      cascade,
      'a table rebuild needs foreign keys off, but this statement needs them on to cascade.',
      'Split the migration in two. If nothing has to cascade, start it with PRAGMA foreign_keys = OFF.',
    );
  }
  // A plain drop beside a cascading delete keeps the keys on, and `assertDropIsSafe` then guards the children.
  return asksForOff || (dropsParent && !cascade);
}

/** Decides whether the keys must be off for scripts that share one transaction, and refuses if they disagree. */
function keysOffFor(db: Database, scripts: readonly MigrationScript[], asides: Set<Statement>): boolean {
  const references = referencesIn(db);
  const needs = scripts.map((script) => needsOf(script, references, asides));
  const off = areKeysOn(db) ? needs.map(wantsKeysOff) : [];
  const offScript = scripts[off.indexOf(true)];
  const onScript = scripts.find((script, i) => !off[i] && (!script.statements || needs[i]?.cascade));
  if (!offScript || !onScript) return offScript !== undefined;
  throw new MilepostError(
    'NOT_ATOMIC',
    `${offScript.file} needs foreign keys off and ${onScript.file} needs them on, so they cannot share a transaction.`,
    { hint: 'Nothing was changed. Run without --atomic.' },
  );
}

/** The references that are sure to be left after a script. Code may remove any of them. */
function referencesSurviving({ statements }: MigrationScript, references: readonly Reference[]): Reference[] {
  if (!statements) return [];
  const changed = new Set(
    statements
      .filter(({ text }) => /\b(drop|rename)\b/i.test(text))
      .flatMap(tableChanges)
      .map(({ table }) => table.name.toLowerCase()),
  );
  return references.filter(({ child, parent }) => !changed.has(child.toLowerCase()) && !changed.has(parent));
}

/** Refuses before a run what `prepareForeignKeys` is sure to refuse in the middle of it. */
export function checkForeignKeysAhead(
  db: Database,
  scripts: readonly MigrationScript[],
  scope: 'atomic' | 'separate',
  asides: Set<Statement>,
): void {
  if (scope === 'atomic') keysOffFor(db, scripts, asides);
  if (scope === 'atomic' || !areKeysOn(db)) return;
  let references = referencesIn(db);
  for (const script of scripts) {
    wantsKeysOff(needsOf(script, references, new Set()));
    references = referencesSurviving(script, references);
  }
}

/** Switches the keys off if the scripts that run next need that. `asides` gains each rename that begins a rebuild. */
export function prepareForeignKeys(
  db: Database,
  scripts: readonly MigrationScript[],
  asides: Set<Statement>,
  emit: Emit,
): Preparation {
  // Reading the references goes through every table, so it is skipped for scripts that cannot need the keys off.
  const mayNeedOff = ({ statements = [], foreignKeys }: MigrationScript): boolean =>
    !foreignKeys || statements.some(({ verb }) => verb === 'DROP' || verb === 'PRAGMA');
  return scripts.some(mayNeedOff) && keysOffFor(db, scripts, asides) ? switchKeysOff(db, emit) : {};
}
