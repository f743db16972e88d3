// What a migration's own text says about the rows that would put it to the test.

import { labelOf, type Table } from '../engines/schema/model.js';
import type { Action } from '../migrations/migration.js';
import type { LexerRules } from '../sql/lexer.js';
import { mentionsName, type Token, tokensOf, unquote } from '../sql/tokens.js';
import { type Constant, listedFor } from './conditions.js';
import type { Snapshot } from './snapshot.js';

export interface MigrationHints {
  /** The most characters for a text. */
  longest: number;
  /** The values that the migration looks for in a column. */
  searchedValuesIn(column: string): Constant[];
}

/** More than any column of MySQL's TEXT holds. It is used where a table's types change, since such rows are slow. */
const VERY_LONG = 70_000;
const LONG = 1100;
const MOST_TOKENS = 2000;
const STRING_IN_CODE = /"((?:[^"\\\n]|\\.)*)"|`((?:[^`\\]|\\.)*)`|'((?:[^'\\\n]|\\.)*)'/g;

/** The tokens of each statement, also of those in a block's body and in the strings of code. */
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

/** The keys that a statement reads from a JSON column, each as a document that has it. */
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

/** `later` is the table after the up, and `present` has the rows that earlier migrations have stored. */
export function hintsFor(
  table: Table,
  later: Table | undefined,
  statements: readonly Token[][],
  present: Snapshot,
): MigrationHints {
  const isRetyped = table.columns.some(
    ({ name, type }) => later?.columns.find((column) => column.name === name)?.type !== type,
  );
  const own = statements.filter((tokens) =>
    tokens.some((token) => unquote(token).toLowerCase() === table.name.toLowerCase()),
  );
  // What an up inserts unless it exists, its down deletes either way.
  const conditions = own
    .filter((tokens) => !(tokens[0]?.key === 'INSERT' && tokens.some(({ key }) => key === 'EXISTS')))
    .flatMap((tokens) => {
      const start = tokens.findIndex(({ key }) => key === 'WHERE' || key === 'CASE');
      return start < 0 ? [] : [tokens.slice(start)];
    });
  // A value that the migrations have stored is there already, and a second row with it would only be in the way.
  const stored = new Set(
    present
      .get(labelOf(table))
      ?.rows.flat()
      .map((literal) => literal.replace(/^'(.*)'$/s, '$1')),
  );
  return {
    longest: isRetyped ? VERY_LONG : LONG,
    searchedValuesIn(column) {
      const found = [
        ...conditions.flatMap((tokens) => listedFor(tokens, column, 'compared')),
        ...own.flatMap((tokens) => jsonDocumentsFor(tokens, column)),
      ];
      return [
        ...new Map(found.filter(({ text }) => !stored.has(text)).map((constant) => [constant.text, constant])).values(),
      ];
    },
  };
}
