import { type Part, sqlOfPart } from '../../engines/parts.js';
import { MilepostError } from '../../errors.js';
import type { Direction } from '../../migrations/markers.js';
import { locateIn, type Statement } from '../../sql/script.js';
import { shellWord } from '../../text/phrases.js';
import { hideSecrets } from '../../text/secrets.js';
import { undoingBefore } from '../history/half-done.js';
import { isHalfUndone } from '../history/history-record.js';
import { type PartsDone, partsOf } from '../history/progress.js';
import type { Entry } from './entries.js';

// This file words what a user can do about a migration that is partial or missing. Each `repair` that it names comes
// with the condition under which it is right, since the wrong one makes a migration run twice or not at all.

export function repairCommand({ id }: Entry, option: string): string {
  return `migrate repair ${shellWord(id)} ${option}`;
}

/** The two ways to end a partial migration by hand. */
export function byHandAdvice(entry: Entry, direction: Direction): string {
  const [undone, finished] = direction === 'up' ? ['pending', 'committed'] : ['committed', 'pending'];
  return (
    `  take back what it did, then: ${repairCommand(entry, `--as ${undone}`)}\n` +
    `  finish it by hand, then:     ${repairCommand(entry, `--as ${finished}`)}`
  );
}

function listOf(texts: readonly string[]): string {
  return texts.map((text) => `  ${hideSecrets(text.replace(/\s+/g, ' '))}`).join('\n');
}

/** Says what the part after those that are done may have left. One that is a transaction leaves nothing. */
function remainsOf(part: Part | undefined, position: PartsDone['position']): string | undefined {
  if (part?.kind === 'batches') return position && `up to the key ${position.last}`;
  if (part?.kind === 'copy')
    return 'begun: its triggers and its copy of the table may be there, and can make writes fail';
  return part?.kind === 'standalone'
    ? 'perhaps begun: it may have finished, and a build may have left an invalid index'
    : undefined;
}

function stepsOf({ plan, done, position }: PartsDone, isNextUntouched = false): string[] {
  const next = plan[done];
  const remains = !isNextUntouched && remainsOf(next, position);
  const begun = next && remains ? sqlOfPart(next).map((text) => `${text} (${remains})`) : [];
  return [...plan.slice(0, done).flatMap(sqlOfPart), ...begun];
}

export function stepsDone(parts: PartsDone): string {
  return listOf(stepsOf(parts)) || '  none';
}

/** What a repair has removed: all that the next part had left, and what these statements take back. */
interface Removed {
  isNextUntouched?: boolean;
  undone?: readonly string[];
}

/** Gives the SQL that takes back the change that is half made, with a heading, or nothing if there is none. */
export function undoAdvice({ plan, done }: PartsDone, { isNextUntouched, undone = [] }: Removed = {}): string {
  const next = plan[done];
  const own = next?.kind === 'standalone' && !isNextUntouched ? (next.undo ?? []) : [];
  const undoing = [own, undoingBefore(plan, done)].flat().filter((text) => !undone.includes(text));
  return undoing.length > 0
    ? `This takes back the change that is half made:\n${listOf(undoing.map((text) => `${text};`))}\n`
    : '';
}

/** Names all that some parts have left. It is empty if they have left nothing. */
export function halfDoneAdvice(parts: PartsDone, removed: Removed = {}): string {
  const remaining = parts.plan.filter(({ undo }, i) => i >= parts.done || !removed.undone?.includes(undo ?? ''));
  const done = parts.done - (parts.plan.length - remaining.length);
  const steps = stepsOf({ ...parts, plan: remaining, done }, removed.isNextUntouched);
  return steps.length > 0 ? `These steps have run:\n${listOf(steps)}\n${undoAdvice(parts, removed)}`.trimEnd() : '';
}

/** The same for a migration, as lines that follow other advice. */
export function leftoversAdvice({ record }: Entry): string {
  const { progress } = record ?? {};
  if (!progress) return '';
  const { done, total } = progress;
  const parts = partsOf(progress);
  const lines = [
    done > 0 && `Of its ${total} statements, the first ${done > 1 ? `${done} have` : 'has'} run.`,
    parts && halfDoneAdvice(parts),
  ];
  return lines.flatMap((line) => (line ? `\n${line}` : [])).join('');
}

export function doubtAdvice(entry: Entry, number: number): string {
  return (
    'Look at the database, then say what you found:\n' +
    `  it took effect: ${repairCommand(entry, `--resume-at ${number + 1}`)}\n` +
    `  it did not:     ${repairCommand(entry, `--resume-at ${number}`)}`
  );
}

export function missingFileAdvice({ id }: Entry): string {
  return `Restore the file. If it has a new name: migrate repair <new name> --renamed-from ${shellWord(id)}`;
}

/** `statement` is absent if the file no longer has the statement that was sent. */
export function doubtError(entry: Entry, number: number, statement?: Statement): MilepostError {
  const location = statement && locateIn(statement);
  const where = location?.line ? `, line ${location.line},` : '';
  return new MilepostError(
    'NEEDS_REPAIR',
    `It is not known whether statement ${number} of ${entry.name}${where} took effect: it was sent, but its end was never recorded.`,
    { file: entry.name, ...location, hint: doubtAdvice(entry, number) },
  );
}

/** The error for a partial migration that stands in a command's way. */
export function partialMigrationError(entry: Entry): MilepostError {
  const { name, file, record } = entry;
  const isUp = !isHalfUndone(record);
  const command = record?.request ?? (isUp ? 'commit' : 'rollback');
  const online = record?.progress?.parts && /^(commit|rollback)\b/.test(command) ? ' --online' : '';
  const finish =
    file || command.endsWith('--stored')
      ? `Finish it with \`migrate ${command}${online}\`. Or:`
      : `Its file is gone. ${missingFileAdvice(entry)}\nOtherwise:`;
  return new MilepostError('NEEDS_REPAIR', `${name} is half ${isUp ? 'committed' : 'undone'}.`, {
    file: name,
    hint: `Nothing was changed. ${finish}\n${byHandAdvice(entry, isUp ? 'up' : 'down')}${leftoversAdvice(entry)}`,
  });
}
