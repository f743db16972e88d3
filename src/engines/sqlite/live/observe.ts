// Works out which tables a statement goes through, from the program that SQLite compiles for it.
import type { Statement } from '../../../sql/script.js';
import { constraintsOf } from '../../../sql/statements/definitions.js';
import type { Action, Operation } from '../../../sql/statements/operations.js';
import type { TableTracker } from '../../../sql/statements/table-tracker.js';
import { shapeOf, tokensOf } from '../../../sql/tokens.js';
import type { Row } from '../../connection.js';
import type { Observation, Work } from '../../schema/live-changes.js';
import { changedTable, newTracker } from '../table-names.js';

export type Select = (text: string) => Promise<Row[]>;

const ROOT_PAGES =
  "SELECT rootpage AS root, tbl_name AS name, type FROM main.sqlite_schema WHERE rootpage > 0 AND tbl_name NOT LIKE 'sqlite!_%' ESCAPE '!'";

export async function tableNames(select: Select): Promise<string[]> {
  return (await select(ROOT_PAGES)).filter(({ type }) => type === 'table').map(({ name }) => String(name));
}

/** Gives a tracker in which only the tables that are there now have an original name. */
export async function trackerOf(select: Select): Promise<TableTracker> {
  const names = await tableNames(select);
  const known = new Set(names.map((name) => name.toLowerCase()));
  const tables = newTracker(({ schema, name }) => schema === undefined && known.has(name.toLowerCase()));
  // Meeting each table here makes the tracker spell its name as the catalogue does.
  for (const name of names) tables.get({ name });
  return tables;
}

/**
 * The tables that a statement's program loops over. The programs of triggers and of foreign keys' actions are left out.
 * With `hasBounds`, a loop counts only if it starts at an end of the table.
 */
async function loopedOver(select: Select, text: string, hasBounds: boolean): Promise<Set<string>> {
  const roots = new Map((await select(ROOT_PAGES)).map(({ root, name }) => [Number(root), String(name)]));
  const loops = hasBounds ? /^(Rewind|Last|Count)$/ : /^(Next|Prev|Count)$/;
  const cursors = new Map<number, string | undefined>();
  const looped = new Set<string>();
  let skipsUntil = 0;
  for (const [i, { addr, opcode, p1, p2, p3 }] of (await select(`EXPLAIN ${text}`)).entries()) {
    // The addresses start again at the program of a trigger.
    if (Number(addr) !== i) break;
    // The instructions that FkIfZero jumps over run only while some row lacks its parent.
    if (opcode === 'FkIfZero') skipsUntil = Math.max(skipsUntil, Number(p2));
    if (/^(Open(Read|Write)|ReopenIdx)$/.test(String(opcode)))
      cursors.set(Number(p1), Number(p3) === 0 ? roots.get(Number(p2)) : undefined);
    else if (/Open/.test(String(opcode))) cursors.delete(Number(p1));
    const table = cursors.get(Number(p1));
    if (table && i >= skipsUntil && loops.test(String(opcode))) looped.add(table);
  }
  return looped;
}

/** SQLite checks the rows for these actions in a statement of its own, which EXPLAIN does not show. */
function checksRows(action: Action): boolean {
  if (action.kind === 'add-constraint') return action.constraint.type === 'check';
  if (action.kind !== 'add-column') return false;
  const has = (kind: string): boolean => action.column.clauses.some((clause) => clause.kind === kind);
  return constraintsOf(action.column).some(({ type }) => type === 'check') || (has('generated') && has('not-null'));
}

/** The kind of work that a statement does on the tables that it goes through. */
function workOf({ verb }: Statement, operation: Operation): Work {
  switch (operation.kind) {
    case 'create-index':
      return 'index';
    case 'maintain':
      return operation.verb === 'REINDEX' ? 'index' : 'scan';
    case 'alter-table':
      return operation.actions.some(({ kind }) => kind === 'drop-column') ? 'rewrite' : 'scan';
    default:
      return verb === 'VACUUM' ? 'rewrite' : 'scan';
  }
}

/**
 * Says what a statement is about to do to the tables that have an original name in the tracker. `text` is the
 * statement with a value in the place of each parameter.
 */
export async function observe(
  select: Select,
  statement: Statement,
  operation: Operation,
  tables: TableTracker,
  text = statement.text,
): Promise<Observation[]> {
  if (statement.verb === 'PRAGMA' || (statement.verb === 'INSERT' && !/\bSELECT\b/i.test(text))) return [];
  const changed = changedTable(operation);
  const tracked = changed && tables.get(changed);
  const target = tracked?.original && tracked.name.name;
  const looped = await loopedOver(select, text, /\bBETWEEN\b|\bIN \( \?/.test(shapeOf(tokensOf(statement, 400))));
  if (target && operation.kind === 'alter-table' && operation.actions.some(checksRows)) looped.add(target);
  const visited = statement.verb === 'VACUUM' ? await tableNames(select) : [...looped];
  const names = visited.filter((name) => tables.get({ name }).original);
  const lock = 'RESERVED';
  if (names.length === 0) return target ? [{ table: { name: target }, lock, work: 'none' }] : [];
  return names.map((name) => ({ table: { name }, lock, work: workOf(statement, operation), blocks: { reads: false } }));
}
