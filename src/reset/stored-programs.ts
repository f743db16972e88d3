// Where the trial cannot create triggers and routines, their text must show what they would do to a kept table.
import type { SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Database } from '../run/history/database.js';
import { type Reach, reachTracker } from '../run/plan/other-databases.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import { type Statement, withText } from '../sql/script.js';
import type { Source } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { mentionsName, tokensOf } from '../sql/tokens.js';
import { type FindKept, harmTo, KEPT_ROWS_ADVICE } from './kept-objects.js';

const DESTROYING = ['DELETE', 'UPDATE', 'REPLACE', 'TRUNCATE', 'DROP'];
const RUNS_PROGRAMS = /^(INSERT|UPDATE|DELETE|REPLACE|LOAD|CALL|SELECT|DO|SET|WITH|BEGIN)$/;

/** A trigger or routine that would harm a kept table. */
interface Harmful {
  name: string;
  /** The name that a statement must have to run it: a trigger's table, or a routine's own. */
  runBy: string;
  harm: string;
}

/** What the statements inside a body write to, as far as they may destroy rows. */
function reachesIn(database: Database, statement: Statement, { text }: Source): Reach[] {
  const tokens = tokensOf({ text, rules: statement.rules });
  const row = tokens.findIndex(({ key }, i) => key === 'ROW' && tokens[i - 1]?.key === 'EACH');
  return tokens.flatMap(({ key, start }, i) => {
    const isStart = i > row && DESTROYING.includes(key) && !['(', ';'].includes(tokens[i + 1]?.key ?? ';');
    if (!isStart) return [];
    const end = tokens.slice(i).find((token) => token.key === ';')?.start;
    return reachTracker(database)(withText(statement, text.slice(start, end), 'plain'));
  });
}

async function harmfulProgram(
  database: Database,
  statement: Statement,
  findKept: FindKept,
  known: readonly Harmful[],
): Promise<Harmful | undefined> {
  const operation = operationOf(statement);
  if (operation.kind !== 'create' || !['trigger', 'procedure', 'function'].includes(operation.object)) return undefined;
  const { name, table = name, rest } = operation;
  let harm = known.find(({ runBy }) => runBy !== table.name && mentionsName(rest.text, runBy))?.harm;
  for (const reach of reachesIn(database, statement, rest)) harm ??= await harmTo(database, reach, findKept(reach));
  return harm === undefined ? undefined : { name: name.name, runBy: table.name, harm };
}

/** Refuses SQL that may run a trigger or routine which deletes from or updates a kept table that has rows. */
export async function assertProgramsKeepRows(
  database: Database,
  steps: readonly Step[],
  kept: SchemaModel,
  findKept: FindKept,
): Promise<void> {
  const [first] = steps.flatMap(statementsOf);
  if (!first || kept.tables.length === 0) return;
  const harmful: Harmful[] = [];
  const note = async (statement: Statement): Promise<void> => {
    const program = statement.verb === 'CREATE' && (await harmfulProgram(database, statement, findKept, harmful));
    if (program) harmful.push(program);
  };
  const assertNotRun = (text: string, file: string): void => {
    const program = harmful.find(({ runBy }) => mentionsName(text, runBy));
    if (!program) return;
    const message = `${file} may run ${program.name}, and so ${program.harm}, which reset keeps.`;
    throw new MilepostError('UNSAFE_MIGRATION', message, { file, hint: KEPT_ROWS_ADVICE });
  };
  for (const { sql } of kept.routines) await note(withText(first, sql, 'plain'));
  for (const step of steps) {
    if (step.action?.kind === 'code') assertNotRun(step.action.text, step.entry.name);
    for (const statement of statementsOf(step)) {
      if (RUNS_PROGRAMS.test(statement.verb)) assertNotRun(statement.text, step.entry.name);
      await note(statement);
    }
  }
}
