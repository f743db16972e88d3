import { standalone } from '../../engines/parts.js';
import { messageOf } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import { clearPart, helperChecks } from '../execute/leftovers.js';
import { isProgressOf, type PartsDone, type Progress, partsOf } from '../history/progress.js';
import { halfDoneAdvice } from '../plan/advice.js';
import type { Entry } from '../plan/entries.js';
import type { Inventory } from '../plan/inventory.js';

/** The statements of a partial migration. There are none if its file is gone or cannot be loaded. */
async function statementsNow(
  { source, database }: Inventory,
  { file }: Entry,
  { direction }: Progress,
): Promise<Statement[]> {
  const migration = file && (await source.load(file, database.connection.dialect).catch(() => undefined));
  const action = migration?.[direction];
  return action?.kind === 'sql' ? action.statements : [];
}

async function clearParts({ database, source }: Inventory, entry: Entry, parts: PartsDone): Promise<string[]> {
  const { connection } = database;
  const { plan, done } = parts;
  const removed: string[] = [];
  // A copy that is done has left the old table, until a later part drops that.
  for (const part of plan.slice(0, done).filter(({ kind }) => kind === 'copy'))
    removed.push(...(await clearPart(connection, part)).removed);
  const inFlight = await clearPart(connection, plan[done]);
  const helpers = helperChecks(connection, parts);
  for (const { drop } of helpers) await connection.select(drop);
  const isCleared = inFlight.removed.length > 0;
  const left = halfDoneAdvice(
    { ...parts, done: inFlight.hasTakenEffect ? done + 1 : done },
    { isNextUntouched: isCleared, undone: helpers.map(({ drop }) => drop) },
  );
  if (left) source.say('warning', `${entry.name} was half done, and repair takes none of this back.\n${left}`);
  return [...removed, ...inFlight.removed, ...helpers.map(({ name }) => `the helper check ${name}`)];
}

/**
 * A repair forgets which statement was under way. So this first removes what that has left that is surely ours and can
 * only do harm, and names the rest, which the user may have finished by hand. It gives a phrase for each removal.
 */
export async function clearLeftovers(inventory: Inventory, entry: Entry): Promise<string[]> {
  const { connection } = inventory.database;
  const { progress, progressState } = entry.record ?? {};
  if (progress?.running === undefined) return [];
  const parts = partsOf(progress);
  const statements = await statementsNow(inventory, entry, progress);
  const sent = isProgressOf(progress, statements) ? statements[progress.running - 1] : undefined;
  if (!parts && !(sent && connection.resumption.dropInvalidIndex)) return [];
  // Names must lead where they led when the migration ran.
  const earlier = statements
    .slice(0, progress.running - 1)
    .filter(({ effect, verb }) => effect === 'session' && ['SET', 'USE'].includes(verb));
  await connection.resumption.restore(earlier, progressState).catch(async (error) => {
    // A repair is the way out of a migration that cannot be resumed, so this must not stop it.
    await connection.rollback();
    await connection.reset();
    const message = `The settings of ${entry.name} could not be restored, so its leftovers are looked for without them`;
    inventory.source.say('warning', `${message}: ${messageOf(error)}`);
  });
  const removed = parts
    ? await clearParts(inventory, entry, parts)
    : (await clearPart(connection, sent && standalone(sent.text))).removed;
  await connection.reset();
  for (const each of removed) inventory.source.say('notice', `Removed ${each}.`);
  return removed;
}
