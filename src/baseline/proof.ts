import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Fact } from '../engines/schema/beyond-model.js';
import { MilepostError, reasonOf } from '../errors.js';
import { changesBetween, type RowChange } from '../sample-rows/row-changes.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import type { Replay } from '../scratch/replay.js';
import { asLoaded, type BaselineFile } from './baseline-file.js';
import { cannotReproduce, readRows } from './dump.js';

export async function runBaseline(replay: Replay, file: BaselineFile, sql: string): Promise<void> {
  const { config } = replay.run;
  await replay.applyScript(asLoaded(file, sql, config, replay.dialect)).catch((error) => {
    if (!(error instanceof MilepostError) || error.code !== 'MIGRATION_FAILED') throw error;
    throw Object.assign(cannotReproduce([reasonOf(error)], error.cause), {
      excerpt: error.excerpt && { ...error.excerpt, unnumbered: true },
    });
  });
}

/** Runs a baseline's SQL on a scratch database, and gives how the rows there differ from those that it should have. */
export async function tryBaseline(
  replay: Replay,
  file: BaselineFile,
  sql: string,
  wanted: Snapshot,
): Promise<RowChange[]> {
  const { connection } = replay.run;
  await runBaseline(replay, file, sql);
  return changesBetween(
    wanted,
    await readRows(
      connection,
      [...wanted.values()].map(({ table }) => table),
    ),
  );
}

export async function factsIn(
  connection: Connection,
  natures: readonly Fact['nature'][] = ['definition', 'right', 'rows'],
): Promise<Fact[]> {
  return (await (await catalogueFor(connection.dialect.name)).beyondModel?.facts(connection, natures)) ?? [];
}

/** Returns the subject of each fact that differs between the two lists, or that only one of them has. */
export function differingFacts(wanted: readonly Fact[], found: readonly Fact[], only?: Fact['nature']): string[] {
  const [a, b] = [wanted, found].map((facts) => new Map(facts.map(({ subject, value }) => [subject, value])));
  const differing = [...wanted, ...found].filter(
    ({ subject, nature }) => nature === (only ?? nature) && a?.get(subject) !== b?.get(subject),
  );
  return [...new Set(differing.map(({ subject }) => subject))];
}

/** Returns one warning that lists what the baseline does not keep, or none if the list is empty. */
export function notKeptNotes(subjects: readonly string[]): string[] {
  return subjects.length > 0 ? [`The baseline does not keep ${[...new Set(subjects)].join('; ')}.`] : [];
}
