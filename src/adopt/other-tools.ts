import { areTypeOrmColumns } from '../config/history-columns.js';
import type { Inventory } from '../run/plan/inventory.js';

/** The tools whose migrations are written for their own libraries, by the name of a table that each makes. */
const TOOLS: Record<string, string> = {
  SequelizeMeta: 'Sequelize',
  sequelizemeta: 'Sequelize',
  kysely_migration: 'Kysely',
  ar_internal_metadata: 'Rails',
  django_migrations: 'Django',
  alembic_version: 'Alembic',
  migrations: 'TypeORM',
  typeorm_metadata: 'TypeORM',
};

/**
 * Names a tool whose history is there but cannot be adopted. `hasOther` says that a table of a known tool was found.
 * Rails's has the name and the column of dbmate's, and is told from it by the folder.
 */
export async function toolWithoutAdoption(
  { database, source }: Inventory,
  hasOther: boolean,
): Promise<string | undefined> {
  const { connection, history } = database;
  const { migrations, otherScripts } = source.folder;
  if (hasOther && migrations.length > 0) return undefined;
  if (hasOther && otherScripts.some((file) => file.endsWith('.rb'))) return 'Rails';
  for (const table of await connection.storage.tablesNamed(Object.keys(TOOLS))) {
    if (table.sql === history.table.sql || (hasOther && TOOLS[table.name] !== 'Rails')) continue;
    const columns = (await connection.storage.columns(table))?.map(({ name }) => name);
    if (table.name !== 'migrations' || areTypeOrmColumns(columns ?? [])) return TOOLS[table.name];
  }
  return undefined;
}
