// Makes a change through pt-online-schema-change. The tool can truncate values and drop rows without reporting it, so
// its copy replaces the table only after the two have been compared.
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { MilepostError } from '../../../errors.js';
import type { Connection } from '../../connection.js';
import type { TableCopy } from '../../parts.js';
import type { ToolRun } from '../../schema/live-changes.js';
import type { Column, Table } from '../../schema/model.js';
import type { MysqlConnection } from '../connection.js';
import { clauses } from '../schema/ddl.js';
import { rowsOf } from '../schema/queries.js';
import { Probes } from './probes.js';
import { runTool } from './run-tool.js';
import { swapTables } from './swap-tables.js';
import { sizes } from './tables.js';
import {
  COPY_NAME,
  obstacleInChecks,
  obstacleInKeys,
  obstacleInTable,
  readTable,
  TOOL,
  triggersOf,
} from './tool-limits.js';

const { name: quote } = clauses;

/** Drops the tool's triggers and then its copies. In the other order, the triggers would make every write fail. */
async function clearLeftovers(connection: Connection, table: string, own?: string): Promise<void> {
  const rows = await rowsOf(
    connection,
    `SELECT ACTION_STATEMENT AS body, EVENT_OBJECT_TABLE AS owner FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE()`,
  );
  for (const { name, isOurs } of await triggersOf(connection, table))
    if (isOurs) await connection.administer(`DROP TRIGGER IF EXISTS ${quote(name)}`);
  // Another project's run may be copying another table.
  const isInUse = (name: string): boolean =>
    rows.some(({ body, owner }) => owner !== table && String(body).includes(name));
  for (const {
    table: { name },
  } of await sizes(connection))
    if (COPY_NAME.test(name) && (own === undefined ? !isInUse(name) : name === own))
      await connection.administer(`DROP TABLE IF EXISTS ${name}`);
}

/** The swap is one statement, so the table that is set aside exists only once the copy has taken its place. */
async function isSwapped({ aside }: TableCopy, connection: Connection): Promise<boolean> {
  const name = connection.dialect.quoteText(aside);
  const found = await rowsOf(
    connection,
    `SELECT 1 AS found FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ${name}`,
  );
  return found.length > 0;
}

export async function clearCopy(copy: TableCopy, connection: Connection): Promise<boolean> {
  const hasTakenEffect = await isSwapped(copy, connection);
  await clearLeftovers(connection, copy.table);
  if (hasTakenEffect) await connection.administer(`DROP TABLE IF EXISTS ${quote(copy.aside)}`);
  return hasTakenEffect;
}

/** The tool renames each check on its copy. This gives the actions that restore the checks' names. */
function restoreCheckNames({ checks }: Table, product: string): string[] {
  const renamed = (name: string): string => (name.startsWith('__') ? name.slice(2) : `_${name}`);
  return product === 'MariaDB'
    ? checks.flatMap((check) => [`DROP CONSTRAINT ${quote(renamed(check.name ?? ''))}`, `ADD ${clauses.check(check)}`])
    : [];
}

function sameValue(from: Column, to: Column): string {
  const [a, b] = [`o.${quote(from.name)}`, `n.${quote(to.name)}`];
  if (from.type === to.type && from.collation === to.collation) return 'TRUE';
  if ([from, to].some(({ normalType }) => normalType === 'bytes'))
    return `CAST(${a} AS BINARY) <=> CAST(${b} AS BINARY)`;
  const asText = (value: string): string => `CAST(CONVERT(${value} USING utf8mb4) AS BINARY)`;
  return [from, to].some(({ normalType }) => /^(text|enum|json)$/.test(normalType))
    ? `${asText(a)} <=> ${asText(b)}`
    : `${a} <=> ${b}`;
}

/**
 * Describes the first row that the copy has lost or changed. One query sees both tables at the same moment, and the
 * tool's triggers keep them equal from then on.
 */
async function differenceIn(connection: Connection, old: Table, copy: Table): Promise<string | undefined> {
  const key = old.primaryKey?.columns ?? [];
  const pairs = old.columns.flatMap((from) =>
    copy.columns.filter((to) => to.name === from.name && !to.generated).map((to): [Column, Column] => [from, to]),
  );
  const collated = (name: string): string => {
    const { collation } = copy.columns.find((column) => column.name === name) ?? {};
    return collation
      ? `CONVERT(o.${quote(name)} USING ${collation.split('_')[0]}) COLLATE ${collation}`
      : `o.${quote(name)}`;
  };
  const tests = pairs.map(
    ([from, to]) =>
      `WHEN NOT (${sameValue(from, to)} AND (o.${quote(from.name)} IS NULL) = (n.${quote(to.name)} IS NULL)) THEN ${connection.dialect.quoteText(`changed a value of ${from.name}`)}`,
  );
  const [row] = await rowsOf(
    connection,
    `SELECT CASE WHEN n.${quote(key[0] ?? '')} IS NULL THEN 'lost a row' ${tests.join(' ')} END AS fault, CONCAT_WS(', ', ${key.map((name) => `QUOTE(o.${quote(name)})`)}) AS row_key
    FROM ${quote(old.name)} o LEFT JOIN ${quote(copy.name)} n ON ${key.map((name) => `n.${quote(name)} = ${collated(name)}`).join(' AND ')} HAVING fault IS NOT NULL LIMIT 1`,
  );
  return row && `${row.fault}, in the row with the key ${row.row_key}`;
}

function refusal(message: string, hint: string): MilepostError {
  return new MilepostError('WOULD_BLOCK', message, { hint });
}

export async function copyTable({ table, alter, aside }: TableCopy, run: ToolRun): Promise<void> {
  run.emit({ type: 'notice', message: `${table} is changed on a copy, by pt-online-schema-change.` });
  const { connection } = run;
  if (await isSwapped({ table, alter, aside }, connection)) return;
  await clearLeftovers(connection, table);
  const old = await readTable(connection, table);
  const wanted = await Probes.during(connection, async (probes) => {
    const name = await probes.like(table);
    if (typeof name !== 'string') throw name;
    const error = await probes.attempt(`ALTER TABLE ${name} ${alter}`);
    if (error) throw error;
    return readTable(connection, name);
  });
  const obstacle =
    (await obstacleInTable(connection, table)) ??
    (old && wanted && (obstacleInKeys(old, wanted) ?? obstacleInChecks(connection.product, [old, wanted])));
  if (!old || !wanted || obstacle) throw refusal(`${TOOL} is not used, since ${obstacle}.`, 'The table is as it was.');
  const name = `_milepost_new_${randomBytes(4).toString('hex')}`;
  try {
    await runTool(
      table,
      [...restoreCheckNames(old, connection.product), alter].join(', '),
      name,
      (connection as MysqlConnection).sqlMode,
      run,
    );
    const copy = await readTable(connection, name);
    if (!copy || !isDeepStrictEqual({ ...copy, name: '' }, { ...wanted, name: '' }))
      throw refusal(
        `${TOOL} would leave another definition of ${table} than the statement does.`,
        'The table is as it was.',
      );
    const fault =
      (await triggersOf(connection, table)).length < 3
        ? 'lost its triggers'
        : await differenceIn(connection, old, copy);
    if (fault) throw new Error(`The copy that ${TOOL} made has ${fault}. It was dropped, and ${table} is as it was.`);
    // The tool analyses its copy only when it does the swap itself.
    await connection.administer(`ANALYZE TABLE ${name}`);
    await swapTables({ table, alter, aside }, name, run);
  } catch (error) {
    await clearLeftovers(connection, table, name).catch(() => {});
    throw error;
  }
}
