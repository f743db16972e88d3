import { catalogueFor } from '../engines/engines.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { MilepostError, reasonOf } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import { findTable, inverseOf, renamesIn } from '../schema/renames.js';
import { derive, scriptOf } from '../scratch/derive.js';
import type { Replay } from '../scratch/replay.js';
import { isOpaque } from '../sql/opaque.js';
import { lineOf, type Statement } from '../sql/script.js';
import { tableChanges } from '../sql/table-changes.js';
import { TokenReader } from '../sql/tokens.js';

/** A down that has been proven on the scratch database, or the reason that there is none. */
export type Suggestion = { down: string } | { declined: string };

const WRITES = ['INSERT', 'REPLACE', 'UPDATE', 'DELETE', 'MERGE', 'COPY', 'LOAD', 'TRUNCATE', 'WITH'];
const HIDDEN_WRITE = /\b(INSERT\s+(\w+\s+)?INTO|UPDATE\s+\S+\s+(\w+\s+)?SET|DELETE\s+FROM|TRUNCATE|PERFORM)\b/i;
const NOT_A_COLUMN = /^(CONSTRAINT|INDEX|KEY|PRIMARY|FOREIGN|CHECK|DEFAULT|NOT|IDENTITY|EXPRESSION)$/;

/** What a statement does to data that was there before, if anything. */
function effectOnData(statement: Statement, all: readonly Statement[], before: SchemaModel): string | undefined {
  const { verb, text } = statement;
  const reader = TokenReader.of(statement, verb === 'INSERT' ? 12 : Infinity);
  if (verb === 'INSERT' && reader.seek('INTO') && !findTable(before, reader.name())) return undefined;
  if (WRITES.includes(verb)) return 'changes data';
  const isCall = verb === 'SELECT' && /\w\s*\(/.test(text);
  const isOwnProcedure =
    verb === 'CALL' &&
    all.some((other) => other.verb === 'CREATE' && other.text.includes(reader.tokens[1]?.text ?? '('));
  const hides = (isOpaque(statement) || verb === 'EXECUTE') && all.some((other) => HIDDEN_WRITE.test(other.text));
  if (hides || isCall || (verb === 'CALL' && !isOwnProcedure)) return 'may change data';
  // Also what is dropped and made again, which no comparison of schemas shows.
  const changes = tableChanges(statement);
  if (changes.some(({ action, table }) => action === 'drop' && findTable(before, table))) return 'destroys data';
  while (changes[0]?.action === 'alter' && reader.seek('DROP'))
    if (!NOT_A_COLUMN.test(reader.key)) return 'destroys data';
  return verb === 'ALTER' && /\bTYPE\b.*\bUSING\b/is.test(text) ? 'changes data' : undefined;
}

/** Declines where the up's statements show that a down could not bring everything back. */
export function objectionTo({ up }: Migration, before: SchemaModel): string | undefined {
  if (up.kind === 'code') return 'its up is code, which may change data';
  for (const statement of up.statements) {
    const effect = effectOnData(statement, up.statements, before);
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
