import { catalogueFor } from '../engines/engines.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { MilepostError, reasonOf } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import { findTable, inverseOf, renamesIn } from '../schema/renames.js';
import { derive, scriptOf } from '../scratch/derive.js';
import type { Replay } from '../scratch/replay.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { isOpaque } from '../sql/opaque.js';
import { lineOf, type Statement } from '../sql/script.js';
import { isTableKind } from '../sql/statements/objects.js';
import type { Action, Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { TableTracker } from '../sql/statements/table-tracker.js';
import { type QualifiedName, tokensOf } from '../sql/tokens.js';

/** A down that has been proven on the scratch database, or the reason that there is none. */
export type Suggestion = { down: string } | { declined: string };

const HIDDEN_WRITE = /\b(INSERT\s+(\w+\s+)?INTO|UPDATE\s+\S+\s+(\w+\s+)?SET|DELETE\s+FROM|TRUNCATE|PERFORM)\b/i;

/** Whether a statement runs a function, a procedure or a block that may write. */
function mayWriteUnseen(statement: Statement, all: readonly Statement[]): boolean {
  const { verb, text } = statement;
  if (verb === 'SELECT' || verb === 'WITH') return /\w\s*\(/.test(text);
  if (!isOpaque(statement) && verb !== 'EXECUTE') return false;
  const called = tokensOf(statement, 2)[1]?.text ?? '(';
  const isOwnProcedure = all.some((other) => other.verb === 'CREATE' && other.text.includes(called));
  return (verb === 'CALL' && !isOwnProcedure) || all.some((other) => HIDDEN_WRITE.test(other.text));
}

function destroysData(action: Action): boolean {
  if (action.kind === 'partition') return /^(DROP|TRUNCATE) /.test(action.verb);
  return action.kind === 'drop-column' || (action.kind === 'table-setting' && action.setting.startsWith('DROP '));
}

/**
 * What a statement does to data that was there before, if anything. That includes what is dropped and made again,
 * which no comparison of schemas shows.
 */
function effectOnData(operation: Operation, isOld: (table: QualifiedName) => boolean): string | undefined {
  switch (operation.kind) {
    case 'query':
      return operation.writes.some(({ verb, tables }) => verb !== 'insert' || tables.some(isOld))
        ? 'changes data'
        : undefined;
    case 'truncate':
      return 'changes data';
    case 'drop':
      return isTableKind(operation.object) && operation.names.some(isOld) ? 'destroys data' : undefined;
    case 'create-table':
      return operation.orReplace && isOld(operation.table) ? 'destroys data' : undefined;
    case 'alter-table':
      if (operation.actions.some(destroysData)) return 'destroys data';
      return operation.actions.some((action) => action.kind === 'set-type' && action.using)
        ? 'changes data'
        : undefined;
    default:
      return undefined;
  }
}

/** Declines where the up's statements show that a down could not bring everything back. */
export function objectionTo({ up }: Migration, before: SchemaModel): string | undefined {
  if (up.kind === 'code') return 'its up is code, which may change data';
  const tracker = new TableTracker({
    ownSchemas: ['public', 'main'],
    ignoresCase: DIALECTS[before.engine].namesIgnoreCase,
  });
  const isOld = (name: QualifiedName): boolean => {
    const { original } = tracker.get(name);
    return original !== undefined && findTable(before, original) !== undefined;
  };
  for (const statement of up.statements) {
    const operation = operationOf(statement);
    const effect = effectOnData(operation, isOld) ?? (mayWriteUnseen(statement, up.statements) && 'may change data');
    tracker.note(operation);
    if (effect) return `its ${statement.verb}${lineOf(statement) ? ` on line ${lineOf(statement)}` : ''} ${effect}`;
  }
  return undefined;
}

/** Derives a down for a migration whose up has just run. It leaves the scratch database somewhere between the two. */
export async function suggestDown(replay: Replay, { up }: Migration, before: SchemaModel): Promise<Suggestion> {
  const { alter } = await catalogueFor(before.engine);
  const renames = up.kind === 'sql' ? renamesIn(up.statements) : [];
  try {
    const { changes, renamed } = await derive(
      replay,
      before,
      inverseOf(renames),
      'down',
      replay.run.config.rights ? 'as-in-target' : 'kept',
    );
    const [loss] = alter({ from: before, to: renamed, direction: 'up' }).flatMap(({ loses = [] }) => loses);
    if (loss) return { declined: `its up loses ${loss}` };
    if (changes.length === 0 && up.kind === 'sql' && up.statements.length > 0)
      return { declined: 'its up changes nothing that the schema model covers' };
    return { down: changes.length > 0 ? await scriptOf(changes, replay.dialect) : 'SELECT 1;' };
  } catch (error) {
    if (error instanceof MilepostError && error.code === 'NOT_EXPRESSIBLE')
      return { declined: reasonOf(error).replaceAll('\n', '; ') };
    throw error;
  }
}
