import { listed } from '../../text/phrases.js';
import { partialMigrationError } from './advice.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';
import { cannotUndoError } from './plan-rollback.js';
import { assertNotRenamed, findNewName, renamedError } from './renames.js';
import { dueRepeatable, repeatableRecords } from './repeatables.js';
import type { Step } from './step.js';

function reloaderOf({ source, database }: Inventory, { file }: Entry): Step['reload'] {
  return file && (() => source.load(file, database.connection.dialect));
}

/** The files that a baseline covers appear nowhere else, so they are named when it runs. */
function sayCovered({ source, entries }: Inventory, baseline: Entry): void {
  const listedIds = new Set(entries.map(({ id }) => id));
  const covered = source.folder.migrations.filter(({ id }) => !listedIds.has(id)).map(({ file }) => file);
  if (covered.length > 0) source.say('notice', `${baseline.name} runs in place of ${listed(covered)}.`);
}

/** Loads the selected migrations, and makes a step of each one's up. */
export async function upSteps(inventory: Inventory, selected: readonly Entry[], group: number): Promise<Step[]> {
  const { database, source, entries } = inventory;
  const missing = entries.filter(({ state }) => state === 'missing');
  const steps: Step[] = [];
  for (const entry of selected) {
    if (!entry.file) throw partialMigrationError(entry);
    const migration = await source.load(entry.file, database.connection.dialect);
    if (entry.state === 'pending') assertNotRenamed(entry, migration, missing);
    const namesake =
      entry.state === 'pending' && missing.find(({ version }) => version && version.text === entry.version?.text);
    if (namesake)
      source.say(
        'warning',
        `${entry.name} has the version of the missing ${namesake.name}, but other content, so it runs as a new migration.`,
      );
    if (entry.version?.prefix === 'B') sayCovered(inventory, entry);
    for (const message of migration.warnings) source.say('warning', message);
    steps.push({
      entry,
      direction: 'up',
      migration,
      action: migration.up,
      group,
      reload: reloaderOf(inventory, entry),
    });
  }
  return steps;
}

/** Makes a step of each repeatable migration that is due. They get no group, so that no rollback selects them. */
export async function repeatableSteps(inventory: Inventory): Promise<Step[]> {
  const steps: Step[] = [];
  for (const entry of inventory.repeatables) {
    const migration = await dueRepeatable(inventory, entry);
    const reload = reloaderOf(inventory, entry);
    if (migration) steps.push({ entry, direction: 'up', migration, action: migration.up, group: 0, reload });
  }
  return steps;
}

/**
 * Loads the selected migrations, and makes a step of each one's down. `force` is undefined for a command that has no
 * such flag. `instead` words the command that undoes only the first few of the selection.
 */
export async function downSteps(
  inventory: Inventory,
  selected: readonly Entry[],
  force: boolean | undefined,
  instead: (reach: number) => string,
): Promise<Step[]> {
  const { database, source } = inventory;
  const repeatables = repeatableRecords(inventory);
  const steps: Step[] = [];
  for (const entry of selected) {
    const { file } = entry;
    const renamed = file ? undefined : await findNewName(inventory, entry);
    if (renamed && !force) throw renamedError(renamed, entry);
    if (renamed)
      source.say(
        'warning',
        `${renamed.name} looks like ${entry.name} under a new name. Once the old record is gone, the next commit runs it again.`,
      );
    const migration = file && (await source.loadOwn(file, entry.record, database.connection.dialect));
    if (!migration?.down && !force) throw cannotUndoError(entry, selected, instead, force !== undefined);
    const reload = reloaderOf(inventory, entry);
    steps.push({ entry, direction: 'down', migration, action: migration?.down, force, repeatables, reload });
  }
  return steps;
}
