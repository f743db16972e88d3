/** How an engine's schema changes behave on a table that is in use. The lint rules go by these. */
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
