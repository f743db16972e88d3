import type { Emit } from '../events.js';
import { lineOfRunning, type Statement } from '../sql/script.js';

/** A script gives at most this many warnings. Its further ones are details. */
const MOST_WARNINGS = 20;

const warningsGiven = new WeakMap<object, number>();

/** Where a statement stands. For code, this must be asked while the statement runs. */
export function placeOf(statement: Statement): { file: string; line?: number } {
  return { file: statement.script.file, line: lineOfRunning(statement) };
}

export interface ServerWarning {
  message: string;
  /** It says nothing that the author does not expect, such as that a table already exists. */
  isNoise: boolean;
}

/** Reports what the server said about a migration's statement. */
export function reportWarning(
  emit: Emit,
  statement: Statement,
  { message, isNoise }: ServerWarning,
  place = placeOf(statement),
): void {
  const { script } = statement;
  const count = (warningsGiven.get(script) ?? 0) + Number(!isNoise);
  warningsGiven.set(script, count);
  if (!isNoise && count === MOST_WARNINGS + 1)
    emit({ type: 'warning', message: `${script.file} gives more warnings. --verbose shows them all.` });
  const lead = place.line === undefined ? place.file : `${place.file}, line ${place.line}`;
  emit({ type: isNoise || count > MOST_WARNINGS ? 'detail' : 'warning', message: `${lead}: ${message}`, ...place });
}
