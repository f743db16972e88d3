import type { Settings } from 'milepost';

export default {
  // Without a connection here, DATABASE_URL is used, from the environment or from .env.
  // Without that too, and without `engine`, the database is the SQLite file database/database.sqlite.
  // connection: process.env.APP_DATABASE_URL,
  migrationsDir: {{migrationsDir}},
  migrationsTable: {{migrationsTable}},
  timezone: 'UTC',{{further}}
} satisfies Settings;
