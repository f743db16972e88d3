import type { Connection } from '../../engines/connection.js';
import { MilepostError } from '../../errors.js';
import { checksumOf } from '../../sql/checksum.js';
import { lineOf, locateIn, type Statement } from '../../sql/script.js';
import { temporaryTables } from '../../sql/table-changes.js';
import { firstStatements, shellWord } from '../../text/phrases.js';
import type { Progress } from '../history/history-record.js';
import type { Entry } from './entries.js';

interface Resumable {
  entry: Entry;
  direction: Progress['direction'];
  action?: { kind: 'code' } | { kind: 'sql'; statements: Statement[] };
  migration?: { idempotent: boolean };
}

export function repairCommand({ id }: Entry, option: string): string {
  return `migrate repair ${shellWord(id)} ${option}`;
}

/** The two ways to end a partial migration by hand. */
export function byHandAdvice(entry: Entry, direction: Progress['direction']): string {
  const [undone, finished] = direction === 'up' ? ['pending', 'committed'] : ['committed', 'pending'];
  return (
    `  take back what it did, then: ${repairCommand(entry, `--as ${undone}`)}\n` +
    `  finish it by hand, then:     ${repairCommand(entry, `--as ${finished}`)}`
  );
}

export function doubtAdvice(entry: Entry, running: number): string {
  return (
    'Look at the database, then say what you found:\n' +
    `  it took effect: ${repairCommand(entry, `--resume-at ${running + 1}`)}\n` +
    `  it did not:     ${repairCommand(entry, `--resume-at ${running}`)}`
  );
}

export function doubtError(entry: Entry, running: number, statement: Statement | undefined): MilepostError {
  const where = statement && lineOf(statement) ? `, line ${lineOf(statement)},` : '';
  return new MilepostError(
    'NEEDS_REPAIR',
    `It is not known whether statement ${running} of ${entry.name}${where} took effect: it was sent, but its end was never recorded.`,
    {
      file: entry.name,
      ...(statement && locateIn(statement)),
      hint: doubtAdvice(entry, running),
    },
  );
}

/** Refuses to go on with a partial migration where that could repeat or skip work. */
export async function assertResumable(
  { connection }: { connection: Connection },
  { entry, direction, action, migration }: Resumable,
): Promise<void> {
  const progress = entry.record?.progress;
  if (progress?.direction !== direction) return;
  const refuse = (message: string, advice: string): MilepostError =>
    new MilepostError('NEEDS_REPAIR', `${entry.name} ${message}`, {
      file: entry.name,
      hint: `Nothing was changed. ${advice}\n${byHandAdvice(entry, direction)}`,
    });
  if (progress.code) {
    if (action?.kind === 'code' && migration?.idempotent) return;
    throw refuse(
      'is code that stopped part-way, and it is not known how far it got.',
      'If it is safe to run again, add `export const idempotent = true`. Otherwise:',
    );
  }
  const { done, running, traceable } = progress;
  const statements = action?.kind === 'sql' ? action.statements : [];
  if (done > 0 && checksumOf(statements, done) !== progress.checksum) {
    const error = refuse(
      `was edited somewhere in ${firstStatements(done)}, which already ran.`,
      `Restore that part, or say where to go on with \`${repairCommand(entry, '--resume-at <n>')}\`, or:`,
    );
    throw new MilepostError('MODIFIED', error.message, error);
  }
  const [lost] = temporaryTables(statements.slice(0, done));
  const stillNeeded =
    lost !== undefined && statements.slice(done).some(({ text }) => text.toLowerCase().includes(lost));
  if (stillNeeded)
    throw refuse(`cannot be resumed: its temporary table ${lost} went with the earlier connection.`, 'Either:');
  if (running === undefined) return;
  const statement = statements[running - 1];
  const isSame = statement !== undefined && checksumOf(statements, running) === progress.runningChecksum;
  if (!isSame && traceable && running > done + 1) {
    throw refuse(
      `was edited somewhere in statements ${done + 1} to ${running}, which were sent but whose end was never recorded.`,
      `Restore that part, or give the first of them that did not take effect to \`${repairCommand(entry, '--resume-at <n>')}\`, or:`,
    );
  }
  if (!isSame) throw doubtError(entry, running, undefined);
  if (traceable) return;
  // After a USE or a new search path, the answer has to wait until those are set again.
  const settled = statements.slice(0, running).every(({ effect }) => effect !== 'session');
  if (settled && (await connection.resumption.outcomeOf(statement)) === 'unknown')
    throw doubtError(entry, running, statement);
}

/** Counts as done those traceable statements whose tables and indexes are there. The run stores that when it resumes. */
export async function traceProgress(
  { resumption }: Connection,
  { entry, direction, action }: Resumable,
): Promise<void> {
  const progress = entry.record?.progress;
  if (!progress?.traceable || progress.direction !== direction || action?.kind !== 'sql') return;
  for (const statement of action.statements.slice(progress.done, progress.running)) {
    if (!(await resumption.hasCreated?.(statement))) break;
    progress.checksum = checksumOf(action.statements, ++progress.done);
  }
}
