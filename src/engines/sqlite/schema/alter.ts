import { canonical } from '../../../sql/canonical.js';
import { sqlite } from '../../../sql/dialects/sqlite.js';
import { type Column, type Index, keyOf, type Table } from '../../schema/model.js';
import {
  dropObject,
  dropsRows,
  emptyValue,
  needsValue,
  notesOn,
  notesOnAll,
  type Pairing,
  pairBy,
  plain,
  replacedObjects,
  type SchemaChange,
  type Transition,
  type ValueRules,
} from '../../schema/transition.js';
import { clauses, columnDefinition, ddl, tableStatement } from './ddl.js';

const { name: quote } = clauses;

/** How a column stores what it is given. INTEGER and NUMERIC differ only in casts. */
function affinityOf({ type }: Column): 'numeric' | 'text' | 'none' | 'real' {
  if (/int/i.test(type)) return 'numeric';
  if (/char|clob|text/i.test(type)) return 'text';
  if (/blob|^$/i.test(type)) return 'none';
  return /real|floa|doub/i.test(type) ? 'real' : 'numeric';
}

const VALUE_RULES: ValueRules = {
  // ANY converts nothing in a strict table, and is numeric in another.
  widens: (from, to) => affinityOf(to) === 'none' || (affinityOf(from) === affinityOf(to) && !/^any$/i.test(from.type)),
  inPlaceOfNull: (from, to) => (from.nullable && to.autoIncrement ? 'a new id' : undefined),
};

function essence(sql: string): string {
  return canonical(sql, sqlite);
}

function byName({ name = '' }: { name?: string }): string {
  return name.toLowerCase();
}

function ownIndexes({ indexes }: Table): Index[] {
  return indexes.filter(({ constraint }) => !constraint);
}

/** Whether ALTER TABLE can do it: no column changes, no constraint changes, and nothing that ADD COLUMN refuses. */
function isSimple(
  from: Table,
  to: Table,
  { added, kept }: Pairing<Column>,
  direction: Transition['direction'],
): boolean {
  const common = (table: Table, side: 0 | 1): string =>
    essence(tableStatement({ ...table, columns: kept.map((pair) => pair[side]) }));
  const isAddable = (column: Column): boolean =>
    !column.generated?.stored &&
    !/^(\(|current_)/i.test(column.default ?? '') &&
    !(needsValue(column) && direction === 'down');
  return kept.length > 0 && common(from, 0) === common(to, 1) && added.every(isAddable);
}

/**
 * Rebuilds a table by the steps in SQLite's manual. The runner switches the keys off, and checks them before it
 * commits.
 */
function rebuild(from: Table, to: Table, columns: Pairing<Column>, direction: Transition['direction']): SchemaChange[] {
  const temporary = `${to.name}__rebuilt`;
  const copied = [
    ...columns.kept
      .filter(([, column]) => !column.generated)
      .map(([old, column]) => [quote(column.name), quote(old.name)]),
    ...columns.added
      .filter((column) => needsValue(column) && direction === 'down')
      .map((column) => [quote(column.name), emptyValue(column)]),
  ];
  // Row ids are copied too, because full-text tables and applications refer to rows by them.
  const keepsRowIds =
    ![from, to].some(({ options }) => options.withoutRowid) &&
    !columns.kept.some(([, column]) => column.autoIncrement) &&
    !to.columns.some(({ name }) => /^rowid$/i.test(name));
  if (keepsRowIds) copied.unshift(['rowid', 'rowid']);
  const [text, counts] = [sqlite.quoteText, from.options.autoincrement && to.options.autoincrement];
  const { loses, cautions } = notesOnAll(to, columns, VALUE_RULES);
  if (from.options.autoincrement && !counts && to.columns.some(({ autoIncrement }) => autoIncrement))
    loses.push(`the counter of ${to.name}, so the ids of deleted rows may come again`);
  // OR ABORT overrules a conflict clause that would drop rows in silence.
  const copy = `INSERT OR ABORT INTO ${quote(temporary)} (${copied.map(([name]) => name).join(', ')})\nSELECT ${copied.map(([, value]) => value).join(', ')} FROM ${quote(from.name)}`;
  return [
    { sql: tableStatement(to, temporary) },
    ...(copied.length > 0 ? [{ sql: copy, cautions }] : []),
    ...plain(
      counts && `DELETE FROM sqlite_sequence WHERE name = ${text(temporary)}`,
      counts && `UPDATE sqlite_sequence SET name = ${text(temporary)} WHERE name = ${text(from.name)}`,
    ),
    { sql: `DROP TABLE ${quote(from.name)}`, loses },
    ...plain(
      `ALTER TABLE ${quote(temporary)} RENAME TO ${quote(to.name)}`,
      ...ownIndexes(to).map((index) => ddl.createIndex(to, index)),
    ),
  ];
}

export function alter(transition: Transition): SchemaChange[] {
  const { from, to, direction } = transition;
  // A virtual table cannot be altered at all.
  const tables = pairBy(from.tables, to.tables, (table) => byName(table) + essence(table.options.using ?? ''));
  const disturbed = [...tables.removed];
  const [indexDrops, alterations]: [SchemaChange[], SchemaChange[]] = [[], []];
  let keysOff = tables.removed.length > 0;
  for (const [old, table] of tables.kept) {
    const columns = pairBy(old.columns, table.columns, byName);
    const indexes = pairBy(ownIndexes(old), ownIndexes(table), (index) => essence(ddl.createIndex(table, index)));
    const rebuilds = !table.options.using && !isSimple(old, table, columns, direction);
    indexDrops.push(...plain(...indexes.removed.map(({ name = '' }) => `DROP INDEX ${quote(name)}`)));
    if (rebuilds || columns.removed.length > 0) disturbed.push(old);
    keysOff ||= rebuilds;
    const head = `ALTER TABLE ${quote(table.name)}`;
    // A generated column goes before the one that it is computed from.
    const removed = columns.removed.toSorted((a, b) => Number(!a.generated) - Number(!b.generated));
    alterations.push(
      ...(rebuilds
        ? rebuild(old, table, columns, direction)
        : [
            ...removed.map((column) => ({
              sql: `${head} DROP COLUMN ${quote(column.name)}`,
              ...notesOn(table, column, undefined),
            })),
            ...columns.added.map((column) => ({
              sql: `${head} ADD COLUMN ${columnDefinition(column, table)}`,
              ...notesOn(table, undefined, column),
            })),
            ...plain(...indexes.added.map((index) => ddl.createIndex(table, index))),
          ]),
    );
  }
  // SQLite refuses to rename a table while any view or trigger names one that is not there.
  const [going, coming] = replacedObjects(
    transition,
    disturbed.map((table) => keyOf('table', table)),
    sqlite,
  );
  return [
    ...plain(keysOff && 'PRAGMA foreign_keys = OFF'),
    ...going.map(dropObject),
    ...indexDrops,
    ...tables.removed.map((table) => dropsRows(`DROP TABLE ${quote(table.name)}`, [table])),
    ...plain(...tables.added.flatMap((table) => ddl.createTable(table, to))),
    ...alterations,
    ...plain(...coming.flatMap(ddl.createObject)),
  ];
}
