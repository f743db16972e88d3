// Writes the SQL of one batch: the author's own statement, limited to some keys and with the clock standing still.
import type { Batching, KeyColumn } from '../../engines/schema/live-changes.js';
import type { Dialect } from '../../sql/dialect.js';
import type { Write } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { type SqlText, shapeOf, spanOf, type Token, tokensOf } from '../../sql/tokens.js';

/** Gives a condition on the rows, from the names by which a statement knows the columns of the key. */
export type KeyCondition = (columns: readonly string[]) => string;

/** Compares the key with a row of literals. */
export function comparing(operator: '>' | '<=', values: readonly string[], dialect: Dialect): KeyCondition {
  return (columns) => {
    if (columns.length === 1 || !dialect.scansToCompareRows)
      return `(${columns.join(', ')}) ${operator} (${values.join(', ')})`;
    const alternatives = columns.map((column, i) => {
      const equal = columns.slice(0, i).map((earlier, j) => `${earlier} = ${values[j]}`);
      return [...equal, `${column} ${i < columns.length - 1 ? operator[0] : operator} ${values[i]}`].join(' AND ');
    });
    return `(${alternatives.join(' OR ')})`;
  };
}

/** Holds for the rows with these keys. */
export function among(keys: readonly string[][], dialect: Dialect): KeyCondition {
  return (columns) => {
    if (columns.length === 1 || !dialect.scansToCompareRows)
      return `(${columns.join(', ')}) IN (${keys.map((key) => `(${key.join(', ')})`).join(', ')})`;
    return `(${keys.map((key) => columns.map((column, i) => `${column} = ${key[i]}`).join(' AND ')).join(' OR ')})`;
  };
}

/** The calls such as now() in a statement, each as its tokens. */
export function clockCallsIn(sql: SqlText, { clockFunctions, clockWords }: Batching): Token[][] {
  const tokens = tokensOf(sql);
  return tokens.flatMap(({ key }, i) => {
    const isQualified = tokens[i - 1]?.key === '.';
    if (!Object.hasOwn(clockFunctions, key) || (isQualified && tokens[i - 2]?.key !== 'PG_CATALOG')) return [];
    const takesPrecision = key !== 'UNIX_TIMESTAMP' && tokens[i + 2]?.kind === 'number';
    const next = shapeOf(tokens.slice(i + 1, i + 4));
    const length = next.startsWith('( )')
      ? 3
      : takesPrecision && next === '( ? )'
        ? 4
        : Number(clockWords.includes(key));
    return length > 0 ? [tokens.slice(isQualified ? i - 2 : i, i + length)] : [];
  });
}

/** The statement with a literal in place of each call that `clock` has a value for. */
export function withClockStopped(sql: SqlText, batching: Batching, clock: Record<string, string>): string {
  return clockCallsIn(sql, batching).reduceRight((text, call) => {
    const [written, start] = [spanOf(sql.text, call), call[0]?.start ?? 0];
    return text.slice(0, start) + (clock[written] ?? written) + text.slice(start + written.length);
  }, sql.text);
}

/** Gives a function that limits an UPDATE or DELETE to the rows that meet a condition on the key. */
export function limiter(
  sql: SqlText,
  key: readonly KeyColumn[],
  dialect: Dialect,
): (condition: KeyCondition) => string {
  const { text } = sql;
  const operation = operationOf(sql);
  const { tables, where, tail, isJoined } = (operation.kind === 'query' && operation.writes[0]) as Write;
  const { alias, source } = tables[0] ?? {};
  const owner = alias === undefined ? source?.text : dialect.quoteName(alias);
  const columns = key.map(({ name }) => (isJoined ? `${owner}.${name}` : name));
  const end = tail?.tokens[0]?.start ?? text.length;
  // A line break ends any comment that stands before the next word.
  const head = where ? `${text.slice(0, where.tokens[0]?.start)}(${where.text}) AND` : `${text.slice(0, end)}\nWHERE`;
  return (condition) => `${head} ${condition(columns)} ${text.slice(end)}`.trimEnd();
}
