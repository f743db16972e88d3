import { DatabaseError } from '../../engines/database-error.js';
import { adviceOnKeys, causeOf, type FailureCause } from '../../engines/failure-cause.js';
import { type ErrorCode, type ErrorLocation, MilepostError, messageOf } from '../../errors.js';
import { positionIn } from '../../files/load-module.js';
import { locateIn } from '../../sql/script.js';
import { firstStatements } from '../../text/phrases.js';
import type { Database } from '../history/database.js';
import type { Stop } from '../history/progress.js';
import { byHandAdvice, doubtAdvice, repairCommand, stepsDone } from '../plan/advice.js';
import { type Step, statementsOf } from '../plan/step.js';

/** What a failed step has left in the database. */
export type StateAfterFailure =
  | { left: 'nothing' | 'nothing-of-the-run' | 'finished' }
  /** The database could not be asked. */
  | { left: 'unknown' }
  /** The step changed a table that has no transactions, and the history does not say so. */
  | { left: 'unrecorded-changes' }
  | { left: 'progress'; stop: Stop };

const MAY_UNDO_MORE = 'The file was modified after it was committed, so its down may undo what never ran.';

function modifiedDownAdvice({ entry }: Step): string {
  return (
    `Nothing of this down was applied. ${MAY_UNDO_MORE}\n` +
    'If an earlier up has run, undo it with the down that it had: migrate rollback --stored\n' +
    `If the file was empty when it was committed: ${repairCommand(entry, '--as pending')}`
  );
}

function locationOf(error: unknown, { entry, migration, action }: Step): ErrorLocation {
  const inStatement = error instanceof DatabaseError && error.statement && locateIn(error.statement, error.position);
  const own = inStatement || (error instanceof MilepostError ? error : {});
  const location = { file: own.file ?? entry.name, line: own.line, excerpt: own.excerpt };
  if (action?.kind !== 'code' || !migration) return location;
  // The stack of an error of ours may only reach the call around the one that failed, such as eachBatch().
  const stacks = [error, (error as { caller?: Error })?.caller];
  const isOurs = error instanceof MilepostError || error instanceof DatabaseError;
  const position = (isOurs ? stacks.reverse() : stacks).map((each) => positionIn(each, migration.path)).find(Boolean);
  const line = position?.line ?? location.line;
  // The excerpt shows the query that the code sent, so the file's line numbers do not apply to it.
  return { ...location, line, excerpt: location.excerpt && { ...location.excerpt, unnumbered: true } };
}

/** What the user must do before the next try, as the start of a sentence. */
function remedyFor(cause: FailureCause, { isStored }: Step, line: number | undefined): string {
  const place = line ? `line ${line}` : 'the migration';
  return {
    statement: line && !isStored ? `Fix ${place}` : 'Fix the cause',
    rows: `Correct the rows that do not fit${isStored ? '' : `, or make ${place} allow for them,`}`,
    timeout: "Raise `statementTimeout`, which overrides the server's and the role's limit (0 lifts it),",
    cancel: 'Find out what cancelled the statement,',
    rights: 'Connect as a user who has that right, or grant it,',
    resources: 'Give the database more disk space or memory,',
  }[cause];
}

function storedDownAdvice({ entry }: Step): string {
  return `This down is the one that the history has stored, so no edit of a file changes it. If it cannot run, undo the migration by hand, and then: ${repairCommand(entry, '--as pending')}`;
}

function stateAndRemedy(run: Database, step: Step, state: StateAfterFailure, fix: string | undefined): string {
  const { entry, direction, migration } = step;
  const again = fix ? `${fix} and run the same command again` : 'Run the same command again';
  switch (state.left) {
    case 'nothing':
      return `Nothing of this ${direction === 'up' ? 'migration' : 'down'} was applied. ${again}.`;
    case 'nothing-of-the-run':
      return `With --atomic, nothing of this run was applied. ${again}.`;
    case 'unknown':
      // If the last down did commit, the same rollback would be a new request and undo more.
      return direction === 'up'
        ? 'Once the database answers, run the same command again: it goes by the history, and says so if a statement is in doubt.'
        : 'Once the database answers, look at `migrate status`. If this migration is not yet pending, run the same command again.';
    case 'finished':
      return 'The migration itself finished, and is recorded.';
    case 'unrecorded-changes':
      return 'It changed a table that has no transactions, and those changes stay. Take them back before you run it again.';
    case 'progress':
      break;
  }
  const { stop } = state;
  if (stop.at === 'code') {
    const stays = 'Part of its work is committed, and stays.';
    return migration?.idempotent
      ? `${stays} ${again}: the code is idempotent.`
      : `${stays} Either:\n${byHandAdvice(entry, direction)}`;
  }
  if (stop.at === 'parts')
    return `These steps have run, and stay:\n${stepsDone(stop.parts)}\nLeave the file as it is. ${fix ? 'Mend the cause, such as a bad row, and run' : 'Run'} the same command again: it goes on there.`;
  if (stop.at === 'traceable') return `${again}: it looks at which tables and indexes were made, and continues there.`;
  if (stop.at === 'doubt')
    return `Statement ${stop.number} may have taken effect, wholly or in part. ${doubtAdvice(entry, stop.number)}`;
  const { done } = stop;
  if (done === 0) return `${again}.`;
  const { product, can } = run.connection;
  const why = can.transactionalSchema
    ? 'This migration is not one transaction'
    : `${product} cannot undo schema changes`;
  return `${why}, so ${firstStatements(done)} stay${done === 1 ? 's' : ''} applied.\n${again}: it continues at statement ${done + 1}.`;
}

