import { catalogueFor } from '../engines/engines.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { plain, type SchemaChange } from '../engines/schema/transition.js';
import { MilepostError } from '../errors.js';
import type { Direction } from '../migrations/markers.js';
import type { Dialect } from '../sql/dialect.js';
import { compareModels } from './compare.js';
import { findTable, type Rename, renameChange } from './renames.js';
import type { Replay } from './replay.js';

interface Derived {
  changes: SchemaChange[];
  /** The schema after the renames alone. */
  renamed: SchemaModel;
}

const WORDING = { expected: 'should be', extra: 'should not be there' };
/**
 * A server may tidy up on its own, such as an index that it made for a foreign key, so one more round may be needed.
 */
const ROUNDS = 2;

function cannot(direction: Direction, reasons: readonly string[], cause?: unknown): MilepostError {
  return new MilepostError('NOT_EXPRESSIBLE', [`The ${direction} cannot be written:`, ...reasons].join('\n'), {
    hint: 'No file was written. Make that change in a migration of your own, and generate the rest after it.',
    cause,
  });
}

/** Statements as a script, each under the comments that its reader must see. */
export async function scriptOf(changes: readonly SchemaChange[], { name, rules }: Dialect): Promise<string> {
  const { ddl } = await catalogueFor(name);
  const settings = plain(...(ddl.stringSettings?.(changes.map(({ sql }) => sql).join(), rules) ?? []));
  const comment =
    (lead: string) =>
    (note: string): string =>
      `-- ${lead}${note.replace(/\s+/g, ' ')}.`;
  const blocks = [...settings, ...changes].map(({ sql, loses = [], cautions = [] }) =>
    [...loses.map(comment('DATA LOSS: ')), ...cautions.map(comment('Note: ')), ddl.terminated(sql)].join('\n'),
  );
  return blocks
    .map((block, i) => (i > 0 && (block.includes('\n') || blocks[i - 1]?.includes('\n')) ? `\n${block}` : block))
    .join('\n');
}

/** Runs a script on the scratch database, and throws unless the schema is then `target`. */
export async function prove(replay: Replay, script: string, direction: Direction, target: SchemaModel): Promise<void> {
  await run(replay, script, direction);
  assertReached(await replay.read(), target, direction);
}

async function run(replay: Replay, script: string, direction: Direction): Promise<void> {
  await replay.applyScript({ text: script, file: `the ${direction}` }).catch((error) => {
    if (!(error instanceof MilepostError) || error.code !== 'MIGRATION_FAILED') throw error;
    throw Object.assign(cannot(direction, error.message.split('\n').slice(1), error.cause), {
      excerpt: error.excerpt && { ...error.excerpt, unnumbered: true },
    });
  });
}

function assertReached(actual: SchemaModel, target: SchemaModel, direction: Direction): void {
  const uncovered = (a: SchemaModel, b: SchemaModel): string[] =>
    a.notCovered.filter((name) => !b.notCovered.includes(name)).map((name) => `${name} is not covered`);
  const left = [
    ...compareModels(target, actual, WORDING).map(({ message }) => message),
    ...uncovered(actual, target),
    ...uncovered(target, actual),
  ];
  if (left.length > 0) throw cannot(direction, left);
}

export function isReached(actual: SchemaModel, target: SchemaModel): boolean {
  return compareModels(target, actual, WORDING).length === 0 && String(actual.notCovered) === String(target.notCovered);
}

/**
 * Finds the statements that take the scratch database to `target`, and runs them there. Renames are run first and the
 * schema is read again, so that the server itself rewrites whatever refers to the old names.
 */
export async function derive(
  replay: Replay,
  target: SchemaModel,
  renames: readonly Rename[],
  direction: Direction,
): Promise<Derived> {
  const { clauses, ddl, alter } = await catalogueFor(target.engine);
  const changes: SchemaChange[] = [];
  let renamed = await replay.read();
  for (const rename of renames) {
    const table = findTable(renamed, rename.table);
    const action =
      table && rename.column !== undefined
        ? ddl.renameColumn?.(table, rename.column, rename.to, replay.run.connection)
        : undefined;
    changes.push(renameChange(rename, clauses, action));
    await run(replay, await scriptOf(changes.slice(-1), replay.dialect), direction);
    renamed = await replay.read();
  }
  let state = renamed;
  for (let round = 0; round < ROUNDS && !isReached(state, target); round++) {
    const next = alter({ from: state, to: target, direction });
    await run(replay, await scriptOf(next, replay.dialect), direction);
    changes.push(...next);
    state = await replay.read();
  }
  assertReached(state, target, direction);
  return { changes, renamed };
}
