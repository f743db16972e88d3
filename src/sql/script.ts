import { type ErrorCode, type ErrorLocation, MilepostError } from '../errors.js';
import { excerptAt, lineAt, lineEnd, lineStart } from '../text/position.js';
import type { Effect } from './dialect.js';
import type { LexerRules } from './lexer.js';
import { hidePasswords } from './passwords.js';
import type { SqlText } from './tokens.js';

/** SQL text, and the file that it came from. */
export interface Script {
  text: string;
  file: string;
  /** The source of the module that gave the text; absent when the text is the file itself. */
  moduleSource?: string;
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

function lineInFile({ text, moduleSource }: Script, offset: number): number | undefined {
  if (moduleSource === undefined) return lineAt(text, offset);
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

/** The place of a fault at `offset` in the script, shown with the lines since `from`. */
export function locate(script: Script, rules: LexerRules, offset: number, from = offset): ErrorLocation {
  const start = lineStart(script.text, from);
  const shown = script.text.slice(start, lineEnd(script.text, offset));
  return {
    file: script.file,
    line: lineInFile(script, offset),
    excerpt: excerptAt(hidePasswords({ text: shown, rules }), offset - start),
  };
}

export function locateIn(statement: Statement, position = 0): ErrorLocation {
  return locate(statement.script, statement.rules, statement.offset + position, statement.offset);
}

export function errorAt(code: ErrorCode, statement: Statement, message: string, hint: string): MilepostError {
  return new MilepostError(code, `${statement.script.file}: ${message}`, { ...locateIn(statement), hint });
}
