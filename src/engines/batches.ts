import type { Statement } from '../sql/script.js';

const BATCH_CHARACTERS = 128 * 1024;
const WITHOUT_ROWS = new Set(['INSERT', 'UPDATE', 'DELETE', 'REPLACE', 'CREATE', 'ALTER', 'DROP', 'COMMENT', 'GRANT']);

/**
 * Groups statements that can share a round trip. One that changes the connection goes alone, as does one that
 * sends or returns rows, since a failure among rows could not be told from a failure of the next statement.
 */
export function* batchesOf(
  statements: readonly Statement[],
  mostCharacters = Infinity,
  startsBatch?: (statement: Statement) => boolean,
): Generator<Statement[]> {
  let batch: Statement[] = [];
  let size = 0;
  for (const statement of statements) {
    const weight = statement.effect === 'plain' && WITHOUT_ROWS.has(statement.verb) ? statement.text.length : Infinity;
    if (batch.length > 0 && (size + weight > Math.min(BATCH_CHARACTERS, mostCharacters) || startsBatch?.(statement))) {
      yield batch;
      [batch, size] = [[], 0];
    }
    batch.push(statement);
    size += weight;
  }
  if (batch.length > 0) yield batch;
}
