import { type Row, type TableRef, tableRef } from '../engines/connection.js';
import { DatabaseError } from '../engines/database-error.js';
import { readBytes } from '../files/read.js';
import { type LibrarySetting, namedHistorySchema, namedHistoryTable } from '../libraries/naming.js';
import { readJournal } from '../migrations/journal-order.js';
import { type MigrationFile, textFile } from '../migrations/migration-file.js';
import { parseVersion } from '../migrations/names.js';
import { byVersion } from '../migrations/order.js';
import type { Inventory } from '../run/plan/inventory.js';
import { listed } from '../text/phrases.js';
import { type Applied, dirty, type Tool } from './tool.js';

/** Another tool's table, and what it holds. */
export interface Found {
  tool: Tool;
  table: TableRef;
  rows: Row[];
}

export interface Match {
  applied: Applied;
  file: MigrationFile;
}

/** Whether any row holds the key or the name of a file. This can be told even of a history that is dirty. */
export function namesAnyFile({ source }: Inventory, { tool, rows }: Found): boolean {
  const { migrations, baselines, repeatables } = source.folder;
  const names = new Set([...migrations, ...baselines, ...repeatables].flatMap((file) => [tool.keyOf(file), file.file]));
  const counters = ['id', 'batch', 'installed_rank', 'applied_steps_count', 'execution_time', 'success', 'dirty'];
  return rows.some((row) =>
    Object.entries(row).some(([column, value]) => !counters.includes(column) && value && names.has(String(value))),
  );
}

async function readTable({ database }: Inventory, table: TableRef, candidates: Tool[]): Promise<Found | undefined> {
  const { connection } = database;
  const { storage, dialect } = connection;
  const columns = ((await storage.columns(table)) ?? []).map((column) => column.name);
  const tool = candidates.find(
    (each) =>
      each.columns.every((column) => columns.includes(column)) &&
      !columns.includes(each.without ?? '') &&
      (each.columns.length > 0 || columns.length <= 2),
  );
  if (!tool) return undefined;
  const time =
    tool.timeColumn && columns.includes(tool.timeColumn)
      ? `, ${storage.epochOf(dialect.quoteName(tool.timeColumn))} AS ran_at`
      : '';
  return { tool, table, rows: (await connection.select(`SELECT t.*${time} FROM ${table.sql} t`)).rows };
}

async function readPlatformTable(inventory: Inventory, table: TableRef, tools: Tool[]): Promise<Found | undefined> {
  const found = await readTable(inventory, table, tools).catch((error) => {
    if (!(error instanceof DatabaseError) || error.kind === 'connection-lost') throw error;
    return undefined;
  });
  return found && namesAnyFile(inventory, found) ? found : undefined;
}

/** Leaves out the libraries that the setting does not name, and gives the one that it names its table. */
function underSetting(tools: readonly Tool[], library: LibrarySetting | undefined): Tool[] {
  const table = library && namedHistoryTable(library);
  return tools.flatMap((tool) => {
    if (tool.name !== library?.name) return tool.needsLibrary ? [] : tool;
    return { ...tool, tables: table === undefined ? tool.tables : [table], schema: namedHistorySchema(library) };
  });
}

/** The tables of these tools beside our history. `named` replaces their default names. */
export async function findHistories(inventory: Inventory, wanted: readonly Tool[], named?: string): Promise<Found[]> {
  const { database } = inventory;
  const { connection, history } = database;
  const tools = underSetting(wanted, database.config.library);
  const [name = '', schema] = named?.split('.').reverse() ?? [];
  const tables = await connection.storage.tablesNamed(named ? [name] : tools.flatMap((tool) => tool.tables));
  const found: Found[] = [];
  for (const table of tables.filter(({ sql }) => sql !== history.table.sql)) {
    // A tenant's schema has nothing to do with a history elsewhere in the database.
    const isNear = (tool: Tool): boolean =>
      schema
        ? table.schema === schema
        : (table.schema === history.table.schema && !tool.isPlatform) ||
          (table.schema === tool.schema && !database.config.connection.searchPath);
    const candidates = tools.filter((tool) => (named || tool.tables.includes(table.name)) && isNear(tool));
    if (candidates.length === 0) continue;
    // A tool that the user has chosen gets the usual errors.
    const read = tools.length > 1 && candidates.every((tool) => tool.isPlatform) ? readPlatformTable : readTable;
    const one = await read(inventory, table, candidates);
    if (one) found.push(one);
  }
  return found;
}

export function bytesOf({ source }: Inventory, { upFile }: MigrationFile): Buffer {
  return readBytes(textFile(source.folder.path, upFile));
}

/** Matches a tool's rows to the files. Throws for a history that is dirty or failed. */
export async function matchRows(
  inventory: Inventory,
  { tool, table, rows }: Found,
): Promise<{ matches: Match[]; withoutFile: string[] }> {
  const { connection } = inventory.database;
  const { path, migrations, baselines, repeatables } = inventory.source.folder;
  const files = [...migrations, ...baselines, ...repeatables];
  const all = await tool.applied(rows, {
    files,
    journal: readJournal(path) ?? [],
    bytesOf: (file) => bytesOf(inventory, file),
    async companion(suffix) {
      const other = tableRef(connection.dialect, table.schema, table.name + suffix);
      return (await connection.storage.columns(other))
        ? (await connection.select(`SELECT * FROM ${other.sql}`)).rows
        : [];
    },
  });
  const byKey = new Map<string, MigrationFile[]>();
  for (const file of files) byKey.set(tool.keyOf(file), [...(byKey.get(tool.keyOf(file)) ?? []), file]);
  const matches = new Map<string, Match>();
  const withoutFile: string[] = [];
  for (const applied of all) {
    const own = byKey.get(applied.key) ?? [];
    const limit = { id: '', version: parseVersion(`V${applied.key}__`) };
    const covered = applied.coversEarlier
      ? migrations.filter(({ version }) => byVersion({ id: '', version }, limit) <= 0)
      : own;
    if (own.length > 1)
      throw dirty(
        `${listed(own.map(({ file }) => file))} share a version, so ${tool.name}'s history does not tell which has run.`,
        'Give the one that has not run a version of its own.',
      );
    for (const file of covered) if (!matches.has(file.id)) matches.set(file.id, { applied, file });
    // Flyway's own mark of a baseline never had a file.
    if (own.length === 0 && !applied.label?.startsWith('<<')) withoutFile.push(applied.label ?? applied.key);
  }
  return { matches: [...matches.values()], withoutFile };
}
