import type { Excerpt } from '../errors.js';

const LINE_END = /\r\n?|\n/g;
const LINES_SHOWN = 3;

/** The 1-based line that holds `offset`. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (const end of text.matchAll(LINE_END)) {
    if (end.index >= offset) break;
    line++;
  }
  return line;
}

export function lineStart(text: string, offset: number): number {
  let at = offset;
  while (at > 0 && text[at - 1] !== '\n' && text[at - 1] !== '\r') at--;
  return at;
}

export function lineEnd(text: string, offset: number): number {
  let at = offset;
  while (at < text.length && text[at] !== '\n' && text[at] !== '\r') at++;
  return at;
}

/** Whether only blanks stand between the start of the line and `offset`. */
export function startsLine(text: string, offset: number): boolean {
  let at = offset;
  while (text[at - 1] === ' ' || text[at - 1] === '\t' || text[at - 1] === '\u00a0' || text[at - 1] === '\ufeff') at--;
  return at === 0 || text[at - 1] === '\n' || text[at - 1] === '\r';
}

export function excerptAt(text: string, offset: number): Excerpt {
  const lines = text.slice(0, lineEnd(text, offset)).split(LINE_END);
  return { lines: lines.slice(-LINES_SHOWN), column: offset - lineStart(text, offset) };
}
