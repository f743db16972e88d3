// Finds the constants with which a CHECK constraint or a migration's WHERE clause compares a column.
import type { SqlText, Token } from '../sql/tokens.js';
import { tokensOf, unquote } from '../sql/tokens.js';
import { textLike } from './patterns.js';

export interface Constant {
  kind: 'string' | 'number';
  text: string;
}

const ENDS_COMPARISON = new Set(['AND', 'OR', ';', 'THEN', 'ELSE', 'END', 'LIMIT', 'ORDER', 'SELECT']);

function constantAt(tokens: readonly Token[], i: number): Constant[] {
  const token = tokens[i] as Token;
  if (token.kind === 'number') return [{ kind: 'number', text: (tokens[i - 1]?.key === '-' ? '-' : '') + token.text }];
  if (token.kind !== 'string') return [];
  const text = unquote(token);
  const items = /^\{([\w ,-]+)\}$/.exec(text)?.[1]?.split(',') ?? [];
  return [...items, text].map((each) => ({ kind: 'string', text: each }));
}

function isName(token: Token, name: string): boolean {
  return (token.kind === 'word' || token.kind === 'name') && unquote(token).toLowerCase() === name.toLowerCase();
}

export function constantsIn(sql: SqlText): Constant[] {
  const tokens = tokensOf(sql);
  return tokens.flatMap((_, i) => constantAt(tokens, i));
}

type Extent = 'equal' | 'compared';
/** Where a token stands: outside any test of the column, after the column's name, or among the values of a test. */
type State = 'elsewhere' | 'named' | 'equals' | 'like';

/** Returns the state that an operator or keyword leads to, or undefined if the token does not change the state. */
function stateAfterOperator(state: State, key: string, extent: Extent): State | undefined {
  const isUnequal = /^[<>!]/.test(key) || key === 'NOT';
  if (ENDS_COMPARISON.has(key) || (isUnequal && extent === 'equal')) return 'elsewhere';
  if (state === 'named' && (key === '=' || key === 'IN' || isUnequal)) return 'equals';
  if (state !== 'elsewhere' && /^I?LIKE$/.test(key)) return extent === 'compared' ? 'like' : 'elsewhere';
  return undefined;
}

/**
 * Returns the constants that the tokens test a column against with =, IN or CASE. With `compared`, it also returns
 * those of other comparisons such as <> and <, and a matching text for each LIKE pattern.
 */
export function listedFor(tokens: readonly Token[], column: string, extent: Extent = 'equal'): Constant[] {
  const listed: Constant[] = [];
  let state: State = 'elsewhere';
  let isCaseSubject = false;
  tokens.forEach((token, i) => {
    const { key } = token;
    if (key === 'END') isCaseSubject = false;
    if (isName(token, column)) {
      state = 'named';
      isCaseSubject ||= tokens[i - 1]?.key === 'CASE';
    } else if (key === 'WHEN' && isCaseSubject) state = 'equals';
    else {
      const next = stateAfterOperator(state, key, extent);
      if (next) state = next;
      else if (state === 'equals') listed.push(...constantAt(tokens, i));
      else if (state === 'like')
        listed.push(...constantAt(tokens, i).map((each) => ({ ...each, text: textLike(each.text, 0) })));
    }
  });
  return listed;
}
