import { MilepostError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { pragmaOf, sqlite } from '../../sql/dialects/sqlite.js';
import { errorAt, type Statement } from '../../sql/script.js';
import type { Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import type { TableTracker, TrackedTable } from '../../sql/statements/table-tracker.js';
import { TokenReader } from '../../sql/tokens.js';
import { transactionObstacle } from '../../sql/transactions.js';
import type { MigrationScript, Preparation } from '../connection.js';
import type { Database } from './driver.js';
import { checkKeysAtEnd, switchKeysOff } from './orphans.js';
import { fillsChildFirst } from './row-order.js';
import { changedTable, droppedTable, newTracker, renameIn } from './table-names.js';

/*
 * With foreign keys on, DROP TABLE first deletes the table's rows, and so empties or breaks its children. With them
 * off, DELETE does not cascade. They cannot be switched inside a transaction, so each migration gets one or the other.
 */

export interface Reference {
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
    .prepare<{ child: string; parent: string; action: string }>(query)
    .all()
    .map(({ child, parent, action }) => ({
      child,
      parent: parent.toLowerCase(),
      changesChild: /CASCADE|SET/.test(action),
    }));
}

function referencesDeclaredBy(statement: Statement): Reference[] {
  if ((statement.verb !== 'CREATE' && statement.verb !== 'ALTER') || !/references/i.test(statement.text)) return [];
  const child = changedTable(operationOf(statement))?.name ?? '';
  // The tokens are searched, since SQLite lets a table's constraints follow each other without a comma.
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

/** The table, in lower case, from which a statement deletes rows. A REPLACE deletes those that it replaces. */
function deletedTable(statement: Statement, operation: Operation): string | undefined {
  const write = operation.kind === 'query' ? operation.writes[0] : undefined;
  if (!write) return undefined;
  const deletes =
    write.verb === 'delete' || TokenReader.of(statement, statement.verb === 'WITH' ? Infinity : 4).seek('REPLACE INTO');
  return deletes ? write.tables[0]?.name.toLowerCase() : undefined;
}

function switchesKeysOff(statement: Statement): boolean {
  const pragma = statement.verb === 'PRAGMA' ? pragmaOf(statement) : undefined;
  return pragma?.name === 'foreign_keys' && /^(off|0|false|no)$/.test(pragma.value ?? '');
}

/** What is known of the parent tables part-way through a script. */
interface Parents {
  references: Reference[];
  tables: TableTracker;
  /** The names of those that were dropped, in lower case. */
  dropped: Set<string>;
  /** The latest rename of each, with the name that it had before. */
  renames: Map<TrackedTable, { from: string; statement: Statement }>;
}

function referencesTo(references: readonly Reference[], name: string | undefined): Reference[] {
  return references.filter(({ parent }) => parent === name?.toLowerCase());
}

/** Notes a statement that drops, renames or replaces a parent. A rebuild can drop the old table first or last. */
function noteParentChange(
  statement: Statement,
  operation: Operation,
  { references, tables, dropped, renames }: Parents,
  needs: Needs,
  asides: Set<Statement>,
): void {
  const rename = renameIn(operation);
  const newName = (operation.kind === 'create-table' ? operation.table : rename?.to)?.name.toLowerCase();
  if (newName && dropped.has(newName)) needs.rebuildsParent = true;
  const followers = referencesTo(references, rename?.from.name);
  if (rename && newName && followers.length > 0) {
    renames.set(tables.get(rename.from), { from: rename.from.name, statement });
    references.push(...followers.map((reference) => ({ ...reference, parent: newName })));
  }
  const table = droppedTable(operation);
  if (!table || referencesTo(references, table.name).length === 0) return;
  needs.dropsParent = true;
  dropped.add(table.name.toLowerCase());
  const earlier = renames.get(tables.get(table));
  if (!earlier || tables.get({ name: earlier.from }).isGone) return;
  asides.add(earlier.statement);
  needs.rebuildsParent = true;
}

/** Adds to `references` those that the script declares, and to `asides` each rename that begins a rebuild. */
function needsOf(
  { statements = [], foreignKeys }: MigrationScript,
  references: Reference[],
  asides: Set<Statement>,
): Needs {
  const asksForOff = !foreignKeys || statements.some(switchesKeysOff);
  const needs: Needs = { asksForOff, dropsParent: false, rebuildsParent: false };
  const parents: Parents = { references, tables: newTracker(), dropped: new Set(), renames: new Map() };
  for (const statement of statements) {
    references.push(...referencesDeclaredBy(statement));
    if (references.length === 0) continue;
    const operation = operationOf(statement);
    if (referencesTo(references, deletedTable(statement, operation)).some(({ changesChild }) => changesChild))
      needs.cascade ??= statement;
    noteParentChange(statement, operation, parents, needs, asides);
    parents.tables.note(operation);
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
  // A plain drop beside a cascading delete keeps the keys on, and `DropGuards` then protects the children.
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
      .map((statement) => changedTable(operationOf(statement))?.name.toLowerCase()),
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

/** Whether a script loads rows in an order that the keys would refuse. */
function loadsOutOfOrder(db: Database, { statements = [], transaction }: MigrationScript): boolean {
  const firstInsert = statements.findIndex(({ verb }) => verb === 'INSERT');
  if (firstInsert < 0 || firstInsert === statements.length - 1 || !areKeysOn(db)) return false;
  // The check at the end can only take back what is one transaction.
  if (transaction === false || transactionObstacle(statements, sqlite)) return false;
  const references = [...referencesIn(db), ...statements.flatMap(referencesDeclaredBy)];
  const parentsOf = (table: string): string[] =>
    references.flatMap(({ child, parent }) => (child.toLowerCase() === table ? parent : []));
  return references.length > 0 && fillsChildFirst(db, statements, parentsOf);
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
  if (scripts.some(mayNeedOff) && keysOffFor(db, scripts, asides)) return switchKeysOff(db, emit);
  const [only] = scripts;
  return only && scripts.length === 1 && loadsOutOfOrder(db, only) ? checkKeysAtEnd(db) : {};
}
