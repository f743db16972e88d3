import { stripVTControlCharacters } from 'node:util';

/** A command to copy: one in backticks, or one that ends its line after a colon. */
const COMMAND = /`[^`]*`\S*|(?<=: |^\s*)migrate [a-z].*$/;
const PIECES = new RegExp(`${COMMAND.source}|\\S+`, 'g');

/** Wraps each line of a text. */
export function wrapText(text: string, width: number | undefined): string {
  return text
    .split('\n')
    .flatMap((line) => wrapLine(line, width))
    .join('\n');
}

/**
 * Breaks a line between words so that it fits a terminal, which would otherwise break it anywhere. A command is never
 * broken, and neither is a word.
 */
export function wrapLine(line: string, width: number | undefined): string[] {
  if (width === undefined || stripVTControlCharacters(line).length <= width) return [line];
  const indent = /^\s*/.exec(line)?.[0] ?? '';
  const lines: string[] = [];
  for (const [piece] of line.matchAll(PIECES)) {
    const joined = `${lines.at(-1)} ${piece}`;
    if (lines.length > 0 && stripVTControlCharacters(joined).length <= width) lines[lines.length - 1] = joined;
    else lines.push(indent + piece);
  }
  return lines;
}
