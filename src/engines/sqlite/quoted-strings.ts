import { singleQuote } from '../../sql/dialect.js';
import type { Statement } from '../../sql/script.js';
import { type Token, tokensOf, unquote } from '../../sql/tokens.js';
import { type Database, prepareError } from './driver.js';

const NOT_A_COLUMN = /^no such column: "(.*)" - should this be a string literal/s;

export function isQuotedString(message: string): boolean {
  return NOT_A_COLUMN.test(message);
}

/**
 * The shell and most drivers take a name in double quotes for a string where it names no column; ours is built not to.
 * This gives the statement with single quotes in just those places, or undefined if that does not mend it.
 */
export function withSingleQuotes(db: Database, statement: Statement): string | undefined {
  const tokens = tokensOf(statement);
  const quoted = tokens.filter(
    ({ text }, i) => text[0] === '"' && tokens[i - 1]?.key !== '.' && tokens[i + 1]?.key !== '.',
  );
  const strings = new Set<Token>();
  const rewritten = (): string => {
    let [text, copied] = ['', 0];
    for (const token of quoted.filter((each) => strings.has(each))) {
      text += statement.text.slice(copied, token.start) + singleQuote(unquote(token));
      copied = token.start + token.text.length;
    }
    return text + statement.text.slice(copied);
  };
  // A plain list of rows cannot name a column, and may be too long to try token by token.
  const values = tokens.find(({ key }) => key === 'VALUES');
  const isRowList = values && !tokens.some(({ key }) => ['SELECT', 'CONFLICT', 'RETURNING'].includes(key));
  const certain = isRowList ? quoted.filter(({ start }) => start > values.start) : [];
  for (const token of certain) strings.add(token);
  const guessed: Token[] = [];
  for (let error = prepareError(db, rewritten()); error !== undefined; error = prepareError(db, rewritten())) {
    const name = NOT_A_COLUMN.exec(error)?.[1];
    const next = quoted.filter((token) => !strings.has(token) && unquote(token) === name);
    if (next.length === 0) return undefined;
    for (const token of next) strings.add(token);
    guessed.push(...next);
  }
  // The same text may be a real name elsewhere in the statement.
  for (const token of guessed) {
    strings.delete(token);
    if (prepareError(db, rewritten()) !== undefined) strings.add(token);
  }
  return rewritten();
}
