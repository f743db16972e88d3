// What a commit must know about the tables that a database has before our history accounts for them.
import type { TableRef } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import type { MigrationFile } from '../../migrations/migration-file.js';
import type { QualifiedName } from '../../sql/tokens.js';
import { listed } from '../../text/phrases.js';
import type { Database } from '../history/database.js';
import { isCovered } from '../history/history-record.js';
import type { Inventory } from './inventory.js';
import type { Step } from './step.js';

async function existing({ connection }: Database, wanted: readonly QualifiedName[]): Promise<TableRef[]> {
  if (wanted.length === 0) return [];
  const { storage } = connection;
  const found = await storage.tablesNamed([...new Set(wanted.map(({ name }) => name))]);
  const own = found.length > 0 ? (await storage.locate({ name: 'milepost_no_such_table' })).schema : '';
  const isSame = (a: string, b: string): boolean =>
    connection.dialect.namesIgnoreCase ? a.toLowerCase() === b.toLowerCase() : a === b;
  return found.filter((table) =>
    wanted.some(({ schema = own, name }) => isSame(name, table.name) && schema === table.schema),
  );
}

/** The tables that a file's SQL creates, and those of them that the database has now. */
export async function tablesOfFile(
  { source, database }: Inventory,
  file: MigrationFile,
): Promise<{ created: QualifiedName[]; found: TableRef[] }> {
  const { up } = await source.load(file, database.connection.dialect);
  const { operationOf } = await import('../../sql/statements/read.js');
  const created = (up.kind === 'sql' ? up.statements : [])
    .map(operationOf)
    .flatMap((operation) => (operation.kind === 'create-table' ? operation.table : []));
  return { created, found: await existing(database, created) };
}

/** An earlier release wrote no rows for what a baseline covers, so a checkout without that baseline has only its name. */
function assertNotBehindBaseline({ entries, records }: Inventory): void {
  const baseline = entries.find(
    ({ file, record, version }) => !file && record?.breakpoint && /^baseline\d*$/.test(version?.title ?? ''),
  );
  if (!baseline || records.some(isCovered)) return;
  const at = entries.indexOf(baseline);
  const covered = entries.filter(
    ({ file, version }, i) => file && (i < at || version?.text === baseline.version?.text),
  );
  if (covered.length === 0 || covered.some(({ state }) => state !== 'pending')) return;
  throw new MilepostError(
    'MISSING',
    `This database was built from ${baseline.name}, which is not in the folder and probably stands for ${listed(covered.map(({ name }) => name))}.`,
    {
      file: baseline.name,
      hint: `Nothing was changed. Run \`migrate commit\` once from a checkout that has that file, which records what it covers. Or record them from here: migrate commit ${covered.length} --mark`,
    },
  );
}

/** Refuses to run a baseline, or what it covers, where the database has all or a part of that already. */
export async function assertBaselineMayRun(inventory: Inventory): Promise<void> {
  const { entries, standing } = inventory;
  const { file, name } = entries.find((entry) => entry.file?.baseline && entry.state === 'pending') ?? {};
  if (!file) return assertNotBehindBaseline(inventory);
  if (standing?.at === 'part-way' && standing.lost.length > 0) {
    throw new MilepostError(
      'MISSING',
      `This database has run only a part of what ${name} covers, and the rest is no longer in the folder: ${listed(standing.lost)}.`,
      {
        file: name,
        hint: 'Nothing was changed. Restore those files, or commit them from an older checkout first. If the database has their changes already, run `migrate baseline`.',
      },
    );
  }
  const { found } = await tablesOfFile(inventory, file);
  if (found.length === 0) return;
  throw new MilepostError(
    'NEEDS_BASELINE',
    `This database already has ${listed(found.map((table) => table.name))}, which ${name} would create.`,
    {
      file: name,
      hint: 'Nothing was changed. Run `migrate baseline`: it compares the database with that file, and records it without running it.',
    },
  );
}

/** The tables with rows that these steps would drop or empty. One in another database has that before its name. */
export async function endangeredTables(database: Database, steps: readonly Step[]): Promise<string[]> {
  const { hasRows, reachesOf, stateOf } = await import('./other-databases.js');
  const emptied = reachesOf(database, steps, ({ verb }) => verb !== 'INSERT').filter(
    ({ effect }) => effect === 'empty',
  );
  const own = emptied.flatMap((reach) => (reach.database === undefined && reach.table) || []);
  const endangered: string[] = [];
  for (const { name, sql } of await existing(database, own))
    if (await hasRows(database.connection, sql)) endangered.push(name);
  for (const reach of emptied) {
    const name = `${reach.database}.${reach.table?.name ?? '*'}`;
    if (reach.database !== undefined && !endangered.includes(name) && (await stateOf(database, reach)) === 'rows')
      endangered.push(name);
  }
  return endangered;
}
