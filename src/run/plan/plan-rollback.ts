import { MilepostError } from '../../errors.js';
import { count, listed, shellWord } from '../../text/phrases.js';
import { isCovered, isHalfUndone } from '../history/history-record.js';
import { missingFileAdvice, partialMigrationError } from './advice.js';
import { type Entry, findEntry } from './entries.js';

export const FORCE_ADVICE =
  'With --force it loses its record, and its changes stay. Take them back by hand, or the next commit of its file runs it a second time.';

export type Strategy = 'date' | 'order' | 'file';

export interface RollbackRequest {
  command: 'rollback' | 'redo';
  strategy: Strategy;
  limit?: number;
  file?: string;
  stored?: boolean;
}

export interface RollbackPlan {
  /** The request as the user would type it. It is stored with the selection. */
  key: string;
  /** The migrations in the order to undo them. For an unfinished redo it also holds those that are already undone. */
  selected: Entry[];
  /** The selection is what is left of an earlier, unfinished run of the same request. */
  continues: boolean;
  warnings: string[];
}

export function requestKey(
  { command, strategy, limit, file, stored }: RollbackRequest,
  entries: readonly Entry[],
): string {
  if (file !== undefined)
    return `${command} --file ${shellWord(findEntry(entries, file).id)}${stored ? ' --stored' : ''}`;
  return [command, limit, strategy === 'order' && '--strategy order', stored && '--stored'].filter(Boolean).join(' ');
}

function select(applied: readonly Entry[], ordered: Entry[], { limit }: RollbackRequest): Entry[] {
  if (limit !== undefined) return ordered.slice(0, limit);
  const last = applied.reduce<Entry | undefined>(
    (latest, entry) => (latest && latest.position > entry.position ? latest : entry),
    undefined,
  );
  const group = last?.record?.group;
  // Rows from before Migratte had groups are rolled back one at a time.
  if (group === undefined) return ordered.filter(({ record }) => record?.group === undefined).slice(0, 1);
  return ordered.filter(({ record }) => record?.group === group);
}

/** Chooses what a rollback undoes, or refuses. `entries` are in file order. */
export function planRollback(entries: readonly Entry[], request: RollbackRequest): RollbackPlan {
  const key = requestKey(request, entries);
  const inOrder = (some: readonly Entry[]): Entry[] =>
    request.strategy === 'order' ? some.toReversed() : some.toSorted((a, b) => b.position - a.position);
  const stored = inOrder(entries.filter(({ record }) => record?.request === key));
  const applied = entries.filter(({ record }) => record?.committed);
  let selected = stored;
  const warnings: string[] = [];
  if (stored.length === 0 && request.file === undefined) selected = select(applied, inOrder(applied), request);
  if (stored.length === 0 && request.file !== undefined) {
    const entry = findEntry(entries, request.file);
    if (entry.state === 'pending')
      throw new MilepostError('USAGE', `${entry.name} is not committed, so there is nothing to roll back.`);
    const later = applied.filter(({ position }) => position > entry.position).map(({ name }) => name);
    if (later.length > 0)
      warnings.push(`Later migrations stay committed, and may depend on ${entry.name}: ${listed(later)}.`);
    selected = [entry];
  }
  const partial = entries.find(({ state }) => state === 'partial');
  // A repair can leave a migration half undone without a request; then any rollback that starts with it finishes it.
  const startsWithPartial = isHalfUndone(partial?.record) && !partial?.record?.request && selected[0] === partial;
  if (partial && !startsWithPartial && !(stored.includes(partial) && (partial.file || request.stored)))
    throw partialMigrationError(partial);
  return { key, selected, continues: stored.length > 0, warnings };
}

/** Why a migration cannot be undone, by the way round that there is: none, --force or --stored. Or --stored has no down. */
export type Obstacle = 'plain' | 'forcible' | 'has-stored' | 'not-stored';

/**
 * The refusal for a selection in which `obstacle` cannot be undone. `instead` words a command that stops short of it.
 */
export function cannotUndoError(
  obstacle: Entry,
  selected: readonly Entry[],
  instead: ((reach: number) => string) | undefined,
  situation: Obstacle,
): MilepostError {
  const reach = selected.indexOf(obstacle);
  const { name, file, record } = obstacle;
  const advice = [
    'Nothing was changed.',
    !file && missingFileAdvice(obstacle),
    situation === 'has-stored' && 'The history has its down. To run that: migrate rollback --stored',
    reach > 0 && instead && `To undo only the ${count(reach, 'migration')} after it: migrate ${instead(reach)}`,
    situation === 'forcible' && FORCE_ADVICE,
  ];
  const details = { file: name, hint: advice.filter(Boolean).join('\n') };
  if (situation === 'not-stored') {
    const message = `${name} cannot be undone: its file is ${file ? 'modified' : 'missing'}, and no down is stored for it.`;
    return new MilepostError(file ? 'MODIFIED' : 'MISSING', message, details);
  }
  const why = isCovered(record)
    ? `it never ran here, since ${record?.coveredBy ? `the baseline ${record.coveredBy}` : 'a baseline'} stands for it`
    : 'it has no down';
  const message = file ? `${name} is a breakpoint: ${why}.` : `${name} cannot be undone: its file is missing.`;
  return new MilepostError(file ? 'BREAKPOINT' : 'MISSING', message, details);
}
