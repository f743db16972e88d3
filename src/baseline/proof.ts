import { MilepostError } from '../errors.js';
import type { Replay } from '../schema/replay.js';
import { changesBetween, type RowChange } from '../schema/rows/row-changes.js';
import type { Snapshot } from '../schema/rows/snapshot.js';
import { asLoaded, type BaselineFile } from './baseline-file.js';
import { cannotReproduce, readRows } from './dump.js';

/** Runs a baseline's SQL on a scratch database, and gives how the rows there differ from those that it should have. */
export async function tryBaseline(
  replay: Replay,
  file: BaselineFile,
  sql: string,
  wanted: Snapshot,
): Promise<RowChange[]> {
  const { config, connection } = replay.run;
  await replay.applyScript(asLoaded(file, sql, config, replay.dialect)).catch((error) => {
    if (!(error instanceof MilepostError) || error.code !== 'MIGRATION_FAILED') throw error;
    throw Object.assign(cannotReproduce(error.message.split('\n').slice(1), error.cause), {
      excerpt: error.excerpt && { ...error.excerpt, unnumbered: true },
    });
  });
  return changesBetween(
    wanted,
    await readRows(
      connection,
      [...wanted.values()].map(({ table }) => table),
    ),
  );
}
