import type { BatchPosition, Part } from '../../engines/parts.js';
import type { Direction } from '../../migrations/markers.js';
import { checksumOf } from '../../sql/checksum.js';
import type { Statement } from '../../sql/script.js';
import { fromStored, type StoredPart, toStored } from './stored-parts.js';

/**
 * How far a migration has got that does not run as one transaction. It is stored as JSON in users' databases.
 * Modules outside this folder read only `direction`, and ask the functions here what the rest means.
 */
export interface Progress {
  direction: Direction;
  /** The first `done` of `total` statements have taken effect, and `checksum` covers those. */
  done: number;
  total: number;
  checksum?: string;
  /** The 1-based number of a statement that was sent but whose end was not recorded, and the checksum up to it. */
  running?: number;
  runningChecksum?: string;
  /**
   * All statements after `done` up to `running` were sent together, and each creates a table or index that was not
   * there before. Only history format 1 has this.
   */
  traceable?: true;
  /** The migration is code, and may have committed some of its work. */
  code?: true;
  /** The statements after `done` up to `running` are being run as these parts. */
  parts?: Omit<PartsDone, 'plan'> & { plan: StoredPart[] };
}

/** The parts that replace some statements, of which the first `done` have taken effect. */
export interface PartsDone {
  plan: Part[];
  done: number;
  /** How far the next part has got, if it is batches. */
  position?: BatchPosition;
}

/** Where a partial migration stopped. */
export type Stop =
  | { at: 'code' }
  | { at: 'statement'; done: number }
  /** It is not known whether the statement with this 1-based number took effect. */
  | { at: 'doubt'; number: number }
  /** Only some of the parts that replace the statements after `done` have run. */
  | { at: 'parts'; done: number; parts: PartsDone }
  /** The catalogue tells how many of the statements after `done`, up to `last`, took effect. */
  | { at: 'traceable'; done: number; last: number };

/** Where a run takes up a partial migration. */
export interface ResumePoint {
  /** The number of statements that are known to have taken effect. */
  done: number;
  /** The 1-based number of a later statement whose outcome must be found out first. */
  doubt?: number;
  /** The statements up to `doubt` go on with these parts. */
  parts?: PartsDone;
}

export function codeStarted(direction: Direction): Progress {
  return { direction, done: 0, total: 0, code: true };
}

/** The progress of a script whose first `done` statements have taken effect. */
export function progressAfter(direction: Direction, statements: readonly Statement[], done: number): Progress {
  return { direction, done, total: statements.length, checksum: checksumOf(statements, done) };
}

/** The progress to store before the statement with this 1-based number is sent. */
export function withStatementSent(progress: Progress, statements: readonly Statement[], number: number): Progress {
  return { ...progress, running: number, runningChecksum: checksumOf(statements, number) };
}

/** What is left once the code, or the statement in doubt, is known to have changed nothing. Null if nothing is. */
export function withoutDoubt({ direction, done, total, checksum }: Progress): Progress | null {
  return done > 0 ? { direction, done, total, checksum } : null;
}

export function withParts(progress: Progress, parts: PartsDone): Progress {
  return { ...progress, parts: { ...parts, plan: parts.plan.map(toStored) } };
}

export function partsOf({ parts }: Progress): PartsDone | undefined {
  return parts && { ...parts, plan: parts.plan.map(fromStored) };
}

export function stopOf(progress: Progress): Stop {
  const { code, done, running, traceable } = progress;
  const parts = partsOf(progress);
  if (code) return { at: 'code' };
  if (parts) return { at: 'parts', done, parts };
  if (running === undefined) return { at: 'statement', done };
  return traceable ? { at: 'traceable', done, last: running } : { at: 'doubt', number: running };
}

/** The progress as `status` reports it. */
export function publicProgress(progress: Progress): {
  direction: Direction;
  done: number;
  total: number;
  inDoubt: boolean;
} {
  const { direction, done, total } = progress;
  return { direction, done, total, inDoubt: !['statement', 'parts'].includes(stopOf(progress).at) };
}

/** Whether the statements that ran or were sent, of which there must be some, are the first ones of this script. */
export function isProgressOf(
  { done, checksum, running, runningChecksum }: Progress,
  statements: readonly Statement[],
): boolean {
  if (running !== undefined) return running <= statements.length && checksumOf(statements, running) === runningChecksum;
  return done > 0 && checksumOf(statements, done) === checksum;
}

/** `hasCreated` asks the catalogue whether a traceable statement took effect. */
export async function resumePointOf(
  progress: Progress,
  statements: readonly Statement[],
  hasCreated: (statement: Statement) => Promise<boolean>,
): Promise<ResumePoint> {
  const { done, running, traceable } = progress;
  if (!traceable) return { done, doubt: running, parts: partsOf(progress) };
  let traced = done;
  while (traced < Number(running) && (await hasCreated(statements[traced] as Statement))) traced++;
  return { done: traced };
}
