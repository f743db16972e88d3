import type { Connection } from '../../engines/connection.js';
import { type ErrorCode, MilepostError } from '../../errors.js';
import type { Statement } from '../../sql/script.js';
import { temporaryTables } from '../../sql/statements/table-tracker.js';
import { firstStatements } from '../../text/phrases.js';
import { type Progress, partsOf, type ResumePoint, resumePointOf } from '../history/progress.js';
import { type Obstacle, obstacleToResuming } from '../history/resume-obstacle.js';
import { byHandAdvice, doubtError, leftoversAdvice, repairCommand, stepsDone, undoAdvice } from './advice.js';
import { progressBefore, type Step, statementsOf } from './step.js';

function refusalFor(obstacle: Obstacle, { entry, direction }: Step, progress: Progress): MilepostError {
  const parts = partsOf(progress);
  // The refusal of an edit to the half-done statement lists the steps itself.
  const leftovers = obstacle.reason === 'edited-after-sending' ? '' : leftoversAdvice(entry);
  const refusal = (message: string, advice: string, code: ErrorCode = 'NEEDS_REPAIR'): MilepostError =>
    new MilepostError(code, `${entry.name} ${message}`, {
      file: entry.name,
      hint: `Nothing was changed. ${advice}\n${byHandAdvice(entry, direction)}${leftovers}`,
    });
  const resumeAt = `\`${repairCommand(entry, '--resume-at <n>')}\``;
  switch (obstacle.reason) {
    case 'code':
      return refusal(
        'is code that stopped part-way, and it is not known how far it got.',
        'If it is safe to run again, add `export const idempotent = true`. Otherwise:',
      );
    case 'edited':
      return refusal(
        `was edited somewhere in ${firstStatements(obstacle.done)}, which already ran.`,
        `Restore that part, or give the first statement that has not run to ${resumeAt}, or:`,
        'MODIFIED',
      );
    case 'temporary-table':
      return refusal(
        `cannot be resumed: its temporary table ${obstacle.table} went with the earlier connection.`,
        'Either:',
      );
    case 'edited-after-sending':
      if (parts)
        return refusal(
          'was edited while one of its statements was half done.',
          `These steps have run:\n${stepsDone(parts)}\nRestore the file to go on. Or take them back, then: ${repairCommand(entry, `--resume-at ${obstacle.first}`)}\n${undoAdvice(parts)}Otherwise:`,
        );
      if (obstacle.first === obstacle.last) return doubtError(entry, obstacle.last);
      return refusal(
        `was edited somewhere in statements ${obstacle.first} to ${obstacle.last}, which were sent but whose end was never recorded.`,
        `Restore that part, or give the first of them that did not take effect to ${resumeAt}, or:`,
      );
  }
}

/** Whether these statements have only set up their connection and made empty temporary tables, which went with it. */
function leftNothing(statements: readonly Statement[]): boolean {
  return statements.every(
    (each) => each.effect === 'session' || (temporaryTables([each]).length > 0 && !/\b(SELECT|AS)\b/i.test(each.text)),
  );
}

/** Finds where a step takes up its partial migration, if it has one. Refuses where that could repeat or skip work. */
export async function planResume({ resumption }: Connection, step: Step): Promise<ResumePoint | undefined> {
  const progress = progressBefore(step);
  if (!progress) return undefined;
  const statements = statementsOf(step);
  const isIdempotentCode = step.action?.kind === 'code' && step.migration?.idempotent === true;
  const obstacle = obstacleToResuming(progress, statements, isIdempotentCode);
  if (obstacle?.reason === 'temporary-table' && leftNothing(statements.slice(0, progress.running ?? progress.done)))
    return { done: 0 };
  if (obstacle) throw refusalFor(obstacle, step, progress);
  const point = await resumePointOf(
    progress,
    statements,
    async (each) => (await resumption.hasCreated?.(each)) ?? false,
  );
  const { doubt } = point;
  // After a USE or a new search path, the catalogue can be asked only once the run has set those again.
  if (doubt === undefined || point.parts || statements.slice(0, doubt).some(({ effect }) => effect === 'session'))
    return point;
  const statement = statements[doubt - 1] as Statement;
  if ((await resumption.outcomeOf(statement)) === 'unknown') throw doubtError(step.entry, doubt, statement);
  return point;
}
