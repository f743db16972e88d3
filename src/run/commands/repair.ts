import { isRepeatable } from '../../migrations/names.js';
import { fileColumnsOf, progressOf } from '../execute/recorder.js';
import { announceTarget, type Context, withDatabase } from '../history/database.js';
import type { RowValues } from '../history/history.js';
import { isApplied, nextGroup } from '../history/history-record.js';
import { withLock } from '../history/lock.js';
import { positiveNumber, usage } from '../options.js';
import { type Entry, findEntry, type State } from '../plan/entries.js';
import { type Inventory, takeInventory } from '../plan/inventory.js';
import { MigrationSource } from '../plan/source.js';
import { type Confirm, confirmed } from './confirm.js';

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
}

type Repair = (inventory: Inventory, entry: Entry) => Promise<{ state: State; writes: () => string[] }>;

function missingFile({ name }: Entry): Error {
  return usage(`The file ${name} is missing.`, 'Restore it, or forget the migration with --as pending.');
}

/** Updates the row, or makes one in a group of its own. */
function upsert({ run: { history }, records }: Inventory, { record, name }: Entry, changes: RowValues): string[] {
  if (record && isApplied(record)) return [history.update([record.file], changes)];
  return [
    history.remove([record?.file ?? name]),
    history.insert({ file: name, group: isRepeatable(name) ? 0 : nextGroup(records), ...changes }),
  ];
}

const asCommitted: Repair = async (inventory, entry) => {
  const { record, file } = entry;
  const { source, run } = inventory;
  if (!file && !record?.progress) throw missingFile(entry);
  // An adopted file that has since been ported is loaded like any other.
  const migration = file && (await source.loadOwn(file, undefined, run.connection.dialect));
  const described = migration ? fileColumnsOf(migration) : {};
  const stamp = record?.committed
    ? {}
    : { committedAt: new Date(), committedBy: inventory.run.runner, origin: 'repair' };
  return {
    state: file ? 'committed' : 'missing',
    writes: () =>
      upsert(inventory, entry, { ...described, ...stamp, progress: null, progressState: null, request: null }),
  };
};

const asPending: Repair = async ({ run }, { record }) => ({
  state: 'pending',
  writes: () => (record ? [run.history.forget(record)] : []),
});

function resumeAt(number: number): Repair {
  return async (inventory, entry) => {
    const { name, record, state } = entry;
    if (state !== 'partial' && state !== 'pending') throw usage(`${name} is ${state}, so there is nothing to resume.`);
    const direction = record?.progress?.direction ?? 'up';
    if (!entry.file) throw missingFile(entry);
    const action = (await inventory.source.load(entry.file, inventory.run.connection.dialect))[direction];
    if (action?.kind !== 'sql')
      throw usage(`The ${direction} of ${name} has no statements to resume at.`, 'Use --as committed or --as pending.');
    const total = action.statements.length;
    if (number > total + 1)
      throw usage(`The ${direction} of ${name} has ${total} statements; --resume-at takes 1 to ${total + 1}.`);
    const progress = { direction, ...progressOf(action.statements, number - 1) };
    return { state: 'partial', writes: () => upsert(inventory, entry, { progress }) };
  };
}

function renamedFrom(oldName: string): Repair {
  return async (inventory, entry) => {
    const { history } = inventory.run;
    const { record, file, name } = findEntry(inventory.entries, oldName);
    if (file || !record) throw usage(`${name} is still in the folder, so ${entry.name} cannot take its place.`);
    if (entry.state !== 'pending') throw usage(`${entry.name} is already in the history.`);
    const modified =
      entry.file && (await inventory.source.isModified(entry.file, record, inventory.run.connection.dialect));
    return {
      state: record.progress ? 'partial' : modified ? 'modified' : 'committed',
      writes: () => [history.remove([entry.name]), history.update([record.file], { file: entry.name })],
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

/** Corrects what the history says of one migration. It runs nothing of the migration itself. */
export function repair(context: Context, name: string, options: RepairOptions = {}): Promise<RepairResult> {
  const correct = chooseRepair(options);
  const source = new MigrationSource(context);
  announceTarget(context);
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async (run) => {
      const inventory = await takeInventory(run, source);
      const entry = findEntry([...inventory.entries, ...inventory.repeatables], name);
      const { state, writes } = await correct(inventory, entry);
      const result = { id: entry.id, file: entry.name, state };
      await confirmed(context, options.confirm, () => result, 'if-protected');
      await run.history.ensure();
      await run.connection.commit([...run.lock.guard, ...writes()]);
      return result;
    }),
  );
}
