import type { Finding } from '../../config/lint-rules.js';
import type { Migration } from '../../migrations/migration.js';
import type { EngineName } from '../../sql/dialect.js';
import type { DbFactory } from '../execute/channel.js';
import type { Inventory, ReadsOtherHistory } from '../plan/inventory.js';

/** A context with what the runner needs from the features above it, which it may not import. */
export interface CommandContext extends ReadsOtherHistory {
  createDb: DbFactory;
  /** Throws if another tool's history lists a migration that ours takes for pending. */
  assertNotAdoptable(inventory: Inventory): Promise<void>;
  /** Lints a migration for a dry run. */
  review(migration: Migration, engine: EngineName): Promise<Finding[]>;
}
