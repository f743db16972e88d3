import { listed } from '../../text/phrases.js';
import { partialMigrationError } from './advice.js';
import { addCoveredRows, removeCoveredRows } from './covered-rows.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';
import { cannotUndoError } from './plan-rollback.js';
import { assertNotRenamed, findNewName, renamedError } from './renames.js';
import { dueRepeatable, repeatableRecords } from './repeatables.js';
import type { Step } from './step.js';
import { storedMigration } from './stored-downs.js';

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
    if (entry.state === 'pending' && !entry.file.baseline) assertNotRenamed(entry, migration, missing);
    const namesake =
      entry.state === 'pending' && missing.find(({ version }) => version && version.text === entry.version?.text);
    if (namesake)
      source.say(
        'warning',
        `${entry.name} has the version of the missing ${namesake.name}, but other content, so it runs as a new migration.`,
      );
    if (entry.version?.prefix === 'B' || entry.file.baseline) sayCovered(inventory, entry);
    for (const message of migration.warnings) source.say('warning', message);
    steps.push({
      entry,
      direction: 'up',
      migration,
      action: migration.up,
      group,
      coveredRows: addCoveredRows(inventory, entry.file),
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

export interface Undoing {
  /** This is undefined for a command that has no such flag. */
  force?: boolean;
  /** A migration whose file is missing or modified is undone by its stored down. */
  stored?: boolean;
  /** Words the command that undoes only the first few of the selection. */
  instead?: (reach: number) => string;
}

/** Whether the entry's file is not the one that ran. A half-undone migration is not marked as modified. */
async function isAstray({ source, database }: Inventory, { state, file, record }: Entry): Promise<boolean> {
  if (!file || state === 'modified') return true;
  return record !== undefined && source.isModified(file, record, database.connection.dialect);
}

/** Loads the selected migrations, and makes a step of each one's down. */
export async function downSteps(inventory: Inventory, selected: readonly Entry[], undoing: Undoing): Promise<Step[]> {
  const { database, source } = inventory;
  const { force } = undoing;
  const repeatables = repeatableRecords(inventory);
  const steps: Step[] = [];
  for (const entry of selected) {
    const { file } = entry;
    if (entry.isUnrecorded) throw cannotUndoError(entry, selected, undoing.instead, 'plain');
    if (undoing.stored && (await isAstray(inventory, entry))) {
      const migration = await storedMigration(inventory, entry);
      if (!migration && !force) throw cannotUndoError(entry, selected, undoing.instead, 'not-stored');
      steps.push({
        entry,
        direction: 'down',
        migration,
        action: migration?.down,
        force,
        repeatables,
        isStored: migration !== undefined,
      });
      continue;
    }
    const renamed = file ? undefined : await findNewName(inventory, entry);
    if (renamed && !force) throw renamedError(renamed, entry);
    if (renamed)
      source.say(
        'warning',
        `${renamed.name} looks like ${entry.name} under a new name. Once the old record is gone, the next commit runs it again.`,
      );
    const migration = file && (await source.loadOwn(file, entry.record, database.connection.dialect));
    if (!migration?.down && !force) {
      const hasStored = !file && (await storedMigration(inventory, entry)) !== undefined;
      throw cannotUndoError(
        entry,
        selected,
        undoing.instead,
        hasStored ? 'has-stored' : force === undefined ? 'plain' : 'forcible',
      );
    }
    const reload = reloaderOf(inventory, entry);
    const coveredRows = removeCoveredRows(inventory, file);
    steps.push({
      entry,
      direction: 'down',
      migration,
      action: migration?.down,
      force,
      repeatables,
      coveredRows,
      reload,
    });
  }
  return steps;
}
