import { sqlOfPart } from '../../engines/parts.js';
import { MilepostError } from '../../errors.js';
import type { Direction } from '../../migrations/markers.js';
import { locateIn, type Statement } from '../../sql/script.js';
import { shellWord } from '../../text/phrases.js';
import { hideSecrets } from '../../text/secrets.js';
import { isHalfUndone } from '../history/history-record.js';
import type { PartsDone } from '../history/progress.js';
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

export function stepsDone({ plan, done, position }: PartsDone): string {
  const begun = position ? plan.slice(done, done + 1).flatMap(sqlOfPart) : [];
  const steps = [
    ...plan.slice(0, done).flatMap(sqlOfPart),
    ...begun.map((text) => `${text} (up to the key ${position?.last})`),
  ];
  return steps.map((text) => `  ${hideSecrets(text.replace(/\s+/g, ' '))}`).join('\n') || '  none';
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
  const finish =
    file || command.endsWith('--stored')
      ? `Finish it with \`migrate ${command}\`. Or:`
      : `Its file is gone. ${missingFileAdvice(entry)}\nOtherwise:`;
  return new MilepostError('NEEDS_REPAIR', `${name} is half ${isUp ? 'committed' : 'undone'}.`, {
    file: name,
    hint: `Nothing was changed. ${finish}\n${byHandAdvice(entry, isUp ? 'up' : 'down')}`,
  });
}
