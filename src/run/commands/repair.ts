import { isRepeatable } from '../../migrations/names.js';
import { announceTarget, type Context } from '../context.js';
import { withDatabase } from '../history/database.js';
import { isApplied, isHalfUndone, nextGroup } from '../history/history-record.js';
import { withLock } from '../history/lock.js';
import { progressAfter } from '../history/progress.js';
import { isMarked, markIfProtected } from '../history/protection.js';
import {
  deleteRow,
  fileColumnsOf,
  forgetRow,
  insertRow,
  makeRepeatablesDue,
  NO_PROGRESS,
  type RowChange,
  type RowValues,
  updateRows,
} from '../history/row-changes.js';
import { positiveNumber, usage } from '../options.js';
import { leftoversAdvice, missingFileAdvice } from '../plan/advice.js';
import { addCoveredRows, removeCoveredRows } from '../plan/covered-rows.js';
import { type Entry, findEntry, type State } from '../plan/entries.js';
import { type Inventory, takeInventory } from '../plan/inventory.js';
import { repeatableRecords } from '../plan/repeatables.js';
import { MigrationSource } from '../plan/source.js';
import { assertConfirmed, type Confirm } from './confirm.js';
import { clearLeftovers } from './repair-leftovers.js';

export interface RepairOptions {
  /** Record it as committed with its present checksum, or forget it. */
  as?: 'committed' | 'pending';
  /** The statement at which a partial migration goes on. Those before it count as done. */
  resumeAt?: number;
  /** The name that it was committed under. */
  renamedFrom?: string;
  /** Asked before anything changes. */
  confirm?: Confirm<RepairResult>;
}

export interface RepairResult {
  id: string;
  file: string;
  /** Its state now. */
  state: State;
  /** What it removed of a step that was under way, such as an invalid index. This is absent if there was nothing. */
  removed?: string[];
}

type Repair = (inventory: Inventory, entry: Entry) => Promise<{ state: State; changes: RowChange[] }>;

function missingFileError(entry: Entry): Error {
  return usage(
    `The file ${entry.name} is missing.`,
    `${missingFileAdvice(entry)}\nIf it is gone for good, forget the migration with --as pending.`,
  );
}

/** Updates the entry's row, or makes one in a group of its own. */
function upsert({ records }: Inventory, { id, record, name }: Entry, values: RowValues): RowChange[] {
  if (record && isApplied(record)) return updateRows([record], values);
  const group = isRepeatable(id) ? 0 : nextGroup(records);
  return [deleteRow(record ?? { file: name }), insertRow({ file: name, group, ...values })];
}

const asCommitted: Repair = async (inventory, entry) => {
  const { record, file } = entry;
  const { source, database } = inventory;
  if (!file && entry.state !== 'partial') throw missingFileError(entry);
  // The record is not passed on, so that an adopted file that has since been ported is loaded like any other.
  const migration = file && (await source.loadOwn(file, undefined, database.connection.dialect));
  const stamp = record?.committed ? {} : { committedAt: new Date(), committedBy: database.runner, origin: 'repair' };
  const values = { ...(migration && fileColumnsOf(migration)), ...stamp, ...NO_PROGRESS, request: null };
  return {
    state: file ? 'committed' : 'missing',
    changes: [...upsert(inventory, entry, values), ...addCoveredRows(inventory, file)],
  };
};

const asPending: Repair = async (inventory, { id, file, record }) => {
  if (!record) return { state: 'pending', changes: [] };
  // The user has undone the migration by hand, which can remove what a repeatable one made just as its down can.
  const repeatables = record.committed && !isRepeatable(id) ? repeatableRecords(inventory) : [];
  return {
    state: 'pending',
    changes: [...forgetRow(record), ...removeCoveredRows(inventory, file), ...makeRepeatablesDue(repeatables)],
  };
};

function resumeAt(number: number): Repair {
  return async (inventory, entry) => {
    const { name, record, state } = entry;
    if (state !== 'partial' && state !== 'pending') throw usage(`${name} is ${state}, so there is nothing to resume.`);
    const direction = isHalfUndone(record) ? 'down' : 'up';
    if (!entry.file) throw missingFileError(entry);
    const action = (await inventory.source.load(entry.file, inventory.database.connection.dialect))[direction];
    if (action?.kind !== 'sql')
      throw usage(`The ${direction} of ${name} has no statements to resume at.`, 'Use --as committed or --as pending.');
    const total = action.statements.length;
    if (number > total + 1)
      throw usage(`The ${direction} of ${name} has ${total} statements; --resume-at takes 1 to ${total + 1}.`);
    const progress = progressAfter(direction, action.statements, number - 1);
    return { state: 'partial', changes: upsert(inventory, entry, { progress }) };
  };
}

function renamedFrom(oldName: string): Repair {
  return async ({ entries, source, database }, entry) => {
    const old = findEntry(entries, oldName);
    const { record, file, name, state } = old;
    if (file || !record) throw usage(`${name} is still in the folder, so ${entry.name} cannot take its place.`);
    if (entry.state !== 'pending') throw usage(`${entry.name} is already in the history.`);
    const modified = entry.file && (await source.isModified(entry.file, record, database.connection.dialect));
    const leftovers = leftoversAdvice(old);
    if (leftovers) source.say('notice', `${name} is half done, and the next run goes on with it.${leftovers}`);
    return {
      state: state === 'partial' ? state : modified ? 'modified' : 'committed',
      changes: [deleteRow(entry.record ?? { file: entry.name }), ...updateRows([record], { file: entry.name })],
    };
  };
}

function chooseRepair({ as, resumeAt: number, renamedFrom: oldName }: RepairOptions): Repair {
  if ([as, number, oldName].filter((option) => option !== undefined).length !== 1) {
    throw usage('repair takes exactly one of --as committed, --as pending, --resume-at <n> and --renamed-from <old>.');
  }
  if (oldName !== undefined) return renamedFrom(oldName);
  if (number !== undefined) return resumeAt(positiveNumber(number, '--resume-at') as number);
  if (as !== 'committed' && as !== 'pending') throw usage(`--as must be committed or pending, not "${as}".`);
  return as === 'committed' ? asCommitted : asPending;
}

/** Corrects what the history says of one migration. It runs nothing of the migration itself, and removes only our leftovers. */
export function repair(context: Context, name: string, options: RepairOptions = {}): Promise<RepairResult> {
  const correct = chooseRepair(options);
  const source = new MigrationSource(context);
  announceTarget(context);
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async () => {
      const inventory = await takeInventory(database, source);
      const entry = findEntry([...inventory.entries, ...inventory.repeatables], name);
      if (entry.isUnrecorded)
        throw usage(`${entry.name} has no record to repair: this database has run the migrations that it covers.`);
      const { state, changes } = await correct(inventory, entry);
      const result = { id: entry.id, file: entry.name, state };
      const caution = context.isAttended ? { isMarked: await isMarked(database) } : undefined;
      await assertConfirmed(
        context,
        options.confirm,
        () => ({ ...result, ...(caution && { caution }) }),
        'if-protected',
      );
      await database.history.ensure();
      await markIfProtected(database);
      if (entry.file?.baseline && state === 'committed') await database.history.ensureCoverColumn();
      const removed = await clearLeftovers(inventory, entry);
      await database.history.write(changes);
      return removed.length > 0 ? { ...result, removed } : result;
    }),
  );
}
