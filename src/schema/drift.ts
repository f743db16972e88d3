import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { missingFileAdvice, partialMigrationError } from '../run/plan/advice.js';
import { type Inventory, markModified, withInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { compareModels, type Difference } from './compare.js';
import { readModel, withinSchemas } from './read.js';
import { onScratch, withReplay } from './replay.js';
import { warnNotCovered } from './schema.js';
import { withScratchServer } from './scratch-server.js';

export interface DriftResult {
  differences: Difference[];
}

/** The committed migrations, in the order that they were committed. */
async function committed(inventory: Inventory): Promise<Migration[]> {
  const { entries, source, database } = inventory;
  await markModified(inventory, entries);
  const migrations: Migration[] = [];
  for (const entry of entries.filter(({ state }) => state !== 'pending').sort((a, b) => a.position - b.position)) {
    const { state, name, file } = entry;
    if (state === 'partial') throw partialMigrationError(entry);
    if (!file)
      throw new MilepostError(
        'MISSING',
        `${name} is committed but missing, so what the migrations build is not known.`,
        { file: name, hint: missingFileAdvice(entry) },
      );
    if (state === 'modified')
      source.say('warning', `${name} was modified after it was committed, so the edit shows as drift.`);
    migrations.push(await source.load(file, database.connection.dialect));
  }
  for (const entry of inventory.repeatables) {
    if (!entry.file || !entry.record?.committed) continue;
    if (await dueRepeatable(inventory, entry))
      source.say(
        'warning',
        entry.record.checksum
          ? `${entry.name} has changed since it last ran, so the edit shows as drift.`
          : `${entry.name} has not run since the last rollback, so what that removed shows as drift.`,
      );
    migrations.push(await source.load(entry.file, database.connection.dialect));
  }
  return migrations;
}

/** Compares the live schema, which it only reads, with what the committed migrations build. */
export async function drift(context: CommandContext): Promise<DriftResult> {
  const { migrationsTable, connection } = context.config;
  const [migrations, live] = await withInventory(
    context,
    async (inventory) =>
      [await committed(inventory), await readModel(inventory.database.connection, migrationsTable)] as const,
  );
  const built = await withScratchServer(context, (server) =>
    withReplay(context, server, async (replay) => {
      await replay.apply(migrations).catch(onScratch);
      return replay.read();
    }),
  );
  // A tenant answers for its own schema and for those that its migrations make, not for the rest of the database.
  const own = connection.searchPath && {
    ...withinSchemas(
      live,
      built.schemas.map(({ name }) => name),
    ),
    extensions: live.extensions.filter(({ name }) => built.extensions.some((made) => made.name === name)),
  };
  warnNotCovered(context, live);
  return {
    differences: compareModels(built, own ?? live, { expected: 'should be', extra: 'is not in the migrations' }),
  };
}
