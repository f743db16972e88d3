// What a database itself says about whether `dev` and `reset` may have their way with it.
import { findHistories, matchRows } from '../adopt/find.js';
import { TOOLS } from '../adopt/tools.js';
import { TOOL_TABLES } from '../config/history-columns.js';
import { describeAddress } from '../engines/address.js';
import type { TableRef } from '../engines/connection.js';
import { MilepostError } from '../errors.js';
import { coveredBy } from '../migrations/baselines.js';
import type { Database } from '../run/history/database.js';
import { isApplied, PROTECTION_ROW } from '../run/history/history-record.js';
import { isMarked, markHolds } from '../run/history/protection.js';
import { tablesOfFile } from '../run/plan/existing-tables.js';
import type { Inventory } from '../run/plan/inventory.js';
import { matcher } from '../schema/left-alone.js';
import { defaultSchemaOf } from '../schema/read.js';
import { listed } from '../text/phrases.js';
import { pureRenames } from './pure-renames.js';

/** Besides those that a schema leaves out: the histories of Liquibase, EF Core, Doctrine, MikroORM, Atlas and others. */
const FURTHER_TOOL_TABLES =
  `migrations databasechangelog DATABASECHANGELOG __EFMigrationsHistory __efmigrationshistory doctrine_migration_versions
  mikro_orm_migrations atlas_schema_revisions adonis_schema phinxlog seaql_migrations refinery_schema_history
  _yoyo_migration payload_migrations schema_version sequelizemeta`.split(/\s+/);

/** The mark may be in the history of any project of this database, whose columns may have other names. */
async function isMarkedByAnyProject(database: Database): Promise<boolean> {
  const { connection, history } = database;
  if (await isMarked(database)) return true;
  const withChecksum = new Set((await connection.storage.tablesWithColumn('checksum')).map(({ sql }) => sql));
  for (const { sql } of await connection.storage.tablesWithColumn('progress_state')) {
    if (sql === history.table.sql || !withChecksum.has(sql)) continue;
    const { rows } = await connection.select(`SELECT * FROM ${sql} WHERE checksum LIKE 'identity%'`);
    const mark = rows.find((row) => Object.values(row).includes(PROTECTION_ROW));
    if (mark && (await markHolds(connection, String(mark.checksum)))) return true;
  }
  return false;
}

/** Whether another tool's table lists any migration of this folder. */
async function listsOurFiles(inventory: Inventory, table: TableRef): Promise<boolean> {
  const found = (await findHistories(inventory, TOOLS)).find((each) => each.table.sql === table.sql);
  if (!found) return false;
  // A history that is dirty cannot be matched. Resetting is the usual way out of that state.
  const matched = await matchRows(inventory, found).catch(() => undefined);
  return !matched || matched.matches.length > 0 || matched.withoutFile.length === 0;
}

/** Finds the history of another tool that has rows, and none of them for this folder. */
export async function foreignHistory(
  inventory: Inventory,
  counts = (_name: string) => true,
): Promise<TableRef | undefined> {
  const { connection, history, config } = inventory.database;
  const ownSchema = await defaultSchemaOf(connection);
  const isIgnored = matcher(config.ignore ?? [], ownSchema, connection.dialect.namesIgnoreCase);
  // The schemas of a hosted platform have histories of their own, which are not the application's.
  const near = config.connection.searchPath ?? [
    ownSchema,
    history.table.schema,
    ...TOOLS.flatMap((tool) => (tool.isPlatform ? [] : tool.schema)),
  ];
  const names = [...TOOL_TABLES, ...FURTHER_TOOL_TABLES].filter(
    (name) => !/_lock$|_metadata$/.test(name) && counts(name),
  );
  if (names.length === 0) return undefined;
  const ours = (await connection.storage.tablesWithColumn('progress_state')).map(({ sql }) => sql);
  for (const table of await connection.storage.tablesNamed(names)) {
    if (!near.includes(table.schema) || isIgnored(table) || [history.table.sql, ...ours].includes(table.sql)) continue;
    const { rows } = await connection.select(`SELECT 1 FROM ${table.sql} LIMIT 1`);
    if (rows.length > 0 && !(await listsOurFiles(inventory, table))) return table;
  }
  return undefined;
}

/** Many projects start with `0001_init`. Another's has a different checksum, and has made none of our file's tables. */
async function hasOnlyItsName(inventory: Inventory, id: string): Promise<boolean> {
  const { entries, source, database } = inventory;
  const { file, record } = entries.find((entry) => entry.id === id) ?? {};
  if (!file || !record?.committed || !(await source.isModified(file, record, database.connection.dialect)))
    return false;
  const { created, found } = await tablesOfFile(inventory, file);
  return created.length > 0 && found.length === 0;
}

async function sharesNothingWithFolder(inventory: Inventory): Promise<boolean> {
  const { entries, source, recordsById } = inventory;
  const known = new Set([
    ...source.folder.idsByName.values(),
    ...source.folder.ownBaselines.flatMap((baseline) => [...coveredBy(baseline)]),
  ]);
  if (entries.filter(({ file }) => !file).length < 2) return false;
  for (const [id, record] of recordsById)
    if (isApplied(record) && known.has(id) && !(await hasOnlyItsName(inventory, id))) return false;
  return (await pureRenames(inventory)).length === 0;
}

/** Refuses a database that is marked as protected or, without `force`, that seems to be another project's. */
export async function assertOwnDevelopmentDatabase(
  inventory: Inventory,
  command: 'dev' | 'reset' | 'seed',
  { force }: { force?: boolean },
): Promise<void> {
  const { database, records, entries, source } = inventory;
  const name = describeAddress(database.config.connection);
  if (await isMarkedByAnyProject(database))
    throw new MilepostError(
      'NOT_DISPOSABLE',
      `${name} is marked as protected, and \`${command}\` is only for development.`,
      { hint: 'Nothing was changed. If it is a copy whose data may be lost, run `migrate setup --unprotect`.' },
    );
  if (force) return;
  if (await sharesNothingWithFolder(inventory)) {
    const missing = entries.filter(({ file }) => !file).map((entry) => entry.name);
    throw new MilepostError(
      'FOREIGN_TABLE',
      `${name} is probably another project's: its history has ${listed(missing)}, and nothing that is in ${source.folder.path}.`,
      {
        hint: `Nothing was changed. Check the URL and the folder. If the database is this project's: migrate ${command} --force`,
      },
    );
  }
  const table = records.some(isApplied) ? undefined : await foreignHistory(inventory);
  if (table)
    throw new MilepostError(
      'FOREIGN_TABLE',
      `Only another tool has migrated ${name}: its history is the table "${table.name}".`,
      {
        hint: `Nothing was changed. Check the URL. If the database is this project's, take it over with \`migrate adopt\` or \`migrate baseline\`, or run: migrate ${command} --force`,
      },
    );
}
