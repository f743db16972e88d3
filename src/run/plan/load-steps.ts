import { listed } from '../../text/phrases.js';
import { partialMigrationError } from './advice.js';
import { addCoveredRows, removeCoveredRows } from './covered-rows.js';
import type { Entry } from './entries.js';
import type { Inventory } from './inventory.js';
import { cannotUndoError, type Obstacle } from './plan-rollback.js';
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

async function warnOfOtherRunner({ database, source }: Inventory, steps: readonly Step[]): Promise<void> {
  const other = steps.find(({ migration }) => migration?.otherRunner)?.migration?.otherRunner;
  if (!other) return;
  const { connection, history } = database;
  const tables = await connection.storage.tablesNamed([other.table]);
  if (tables.some(({ sql }) => sql !== history.table.sql)) source.say('warning', other.warning);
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
  await warnOfOtherRunner(inventory, steps);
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

/** Gives the step that undoes a migration by its file, or says why there is none. */
async function fileDownStep(inventory: Inventory, entry: Entry, force: boolean | undefined): Promise<Step | Obstacle> {
  const { database, source } = inventory;
  const { file } = entry;
  const renamed = file ? undefined : await findNewName(inventory, entry);
  if (renamed && !force) throw renamedError(renamed, entry);
  if (renamed)
    source.say(
      'warning',
      `${renamed.name} looks like ${entry.name} under a new name. Once the old record is gone, the next commit runs it again.`,
    );
  const migration = file && (await source.loadOwn(file, entry.record, database.connection.dialect));
  if (!migration?.down && !force) {
    if (!file && (await storedMigration(inventory, entry))) return 'has-stored';
    return force === undefined ? 'plain' : 'forcible';
  }
  // Without a down the baseline's changes stay, so what it covers must still not run.
  const coveredRows = migration?.down ? removeCoveredRows(inventory, file) : [];
  const reload = reloaderOf(inventory, entry);
  return { entry, direction: 'down', migration, action: migration?.down, coveredRows, reload };
}

async function downStep(inventory: Inventory, entry: Entry, { force, stored }: Undoing): Promise<Step | Obstacle> {
  if (entry.isUnrecorded) return 'plain';
  if (!stored || !(await isAstray(inventory, entry))) return fileDownStep(inventory, entry, force);
  const migration = await storedMigration(inventory, entry);
  if (!migration && !force) return 'not-stored';
  return { entry, direction: 'down', migration, action: migration?.down, isStored: migration !== undefined };
}

/** Loads the selected migrations, and makes a step of each one's down. */
export async function downSteps(inventory: Inventory, selected: readonly Entry[], undoing: Undoing): Promise<Step[]> {
  const repeatables = repeatableRecords(inventory);
  const steps: Step[] = [];
  for (const entry of selected) {
    const step = await downStep(inventory, entry, undoing);
    if (typeof step === 'string') throw cannotUndoError(entry, selected, undoing.instead, step);
    steps.push({ ...step, force: undoing.force, repeatables });
  }
  return steps;
}
