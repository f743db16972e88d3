// Reads from a migration's text which sample values would exercise it, such as those that its WHERE clauses search for.

import { labelOf, type Table } from '../engines/schema/model.js';
import type { Action } from '../migrations/migration.js';
import type { LexerRules } from '../sql/lexer.js';
import { mentionsName, type Token, tokensOf, unquote } from '../sql/tokens.js';
import { type Constant, listedFor } from './conditions.js';
import type { LeftToUp } from './next-file-fills.js';
import type { Snapshot } from './snapshot.js';

export interface MigrationHints {
  /** The greatest length of a sample text, in characters. */
  longest: number;
  /** What gets no samples, because the migration is the first to fill it. */
  left: LeftToUp;
  /** Whether the migration may remove rows by a condition, with a DELETE or in a copy. */
  removesRows: boolean;
  /** Returns the values that the migration searches for in a column. */
  searchedValuesIn(column: string): Constant[];
}

/**
 * This length exceeds MySQL's TEXT type. Such long values are slow, so only a table in which the migration retypes or
 * removes a column gets them.
 */
const VERY_LONG = 70_000;
const LONG = 1100;
const MOST_TOKENS = 2000;
const STRING_IN_CODE = /"((?:[^"\\\n]|\\.)*)"|`((?:[^`\\]|\\.)*)`|'((?:[^'\\\n]|\\.)*)'/g;

/**
 * Returns the tokens of each statement, including the statements in a block's body and in a code migration's strings.
 */
export function statementsIn(action: Action, rules: LexerRules): Token[][] {
  const texts =
    action.kind === 'sql'
      ? action.statements.map(({ text }) => text)
      : [...action.text.matchAll(STRING_IN_CODE)].map(([whole]) => whole.slice(1, -1).replace(/\\(.)/g, '$1'));
  const split = (text: string, depth: number): Token[][] => {
    const tokens = tokensOf({ text, rules }, MOST_TOKENS);
    const bodies =
      depth > 0 && tokens[0]?.key !== 'INSERT'
        ? tokens.filter(({ kind, text: body }) => kind === 'string' && /\bWHERE\b/i.test(body))
        : [];
    const parts: Token[][] = [[]];
    for (const token of tokens)
      if (token.key === ';') parts.push([]);
      else parts.at(-1)?.push(token);
    return [...parts, ...bodies.flatMap((body) => split(unquote(body), depth - 1))];
  };
  return texts.flatMap((text) => split(text, 2));
}

/** For each key that a statement reads from a JSON column, returns a JSON document that has this key. */
function jsonDocumentsFor(tokens: readonly Token[], column: string): Constant[] {
  return tokens.flatMap((token, i) => {
    const before = tokens
      .slice(Math.max(0, i - 4), i)
      .map(({ text }) => text)
      .join('');
    const key = token.kind === 'string' && /^(?:\$\.)?(\w+)$/.exec(unquote(token))?.[1];
    const isRead = /(->>?|-|,)$/.test(before) && (!before.endsWith(',') || unquote(token).startsWith('$.'));
    return key && isRead && tokens.slice(Math.max(0, i - 4), i).some((each) => mentionsName(each.text, column))
      ? { kind: 'string', text: `{"${key}": "x"}` }
      : [];
  });
}

function isCounter(table: Table | undefined, column: string): boolean {
  return Boolean(table?.columns.some(({ name, autoIncrement }) => name === column && autoIncrement));
}

/** `later` is the table after the up, and `present` has the rows that earlier migrations have stored. */
export function hintsFor(
  table: Table,
  later: Table | undefined,
  statements: readonly Token[][],
  present: Snapshot,
  left: LeftToUp,
): MigrationHints {
  const isRetyped = table.columns.some(
    ({ name, type }) => later?.columns.find((column) => column.name === name)?.type !== type,
  );
  const own = statements.filter((tokens) =>
    tokens.some((token) => unquote(token).toLowerCase() === table.name.toLowerCase()),
  );
  // The condition of an INSERT … WHERE NOT EXISTS is skipped. A sample row that matched it would be deleted by the down
  // although the up had not inserted it, and would be reported as lost.
  const conditions = own
    .filter((tokens) => !(tokens[0]?.key === 'INSERT' && tokens.some(({ key }) => key === 'EXISTS')))
    .flatMap((tokens) => {
      const start = tokens.findIndex(({ key }) => key === 'WHERE' || key === 'CASE');
      return start < 0 ? [] : [tokens.slice(start)];
    });
  // A value that earlier migrations have stored needs no sample row, and a second row with it could break a unique key.
  const stored = new Set(
    present
      .get(labelOf(table))
      ?.rows.flat()
      .map((literal) => literal.replace(/^'(.*)'$/s, '$1')),
  );
  return {
    longest: isRetyped ? VERY_LONG : LONG,
    left,
    removesRows: statements.some((tokens) =>
      tokens.some(({ key }, i) => (key === 'DELETE' && tokens[i - 1]?.key !== 'ON') || (key === 'INSERT' && !i)),
    ),
    searchedValuesIn(column) {
      const found: Constant[] = [
        // Most tables have no row with the id 0, which some engines replace when the column becomes a counter.
        ...(isCounter(later, column) && !isCounter(table, column) ? [{ kind: 'number', text: '0' } as const] : []),
        ...conditions.flatMap((tokens) => listedFor(tokens, column, 'compared')),
        ...own.flatMap((tokens) => jsonDocumentsFor(tokens, column)),
      ];
      return [
        ...new Map(found.filter(({ text }) => !stored.has(text)).map((constant) => [constant.text, constant])).values(),
      ];
    },
  };
}
