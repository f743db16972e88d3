import { type ErrorCode, type ErrorLocation, MilepostError } from '../errors.js';
import { excerptAt, lineAt, lineEnd, lineStart } from '../text/position.js';
import type { Effect } from './dialect.js';
import type { LexerRules } from './lexer.js';
import { hidePasswords } from './passwords.js';
import { type SqlText, tokensOf } from './tokens.js';

/** SQL text, and the file that it came from. */
export interface Script {
  text: string;
  file: string;
  /** The source of the module that gave the text; absent when the text is the file itself. */
  moduleSource?: string;
  /** For a query that code has sent, this gives the line of the call that is running it. */
  lineOfCall?(): number | undefined;
  /** A dump's text, in pieces of whole lines. The first look into `text` then copies them all, so runs avoid it. */
  pieces?: readonly string[];
}

export interface Statement extends SqlText {
  script: Script;
  /** Where `text` starts in the script. It runs from the first token to the last, without the terminator. */
  offset: number;
  /** The first word, in upper case. */
  verb: string;
  effect: Effect;
  /** The rows of a `COPY … FROM stdin`. */
  data?: string;
}

export function scriptOfPieces(pieces: readonly string[], file: string): Script {
  // Unlike join(), this copies nothing yet.
  return { text: pieces.reduce((text, piece) => text + piece), file, pieces };
}

export function piecesOf({ text, pieces }: Script): readonly string[] {
  return pieces ?? [text];
}

/** The pieces that hold `from` to `to`, as one text; where that starts in the script; and the pieces before it. */
function around(script: Script, from: number, to: number): { text: string; base: number; before: readonly string[] } {
  const pieces = piecesOf(script);
  let [first, base] = [0, 0];
  while (first < pieces.length - 1 && base + (pieces[first] as string).length <= from)
    base += (pieces[first++] as string).length;
  let text = pieces[first] as string;
  for (let next = first + 1; next < pieces.length && base + text.length <= to; next++) text += pieces[next];
  return { text, base, before: pieces.slice(0, first) };
}

/** The 1-based line of the script's own text that holds `offset`. */
export function lineInScript(script: Script, offset: number): number {
  const { text, base, before } = around(script, offset, offset);
  return before.reduce((line, piece) => line + lineAt(piece, piece.length) - 1, lineAt(text, offset - base));
}

function lineInFile(script: Script, offset: number): number | undefined {
  const { text, moduleSource } = script;
  if (moduleSource === undefined) return lineInScript(script, offset);
  const whole = moduleSource.replace(/\r\n?/g, '\n').indexOf(text);
  if (whole >= 0) return lineAt(moduleSource.replace(/\r\n?/g, '\n'), whole + offset);
  // Escapes and interpolation make the text differ from its source, so look for the one line.
  const line = text.slice(lineStart(text, offset), lineEnd(text, offset)).trim();
  const at = moduleSource.indexOf(line);
  return at >= 0 && at === moduleSource.lastIndexOf(line) ? lineAt(moduleSource, at) : undefined;
}

export function lineOf(statement: Statement): number | undefined {
  return lineInFile(statement.script, statement.offset);
}

/** The line of a statement that is running now. For a query of code, that is the line of the call which sent it. */
export function lineOfRunning(statement: Statement): number | undefined {
  return statement.script.lineOfCall ? statement.script.lineOfCall() : lineOf(statement);
}

/** The place of a fault at `offset` in the script, shown with the lines since `from`. */
export function locate(script: Script, rules: LexerRules, offset: number, from = offset): ErrorLocation {
  const { text, base } = around(script, from, offset);
  const start = lineStart(text, from - base);
  const shown = text.slice(start, lineEnd(text, offset - base));
  return {
    file: script.file,
    line: lineInFile(script, offset),
    excerpt: excerptAt(hidePasswords({ text: shown, rules }), offset - base - start),
  };
}

export function locateIn(statement: Statement, position = 0): ErrorLocation {
  return locate(statement.script, statement.rules, statement.offset + position, statement.offset);
}

export function errorAt(code: ErrorCode, statement: Statement, message: string, hint: string): MilepostError {
  return new MilepostError(code, `${statement.script.file}: ${message}`, { ...locateIn(statement), hint });
}

/** A statement that is sent in place of one of the script's. */
export function withText(original: Statement, text: string, effect: Statement['effect']): Statement {
  return { ...original, text, effect, verb: tokensOf({ text, rules: original.rules }, 1)[0]?.key ?? '' };
}
