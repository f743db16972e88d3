/** The history table's name, and the names of the four columns that it shares with Migratte. */
export interface HistoryNames {
  name: string;
  schema?: string;
  primaryKey: string;
  fileName: string;
  groupNo: string;
  committedAt: string;
}

export const DEFAULT_NAMES: HistoryNames = {
  name: 'migrations',
  primaryKey: 'id',
  fileName: 'filename',
  groupNo: 'group',
  committedAt: 'committed_at',
};

/** Our own columns, all nullable. This is stored data: docs/history.md gives each one's format. */
export const OWN_COLUMNS = {
  name: 'text',
  checksum: 'text',
  file_hash: 'text',
  breakpoint: 'integer',
  origin: 'text',
  duration_ms: 'integer',
  committed_by: 'text',
  progress: 'text',
  progress_state: 'longText',
  request: 'text',
  stored_down: 'longText',
  covered_by: 'text',
} as const;

/** The default names of other migration tools' tables. */
export const TOOL_TABLES =
  `schema_migrations goose_db_version goose_lock flyway_schema_history _prisma_migrations __drizzle_migrations knex_migrations
  knex_migrations_lock pgmigrations __diesel_schema_migrations _sqlx_migrations schema_info gorp_migrations SequelizeMeta
  kysely_migration kysely_migration_lock ar_internal_metadata django_migrations alembic_version`.split(/\s+/);

/** Whether these are the columns of TypeORM's history, which has the default name of ours. */
export function areTypeOrmColumns(names: readonly string[]): boolean {
  return String(names) === 'id,timestamp,name';
}
