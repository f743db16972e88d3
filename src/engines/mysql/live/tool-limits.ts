// Finds the reasons why pt-online-schema-change must not make a change. Each completes "The tool is not used, since …".
import { mysql } from '../../../sql/dialects/mysql.js';
import { singleActions } from '../../../sql/statements/actions.js';
import type { Action } from '../../../sql/statements/operations.js';
import type { Connection } from '../../connection.js';
import type { Column, Table } from '../../schema/model.js';
import { widens } from '../../schema/widening.js';
import { rowsOf } from '../schema/queries.js';
import { readSchema } from '../schema/read-schema.js';
import { type Alteration, addsForeignKey, changesPartitionScheme, namesOtherTable } from './alteration.js';

export const TOOL = 'pt-online-schema-change';
/** The table that the tool fills. */
export const COPY_NAME = /^_milepost_new_[\da-f]{8}$/;

/** Gives a table's triggers, and says of each whether the tool has made it for Milepost. */
export async function triggersOf(connection: Connection, table: string): Promise<{ name: string; isOurs: boolean }[]> {
  const rows = await rowsOf(
    connection,
    `SELECT TRIGGER_NAME AS name, ACTION_STATEMENT AS body FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND EVENT_OBJECT_TABLE = ${mysql.quoteText(table)}`,
  );
  return rows.map(({ name, body }) => ({
    name: String(name),
    isOurs: String(name).startsWith('pt_osc_') && String(body).includes('`_milepost_new_'),
  }));
}

export async function obstacleInTable(connection: Connection, table: string): Promise<string | undefined> {
  const name = mysql.quoteText(table);
  if (/[^\w$-]/.test(table + connection.address.database)) return 'the tool cannot be given such a name';
  if ((await triggersOf(connection, table)).some(({ isOurs }) => !isOurs)) return `${table} has triggers`;
  const keys = await rowsOf(
    connection,
    `SELECT 1 AS found FROM information_schema.KEY_COLUMN_USAGE WHERE (TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ${name} AND REFERENCED_TABLE_NAME IS NOT NULL)
    OR (REFERENCED_TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME = ${name}) LIMIT 1`,
  );
  return keys.length > 0 ? `${table} has a foreign key, or is referred to by one` : undefined;
}

/** The tool renames the checks of its copy. Oracle's MySQL allows a check's name once in a database, so none can get its own. */
export function obstacleInChecks(product: string, tables: readonly Table[]): string | undefined {
  return product !== 'MariaDB' && tables.some(({ checks }) => checks.length > 0)
    ? 'the table has a check, whose name its copy could not keep'
    : undefined;
}

function renamesColumn(action: Action): boolean {
  return (
    action.kind === 'rename-column' || (action.kind === 'redefine-column' && action.column !== action.definition.name)
  );
}

export function obstacleInActions(alteration: Alteration): string | undefined {
  const { ignoresErrors, partitioning } = alteration;
  const actions = singleActions(alteration.actions);
  if (ignoresErrors || (partitioning && !changesPartitionScheme(partitioning)))
    return 'the tool cannot make such a change';
  if (addsForeignKey(alteration)) return 'the change adds a foreign key';
  if (namesOtherTable(alteration) || actions.some(renamesColumn))
    return 'the change also renames something, which needs a statement of its own';
  const dropped = actions.flatMap((action) => (action.kind === 'drop-column' ? action.column.toLowerCase() : []));
  return actions.some((action) => action.kind === 'add-column' && dropped.includes(action.column.name.toLowerCase()))
    ? 'the tool would keep the values of a column that is dropped and added again'
    : undefined;
}

/**
 * The tool drops each row that a unique key of the new table rejects, even one that is written while it runs. So the
 * old table must have every such key already, and values that differ in its columns must still differ afterwards.
 */
export function obstacleInKeys(old: Table, next: Table): string | undefined {
  const keysOf = ({ primaryKey, indexes }: Table): { columns: string[]; keys: string }[] => [
    ...(primaryKey ? [primaryKey] : []),
    ...indexes.filter(({ unique }) => unique),
  ];
  if (!old.primaryKey || old.primaryKey.keys !== next.primaryKey?.keys)
    return 'the tool needs a primary key that stays as it is';
  const isUnfilled = ({ name, nullable, default: value, generated }: Column): boolean =>
    !nullable && value === null && !generated && !old.columns.some((column) => column.name === name);
  if (next.columns.some(isUnfilled)) return 'the tool cannot fill a required column that has no default';
  const comparisonRules = (collation: string | undefined): string => collation?.replace(/^[^_]*/, '') ?? '';
  for (const { columns, keys } of keysOf(next)) {
    if (!keysOf(old).some((each) => each.keys === keys))
      return 'the tool would drop the rows that a new unique key rejects, so that key needs a statement of its own';
    for (const name of columns) {
      const [from, to] = [old, next].map((table) => table.columns.find((column) => column.name === name));
      const staysDistinct =
        from &&
        to &&
        comparisonRules(from.collation) === comparisonRules(to.collation) &&
        (from.type === to.type ||
          widens(from, to) ||
          (from.normalType === to.normalType && /^(text|integer)$/.test(to.normalType)));
      if (!staysDistinct) return `the tool would drop rows whose values of ${name} become equal`;
    }
  }
  return undefined;
}

export async function readTable(connection: Connection, name: string): Promise<Table | undefined> {
  return (await readSchema(connection, 'tables')).tables.find((table) => table.name === name);
}
