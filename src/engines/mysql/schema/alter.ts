import { mysql } from '../../../sql/dialects/mysql.js';
import { withoutGeneratedKey } from '../../schema/generated-key.js';
import { type Column, type ForeignKey, keyOf, type SchemaObject, type Table } from '../../schema/model.js';
import {
  dropForNow,
  dropObject,
  dropsRows,
  mentions,
  notesOnAll,
  pairBy,
  plain,
  replacedObjects,
  type SchemaChange,
  type Transition,
  type ValueRules,
} from '../../schema/transition.js';
import { clauses, columnDefinition, ddl, indexClause, optionClause, primaryKeyClause, stringLiteral } from './ddl.js';
import { OFF_VALUES } from './parse-table.js';

const { name: quote } = clauses;

interface TableChange {
  changes: SchemaChange[];
  /** Finds the columns that change or lose an index. A foreign key on one of them must be dropped during the change. */
  unsettled: Set<string>;
}

const VALUE_RULES: ValueRules = {
  inPlaceOfNull(from, to) {
    if (to.autoIncrement && !from.autoIncrement) return from.nullable ? 'a new id, as each 0 does' : undefined;
    return from.nullable && !to.nullable && to.type.startsWith('timestamp') ? 'the present time' : undefined;
  },
};

/** Defines a column with its collation spelled out, since the table's default may change in the same statement. */
function definition(column: Column, table: Table): string {
  return columnDefinition(column, { ...table, options: {} });
}

function optionChanges(from: Table, to: Table): string[] {
  const keys = [...new Set([...Object.keys(from.options), ...Object.keys(to.options)])].filter(
    (key) => key !== 'partitioning' && from.options[key] !== to.options[key],
  );
  const unset = (key: string): string =>
    OFF_VALUES[key] ?? (/^(row_format|stats_|pack_keys)/.test(key) ? 'DEFAULT' : '0');
  return [
    ...keys.map((key) => optionClause(key, to.options[key] ?? unset(key))),
    ...(from.comment === to.comment ? [] : [`COMMENT=${stringLiteral(to.comment ?? '')}`]),
  ];
}

/** Puts all changes to a table into one statement, which the server applies whole or not at all. */
function alterAtOnce(from: Table, to: Table): TableChange {
  // A column cannot be modified into or out of being computed.
  const columns = pairBy(from.columns, to.columns, ({ name, generated }) => `${name} ${generated?.stored === false}`);
  const modified = columns.kept.filter(([a, b]) => definition(a, from) !== definition(b, to));
  const dropped = new Set(columns.removed.map(({ name }) => name));
  const stamp = (sql: string, table: Table): string =>
    table === from && mentions(sql, dropped, mysql) ? `${sql} (goes with its column)` : sql;
  const parts = <T>(list: (table: Table) => T[], clause: (part: T) => string) =>
    pairBy(list(from), list(to), (part) => stamp(clause(part), list(from).includes(part) ? from : to));
  const indexes = parts((table) => table.indexes, indexClause);
  const checks = parts((table) => table.checks, clauses.check);
  const keyChanges =
    from.primaryKey?.keys !== to.primaryKey?.keys || from.primaryKey?.options !== to.primaryKey?.options;
  const place = (column: Column): string => {
    const before = to.columns[to.columns.indexOf(column) - 1];
    return column === to.columns.at(-1) ? '' : before ? ` AFTER ${quote(before.name)}` : ' FIRST';
  };
  const actions = [
    ...checks.removed.map(({ name = '' }) => `DROP CONSTRAINT ${quote(name)}`),
    ...indexes.removed.map(({ name = '' }) => `DROP KEY ${quote(name)}`),
    ...(keyChanges && from.primaryKey ? ['DROP PRIMARY KEY'] : []),
    ...columns.removed.map(({ name }) => `DROP COLUMN ${quote(name)}`),
    ...modified.map(([, column]) => `MODIFY COLUMN ${definition(column, to)}`),
    ...columns.added.map((column) => `ADD COLUMN ${definition(column, to)}${place(column)}`),
    ...(keyChanges && to.primaryKey ? [`ADD ${primaryKeyClause(to.primaryKey)}`] : []),
    ...indexes.added.map((index) => `ADD ${indexClause(index)}`),
    ...checks.added.map((check) => `ADD ${clauses.check(check)}`),
    ...optionChanges(from, to),
  ];
  const unsettled = new Set([
    ...dropped,
    ...modified.map(([{ name }]) => name),
    ...indexes.removed.flatMap((index) => index.columns),
    ...(keyChanges ? (from.primaryKey?.columns ?? []) : []),
  ]);
  // Partitioning anew keeps every row, and fails if one has no partition.
  const partitioning =
    from.options.partitioning !== to.options.partitioning && (to.options.partitioning ?? 'REMOVE PARTITIONING');
  const lines = [...(actions.length > 0 ? [actions.join(',\n  ')] : []), ...(partitioning ? [partitioning] : [])];
  const sql = `ALTER TABLE ${quote(to.name)}${actions.length + lines.length > 2 ? '\n  ' : ' '}${lines.join('\n  ')}`;
  return { changes: lines.length > 0 ? [{ sql, ...notesOnAll(to, columns, VALUE_RULES) }] : [], unsettled };
}

