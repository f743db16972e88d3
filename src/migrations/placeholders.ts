import { MilepostError } from '../errors.js';
import type { Dialect } from '../sql/dialect.js';
import { Lexer } from '../sql/lexer.js';
import { locate, piecesOf, type Script } from '../sql/script.js';

/** By name in lower case. A name without a value is one whose variable is not set. */
export type Placeholders = ReadonlyMap<string, string | undefined> | false;

const PLACEHOLDER = /\$\{([\w.:-]+)\}/g;

function isInComment({ text }: Script, offset: number, dialect: Dialect): boolean {
  const lexer = new Lexer(text, dialect.rules);
  let kind = lexer.next();
  while (kind && lexer.end <= offset) kind = lexer.next();
  return kind === 'comment';
}

/**
 * Replaces each `${name}` that has a value, as text. In a file with one of Flyway's names, one without a value is an
 * error, as it is to Flyway: inside a string it would otherwise be stored as it stands.
 */
export function fillPlaceholders(
  script: Script,
  placeholders: Placeholders | undefined,
  isFlyway: boolean,
  dialect: Dialect,
): Script {
  if (placeholders === false || (!placeholders && !isFlyway)) return script;
  if (!piecesOf(script).some((piece) => piece.includes('${'))) return script;
  const text = script.text.replace(PLACEHOLDER, (placeholder, name: string, offset: number) => {
    const value = placeholders?.get(name.toLowerCase());
    const isExpected = isFlyway || placeholders?.has(name.toLowerCase());
    if (value !== undefined || !isExpected || isInComment(script, offset, dialect)) return value ?? placeholder;
    throw new MilepostError('MIGRATION_INVALID', `${script.file}: the placeholder ${placeholder} has no value.`, {
      ...locate(script, dialect.rules, offset),
      hint: 'Give it one in the `placeholders` setting, or set `placeholders: false` if it is only text.',
    });
  });
  return text === script.text ? script : { text, file: script.file };
}
