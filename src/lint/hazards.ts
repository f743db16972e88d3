import type { EngineName } from '../sql/dialect.js';

/** How an engine's schema changes behave on a table that is in use. The rules go by these. */
export interface Hazards {
  /** Indexes and constraints block traffic, unless they are added CONCURRENTLY or NOT VALID. */
  hasConcurrentForms?: boolean;
  /** A change copies the table, unless ALGORITHM or LOCK rules that out. */
  hasOnlineClauses?: boolean;
  /** A new column with a value per row rewrites the table, rather than being refused. */
  rewritesForDefaults?: boolean;
  /** A new NOT NULL column gets an empty value in existing rows, rather than failing. */
  fillsRequiredColumns?: boolean;
  /** A table is altered by copying its rows into a new one. */
  altersByRebuilding?: boolean;
  dropsPartitions?: boolean;
  /** DROP SCHEMA takes the tables even without CASCADE. */
  alwaysCascades?: boolean;
  commitsSchemaChanges?: boolean;
}

export const HAZARDS: Record<EngineName, Hazards> = {
  sqlite: { altersByRebuilding: true },
  postgres: { hasConcurrentForms: true, rewritesForDefaults: true },
  mysql: {
    hasOnlineClauses: true,
    rewritesForDefaults: true,
    fillsRequiredColumns: true,
    dropsPartitions: true,
    alwaysCascades: true,
    commitsSchemaChanges: true,
  },
};
