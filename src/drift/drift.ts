import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { committedFiles } from '../run/plan/committed-files.js';
import { type Inventory, markModified, withAnyInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import type { Difference } from '../schema/compare.js';
import type { Built } from '../schema/live-schema.js';
import { compareWithLive, readLive } from '../scratch/compare-with-live.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';

export interface DriftResult {
  differences: Difference[];
}

async function committed(inventory: Inventory): Promise<Migration[]> {
  const { entries, source, database } = inventory;
  await markModified(inventory, entries);
  const migrations = await source.loadAll(committedFiles(entries), database.connection.dialect);
  for (const { name } of entries.filter(({ state }) => state === 'modified'))
    source.say('warning', `${name} was modified after it was committed, so the edit shows as drift.`);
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
  const { migrations, live } = await withAnyInventory(context, async (inventory) => ({
    migrations: await committed(inventory),
    live: await readLive(inventory.database.connection, context.config),
  }));
  return withScratchServer(context, async (server) => {
    const built = await withReplay(context, server, async (replay): Promise<Built> => {
      await replay.apply(migrations).catch(onScratch);
      return { ...(await replay.readToCompare()), platform: replay.platform };
    });
    return { differences: await compareWithLive(context, server, built, live) };
  });
}
