import { checksumOf } from '../../sql/checksum.js';
import type { Statement } from '../../sql/script.js';
import { temporaryTables } from '../../sql/statements/table-tracker.js';
import { isProgressOf, type Progress } from './progress.js';

/** Why running a partial migration again could repeat or skip work. */
export type Obstacle =
  | { reason: 'code' }
  | { reason: 'edited'; done: number }
  | { reason: 'edited-after-sending'; first: number; last: number }
  | { reason: 'temporary-table'; table: string };

/** Finds what forbids going on with a migration as its file is now. Code has no statements. */
export function obstacleToResuming(
  progress: Progress,
  statements: readonly Statement[],
  isIdempotentCode: boolean,
): Obstacle | undefined {
  const { code, done, checksum, running } = progress;
  if (code) return isIdempotentCode ? undefined : { reason: 'code' };
  if (done > 0 && checksumOf(statements, done) !== checksum) return { reason: 'edited', done };
  const table = temporaryTables(statements.slice(0, done)).find((name) =>
    statements.slice(done).some(({ text }) => text.toLowerCase().includes(name)),
  );
  if (table !== undefined) return { reason: 'temporary-table', table };
  if (running === undefined || isProgressOf(progress, statements)) return undefined;
  return {
    reason: 'edited-after-sending',
    first: progress.traceable || progress.parts ? done + 1 : running,
    last: running,
  };
}
