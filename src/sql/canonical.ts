import type { Dialect } from './dialect.js';
import { type Token, TokenReader, tokensOf, unquote } from './tokens.js';

function closesAtEnd(tokens: readonly Token[]): boolean {
  const reader = new TokenReader(tokens);
  reader.group();
  return reader.done;
}

/** SQL without the spelling that the engine ignores: layout, comments, case, needless quotes and outer parentheses. */
export function canonical(text: string, dialect: Dialect): string {
  let tokens = tokensOf({ text, rules: dialect.rules });
  while (tokens[0]?.key === '(' && closesAtEnd(tokens)) tokens = tokens.slice(1, -1);
  // A body in dollar quotes is SQL too, unless it is in a language where layout counts.
  const bodyIsSql = /\bLANGUAGE (sql|plpgsql)\b/i.test(text);
  return tokens
    .map((token) => {
      if (token.kind === 'string')
        return bodyIsSql && token.text[0] === '$' ? `$$ ${canonical(unquote(token), dialect)} $$` : token.text;
      return token.kind === 'name' && dialect.rules.postgres ? unquote(token) : unquote(token).toLowerCase();
    })
    .join(' ');
}