/** A virtual column that becomes plain is stored first, so that it keeps its values. */
function alterTable(from: Table, to: Table): TableChange {
  const becomesPlain = ({ name, generated }: Column): boolean =>
    generated?.stored === false && to.columns.some((column) => column.name === name && !column.generated);
  if (!from.columns.some(becomesPlain)) return alterAtOnce(from, to);
  const columns = from.columns.map((column) =>
    column.generated && becomesPlain(column) ? { ...column, generated: { ...column.generated, stored: true } } : column,
  );
  const [first, second] = [alterAtOnce(from, { ...from, columns }), alterAtOnce({ ...from, columns }, to)];
  return {
    changes: [...first.changes, ...second.changes],
    unsettled: new Set([...first.unsettled, ...second.unsettled]),
  };
}

export function alter(transition: Transition): SchemaChange[] {
  const { from, to } = transition;
  const tables = pairBy(from.tables, to.tables, ({ name }) => name);
  const altered = new Map(
    tables.kept.map(([old, table]) => [
      table.name,
      alterTable(withoutGeneratedKey(old, table), withoutGeneratedKey(table, old)),
    ]),
  );
  const isUnsettled = (table: string, columns: readonly string[]): boolean =>
    columns.some((column) => altered.get(table)?.unsettled.has(column));
  const keysOf = (model: typeof from): [Table, ForeignKey][] =>
    model.tables.flatMap((table) => table.foreignKeys.map((key): [Table, ForeignKey] => [table, key]));
  const keys = pairBy(keysOf(from), keysOf(to), ([table, key]) => `${table.name} ${clauses.foreignKey(key)}`);
  const inTheWay = keys.kept.filter(
    ([[table, { columns, references }]]) =>
      isUnsettled(table.name, columns) || isUnsettled(references.name, references.columns),
  );
  const [going, coming] = replacedObjects(
    transition,
    tables.removed.map((table) => keyOf('table', table)),
    mysql,
  );
  // The rights on a view are kept by its name, and outlive it.
  const returns = ({ reference }: SchemaObject): boolean =>
    /^(FUNCTION|PROCEDURE)/.test(reference) && coming.some((object) => object.reference === reference);
  return [
    ...going.map((object) => (returns(object) ? dropForNow : dropObject)(object)),
    ...plain(
      ...[...keys.removed, ...inTheWay.map(([old]) => old)].map(
        ([table, { name = '' }]) => `ALTER TABLE ${quote(table.name)} DROP FOREIGN KEY ${quote(name)}`,
      ),
    ),
    ...tables.removed.map((table) => dropsRows(`DROP TABLE ${quote(table.name)}`, [table])),
    ...plain(...tables.added.flatMap((table) => ddl.createTable(table, to))),
    ...[...altered.values()].flatMap(({ changes }) => changes),
    ...plain(
      ...[...keys.added, ...inTheWay.map(([, fresh]) => fresh)].map(([table, key]) => ddl.addForeignKey?.(table, key)),
    ),
    ...plain(...coming.flatMap(ddl.createObject)),
  ];
}