function headlineOf(step: Step, code: ErrorCode, failure: DatabaseError | undefined, location: ErrorLocation): string {
  const statements = statementsOf(step);
  const number = failure?.statement ? statements.indexOf(failure.statement) + 1 : 0;
  const place = [number > 0 && `statement ${number} of ${statements.length}`, location.line && `line ${location.line}`]
    .filter(Boolean)
    .join(', ');
  let verb = failure && !failure.statement ? 'failed at the end of its transaction' : 'failed';
  if (failure?.kind === 'connection-lost') verb = 'lost its connection';
  if (code === 'INTERRUPTED') verb = 'was interrupted';
  return `${location.file} ${verb}${place && ` at ${place}`}`;
}

/** The advice that follows from the error itself. */
function adviceOnCause({ action, direction }: Step, error: unknown): (string | false | undefined)[] {
  const kind = error instanceof DatabaseError ? error.kind : undefined;
  return [
    (error as { hint?: string } | undefined)?.hint,
    error instanceof DatabaseError && direction === 'up' && adviceOnKeys(error),
    kind === 'contention' && 'Other traffic held a lock for longer than `lockTimeout`.',
    kind === 'needs-no-transaction' &&
      action?.kind === 'code' &&
      'Add `export const transaction = false` to run it outside a transaction.',
    /\.(raw|query|run|exec|prepare) is not a function/.test(messageOf(error)) &&
      'To send SQL, use `db.execute(sql, values)`. To read rows, use `db.all`, `db.one` or `db.value`.',
  ];
}

/** The advice that follows from what the step has left. `fix` is what the user has to do, if waiting will not help. */
function adviceOnState(
  run: Database,
  step: Step,
  state: StateAfterFailure,
  fix: string | undefined,
): (string | false | undefined)[] {
  const isModified = fix !== undefined && step.entry.state === 'modified' && !step.isStored;
  if (isModified && state.left === 'nothing') return [modifiedDownAdvice(step)];
  return [
    stateAndRemedy(run, step, state, fix),
    (state.left === 'nothing' || state.left === 'nothing-of-the-run') && step.adviceIfNothingLeft,
    fix !== undefined && step.isStored && storedDownAdvice(step),
    isModified && `Note: ${MAY_UNDO_MORE}`,
  ];
}

/** The lines of a hint that still hold where the next try starts over, and does not go on from where this one stopped. */
export function withoutAdviceToGoOn(hint = ''): string[] {
  const isAboutGoingOn =
    /same command|Nothing (of this|was changed)|stays? applied|and stays|migrate repair|the seed again/;
  return hint.split('\n').filter((line) => line !== '' && !isAboutGoingOn.test(line));
}

/** Says what failed, where, what state the database is in now, and what to do next. */
export function explainFailure(run: Database, step: Step, error: unknown, state: StateAfterFailure): MilepostError {
  const stopped: MilepostError | undefined = run.signal.aborted ? run.signal.reason : undefined;
  if (stopped?.code === 'LOCK_LOST') return stopped;
  if (error instanceof MilepostError && ['NEEDS_REPAIR', 'BREAKPOINT', 'LOCK_LOST'].includes(error.code)) return error;
  // A substitution may turn out to be impossible only when its turn comes. That is a refusal, with advice of its own.
  if (error instanceof MilepostError && step.substitutions && ['WOULD_BLOCK', 'SETTINGS'].includes(error.code))
    return Object.assign(error, { hint: `${error.hint}\n${stateAndRemedy(run, step, state, 'Fix that')}` });
  const failure = error instanceof DatabaseError ? error : undefined;
  const code = stopped?.code ?? (failure?.kind === 'connection-lost' ? 'CONNECTION_FAILED' : 'MIGRATION_FAILED');
  const location = locationOf(error, step);
  const reason = code === 'INTERRUPTED' ? undefined : messageOf(stopped ?? error).replace(`${location.file}: `, '');
  const isFault = code === 'MIGRATION_FAILED' && failure?.kind !== 'contention' && failure?.kind !== 'read-only';
  const fix = remedyFor(failure ? causeOf(failure) : 'statement', step, location.line);
  const hints = [...adviceOnCause(step, error), ...adviceOnState(run, step, state, isFault ? fix : undefined)];
  return new MilepostError(code, [headlineOf(step, code, failure, location), reason ?? []].flat().join('\n'), {
    ...location,
    reason,
    hint: hints.filter(Boolean).join('\n'),
    cause: failure?.cause ?? error,
  });
}
