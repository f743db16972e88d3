export type { AdoptOptions, AdoptResult } from './adopt/adopt.js';
export type { BaselineOptions, BaselineResult } from './baseline/baseline.js';
export type { SquashOptions, SquashResult } from './baseline/squash.js';
export type { CheckOptions, CheckResult } from './check/check.js';
export { createProgram } from './cli/program.js';
export { type ConnectionSettings, defineConfig, type Settings } from './config/settings.js';
export type { DataTable, Db } from './data/types.js';
export type { DevOptions, DevResult } from './dev/dev.js';
export type { DiffResult } from './diff/diff.js';
export type { DriftResult } from './drift/drift.js';
export { type ErrorCode, MilepostError } from './errors.js';
export type { MigratorEvent } from './events.js';
export type { LintOptions, LintResult } from './lint/lint.js';
export type { GenerateOptions, GenerateResult } from './migrations/generate.js';
export {
  type CommitOptions,
  createMigrator,
  type Migrator,
  type MigratorOptions,
  type RollbackOptions,
} from './migrator.js';
export { createPanel } from './panel/panel.js';
export type { ProjectsOptions, ProjectsResult } from './projects.js';
export type { RehearseOptions, RehearseResult } from './rehearse/rehearse.js';
export type { ResetOptions, ResetResult } from './reset/reset.js';
export type { SeedOptions, SeedResult } from './reset/seed.js';
export type { GotoOptions } from './run/commands/goto.js';
export type { InfoResult } from './run/commands/info.js';
export type { RepairOptions, RepairResult } from './run/commands/repair.js';
export type { RedoOptions } from './run/commands/rollback.js';
export type { SetupOptions, SetupResult } from './run/commands/setup.js';
export type { MigrationStatus, StatusOptions, StatusResult } from './run/commands/status.js';
export type { RunResult } from './run/execute/result.js';
export type { Schema } from './schema/schema.js';
export type { SchemaDumpResult } from './schema-dump/schema-dump.js';
export { type Sql, sql } from './sql/tag.js';
export type { TestDatabase } from './test-database/test-database.js';
export type { VerifyOptions, VerifyResult } from './verify/verify.js';
