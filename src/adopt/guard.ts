import { MilepostError } from '../errors.js';
import type { Inventory } from '../run/plan/inventory.js';
import { listed } from '../text/phrases.js';
import { type Found, findHistories, matchRows } from './find.js';
import { TOOLS } from './tools.js';

function refusal({ tool, table }: Found, what: string): MilepostError {
  return new MilepostError('NEEDS_ADOPT', `${tool.name}'s table "${table.name}" ${what}`, {
    hint: 'Nothing was changed. Take that history over with `migrate adopt`, or if its files cannot run here, start from the database with `migrate baseline`. If it belongs to other migrations than these, use `migrate commit --alongside`.',
  });
}

/**
 * Refuses to run what another tool has run: at the first commit, or later if that tool was used again after `adopt`.
 */
export async function assertNotAdoptable(inventory: Inventory): Promise<void> {
  const { records, entries } = inventory;
  const unseen = new Set(entries.filter(({ record }) => !record).map(({ id }) => id));
  const origins = new Set(records.map(({ origin }) => origin));
  const tools = TOOLS.filter(({ name }) => records.length === 0 || origins.has(`adopt:${name}`));
  if (unseen.size === 0 || tools.length === 0) return;
  for (const found of await findHistories(inventory, tools)) {
    const matched = await matchRows(inventory, found).catch((error) => {
      if (!(error instanceof MilepostError)) throw error;
      return undefined; // It is dirty, which `adopt` will explain.
    });
    if (records.length === 0 && (!matched || matched.matches.length + matched.withoutFile.length > 0)) {
      throw refusal(found, 'holds a history and ours is empty, so everything would run again.');
    }
    const again =
      matched?.matches.filter(
        ({ file, applied }) =>
          unseen.has(file.id) && (!applied.coversEarlier || found.tool.keyOf(file) === applied.key),
      ) ?? [];
    if (again.length > 0) throw refusal(found, `says that ${listed(again.map(({ file }) => file.file))} already ran.`);
  }
}
