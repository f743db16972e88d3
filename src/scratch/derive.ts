import { catalogueFor } from '../engines/engines.js';
import { attributeChanges } from '../engines/schema/attributes.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { plain, type SchemaChange } from '../engines/schema/transition.js';
import { MilepostError, reasonOf } from '../errors.js';
import type { Direction } from '../migrations/markers.js';
import { compareModels, type Difference } from '../schema/compare.js';
import { findTable, movedGrants, type Rename, renameChange } from '../schema/renames.js';
import { withoutAttributes, withoutRights, withoutServerDetails, withRightsKept } from '../schema/rights.js';
import type { Dialect } from '../sql/dialect.js';
import type { Replay } from './replay.js';

interface Derived {
  changes: SchemaChange[];
  /** The schema after the renames alone. */
  renamed: SchemaModel;
  /** The schema that the changes reach, with its rights. */
  reached: SchemaModel;
}

const WORDING = { expected: 'should be', extra: 'should not be there' };
/**
 * A server may tidy up on its own, such as an index that it made for a foreign key, and some changes must be made
 * before others can be found. So more rounds may be needed.
 */
const ROUNDS = 3;

function cannot(direction: Direction, reasons: readonly string[], cause?: unknown): MilepostError {
  return new MilepostError('NOT_EXPRESSIBLE', [`The ${direction} cannot be written:`, ...reasons].join('\n'), {
    hint: 'No file was written. Make that change in a migration of your own, and generate the rest after it.',
    cause,
    reason: reasons.join('\n'),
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
  const before = replay.run.config.ignore && (await replay.readParted()).leftAlone;
  await run(replay, script, direction);
  const { own, leftAlone } = await replay.readParted('with-rights');
  assertReached(own, target, direction);
  const touched = before ? compareModels(withoutRights(before), withoutRights(leftAlone), WORDING) : [];
  const harmed = touched.filter(({ expected, actual }) => expected !== null && actual === null);
  if (harmed.length > 0)
    throw cannot(
      direction,
      harmed.map(({ kind, object }) => `${kind} ${object}, which \`ignore\` names, would be lost`),
    );
}

/**
 * Throws unless an up, and the repeatable migrations after it, can run on a database that has had none of those yet.
 */
export async function proveOnNewDatabase(
  replay: Replay,
  script: string,
  runRepeatables: () => Promise<unknown>,
): Promise<void> {
  await run(replay, script, 'up')
    .then(runRepeatables)
    .catch((error: MilepostError) => {
      if (error.code !== 'NOT_EXPRESSIBLE' && error.code !== 'MIGRATION_FAILED') throw error;
      const failure = cannot(
        'up',
        [
          'A new database, which runs the repeatable migrations last, would fail:',
          error.file ? error.message : reasonOf(error),
        ],
        error.cause,
      );
      throw Object.assign(failure, {
        hint: 'No file was written. Make that change in the repeatable migration that it depends on.',
      });
    });
}

async function run(replay: Replay, script: string, direction: Direction): Promise<void> {
  await replay.applyScript({ text: script, file: `the ${direction}` }).catch((error) => {
    if (!(error instanceof MilepostError) || error.code !== 'MIGRATION_FAILED') throw error;
    throw Object.assign(cannot(direction, [reasonOf(error)], error.cause), {
      excerpt: error.excerpt && { ...error.excerpt, unnumbered: true },
    });
  });
}

/** Lists how a schema differs from the one that it should be. */
export function differencesFrom(target: SchemaModel, actual: SchemaModel, wording = WORDING): Difference[] {
  return compareModels(withoutServerDetails(target), withoutServerDetails(actual), wording);
}

function assertReached(actual: SchemaModel, target: SchemaModel, direction: Direction): void {
  const left = differencesFrom(target, actual).map(({ message }) => message);
  if (left.length > 0) throw cannot(direction, left);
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
  rights: 'as-in-target' | 'kept',
): Promise<Derived> {
  const { clauses, ddl, alter } = await catalogueFor(target.engine);
  const changes: SchemaChange[] = [];
  let renamed = await replay.read('with-rights');
  for (const rename of renames) {
    const table = findTable(renamed, rename.table);
    const action =
      table && rename.column !== undefined
        ? ddl.renameColumn?.(table, rename.column, rename.to, replay.run.connection)
        : undefined;
    const [revokes, grants] = table && ddl.leavesGrantsBehind ? movedGrants(table, rename, clauses) : [[], []];
    const next = [...plain(...revokes), renameChange(rename, clauses, action), ...plain(...grants)];
    await run(replay, await scriptOf(next, replay.dialect), direction);
    changes.push(...next);
    renamed = await replay.read('with-rights');
  }
  let state = renamed;
  const goal = (): SchemaModel => (rights === 'kept' ? withRightsKept(target, renamed, state) : target);
  const repeat = async (nextChanges: () => SchemaChange[]): Promise<void> => {
    for (let round = 0; round < ROUNDS; round++) {
      const next = nextChanges();
      if (next.length === 0) return;
      await run(replay, await scriptOf(next, replay.dialect), direction);
      changes.push(...next);
      state = await replay.read('with-rights');
    }
  };
  const bare = (model: SchemaModel): SchemaModel => ({
    ...withoutAttributes(model, ddl.setOwner ? 'dropped' : 'kept'),
    fingerprints: [],
  });
  await repeat(() =>
    differencesFrom(bare(goal()), bare(state)).length > 0 ? alter({ from: state, to: goal(), direction }) : [],
  );
  assertReached(bare(state), bare(goal()), direction);
  await repeat(() => {
    const { first, grants } = attributeChanges(state, goal(), ddl);
    return plain(...(first.length > 0 ? first : grants));
  });
  assertReached(state, goal(), direction);
  return { changes, renamed, reached: state };
}
